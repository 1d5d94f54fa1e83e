package simulator

import (
	"encoding/base64"
	"maps"
	"math"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

func (s *Spark) handleProtobuf(line string) answer {
	data, err := base64.StdEncoding.DecodeString(line)
	request, ok := parseMessage(data)
	payload := request.inner(3)
	tooNew := !s.hasNames() && (len(payload.bytes(3)) > 0 || payload.number(1) > math.MaxUint16)
	if err != nil || !ok || tooNew || request.number(1) == 0 {
		return answer{}
	}
	var reply answer
	var chunks []string
	why := accepted
	switch opcode := request.number(2); opcode {
	case 0, 1:
		reply.text = s.handshake()
	case 30:
		s.changes++
		reply.then = func() { s.reset(afterReboot) }
	case 33:
		s.changes++
		reply.then = func() { s.reset(afterFactoryReset) }
	case 40:
		reply.then = s.enterUpdater
	default:
		var payloads []message
		payloads, why = s.runProtobuf(opcode, payload)
		for _, payload := range payloads {
			chunks = append(chunks, base64.StdEncoding.EncodeToString(message{}.setBytes(3, payload.encode()).encode()))
		}
	}
	last := message{}.setNumber(1, request.number(1)).setNumber(2, uint64(why.protobuf))
	chunks = append(chunks, base64.StdEncoding.EncodeToString(last.encode()))
	reply.text += s.takeAnnotations() + strings.Join(chunks, ",") + "\n"
	return reply
}

func (s *Spark) runProtobuf(opcode uint64, payload message) (payloads []message, why refusal) {
	id, kind, name := uint32(payload.number(1)), uint32(payload.number(2)), string(payload.bytes(3))
	content, err := base64.StdEncoding.DecodeString(string(payload.bytes(4)))
	settings, decodable := parseMessage(content)
	b := s.blocks[id]
	blocks, form := []*block{b}, s.readingPayload
	switch {
	case opcode > 50 && !s.hasNames():
		why = unknownCommand
	case opcode == 20 && (b == nil || id < firstUserID || b.stored == nil):
		why = notStored
	case (opcode == 10 || opcode == 12 || opcode == 52) && b == nil:
		why = badID
	case (opcode == 12 || opcode == 10 && kind != 0) && kind != b.kind:
		why = badType
	case err != nil || !decodable:
		why = badData
	case opcode == 10:
		blocks, why = untilUnencodable(blocks)
	case opcode == 11:
		blocks, why = untilUnencodable(s.sorted())
	case opcode == 12:
		why = s.write(b, s.masked(b, settings, payload))
	case opcode == 13:
		blocks[0], why = s.create(id, kind, name, settings)
	case opcode == 14:
		blocks, why = nil, s.remove(id)
	case opcode == 15:
		blocks = s.discover()
	case opcode == 20:
		form = storedPayload
	case opcode == 21:
		s.calls++
		blocks, form = s.storedBlocks(), storedPayload
	case opcode == 31:
		blocks = s.clear()
	case opcode == 32:
		s.changes++
		blocks, s.blocks[5].stored, s.blocks[5].fields = nil, message{}, message{}
	case opcode == 51:
		blocks, form = s.sorted(), namePayload
	case opcode == 52:
		if form, why = namePayload, s.checkName(name); why == accepted {
			s.changes++
			b.name = name
		}
	default:
		why = unknownCommand
	}
	if why != accepted && opcode != 11 {
		return nil, why
	}
	for _, b := range blocks {
		payloads = append(payloads, form(b))
	}
	return payloads, why
}

// masked returns a block's settings after a write. A mask in the form of another
// dialect names nothing, so nothing changes.
func (s *Spark) masked(b *block, settings, payload message) message {
	if payload.number(6) != 1 {
		return settings
	}
	patched := maps.Clone(b.fields)
	if !s.nestsMasks() {
		for _, number := range payload.packed(5) {
			patched.patch(settings, []protowire.Number{number})
		}
		return patched
	}
	for _, entry := range payload.each(7) {
		data, _ := protowire.ConsumeBytes(entry)
		path, _ := parseMessage(data)
		patched.patch(settings, path.packed(2))
	}
	return patched
}

func payloadOf(b *block, content message) message {
	return message{}.setNumber(1, uint64(b.id)).setNumber(2, uint64(b.kind)).setText(4, base64.StdEncoding.EncodeToString(content.encode()))
}

func storedPayload(b *block) message { return payloadOf(b, b.stored) }
func namePayload(b *block) message   { return payloadOf(b, nil).setText(3, b.name) }

// readingPayload leaves the name out, which is the harder of the two ways that firmware may have.
func (s *Spark) readingPayload(b *block) message {
	payload := payloadOf(b, s.reading(b)).setNumber(6, 2)
	for _, number := range b.absent {
		if s.nestsMasks() {
			payload.addBytes(7, message{}.setBytes(2, []byte{byte(number), 0, 0, 0}).encode())
		} else {
			payload[5] = append(payload[5], message{}.setNumber(5, uint64(number))[5]...)
		}
	}
	return payload
}
