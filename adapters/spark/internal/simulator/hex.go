package simulator

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

var (
	badCRC        = refusal{hex: 67}
	staysInactive = refusal{hex: 200}
)

func dallasCRC(data []byte) (crc byte) {
	for _, b := range data {
		for bit := range 8 {
			feedback := (crc ^ b>>bit) & 1
			if crc >>= 1; feedback != 0 {
				crc ^= 0x8C
			}
		}
	}
	return crc
}

func hexSection(data []byte) string { return fmt.Sprintf("%X%02X", data, dallasCRC(data)) }

// readDigits takes every character for a digit, as the firmware does.
func readDigits(line string) (data []byte) {
	digit := func(c byte) byte {
		if c > '9' {
			c += 9
		}
		return c & 0xF
	}
	for i := 0; i+1 < len(line); i += 2 {
		data = append(data, digit(line[i])<<4|digit(line[i+1]))
	}
	return data
}

func word(data []byte) uint32 {
	return uint32(binary.LittleEndian.Uint16(append(slices.Clone(data), 0, 0)))
}

func words(numbers ...uint32) (data []byte) {
	for _, number := range numbers {
		data = binary.LittleEndian.AppendUint16(data, uint16(number))
	}
	return data
}

func (s *Spark) handleHex(line string) answer {
	request := readDigits(line)
	echo := fmt.Sprintf("%X|", request)
	refuse := func(why refusal) answer { return answer{text: echo + hexSection([]byte{why.hex}) + "\n"} }
	if len(request) < 3 || request[2] > 12 && request[2] != 100 {
		return refuse(unknownCommand)
	}
	opcode, arguments := request[2], request[3:max(len(request)-1, 3)]
	switch {
	case opcode == 0:
		return answer{text: echo[:6] + s.handshake() + echo[6:] + "0000\n"}
	case dallasCRC(request) != 0 || len(request) < 4:
		if opcode == 2 {
			s.applyDamaged(arguments)
		}
		return refuse(badCRC)
	case opcode == 9 || opcode == 10:
		s.changes++
		return answer{echo + "00", func() { s.reset(afterReboot + int(opcode) - 9) }}
	case opcode == 100:
		return answer{echo + "0000\n", s.enterUpdater}
	}
	body, items, why := s.runHex(opcode, arguments)
	if why != accepted && why != notEncodable {
		return refuse(why)
	}
	sections := []string{hexSection(append([]byte{0}, body...))}
	for _, item := range items {
		sections = append(sections, hexSection(item))
	}
	text := strings.Join(sections, ",")
	if why == notEncodable { // the status 0 has gone out by then
		text += fmt.Sprintf("<!CBOXERROR:%02X>", why.hex)
	}
	return answer{text: echo + text[:2] + s.takeAnnotations() + text[2:] + "\n"}
}

func (s *Spark) runHex(opcode byte, arguments []byte) (body []byte, items [][]byte, why refusal) {
	b := s.blocks[word(arguments)]
	each := func(blocks []*block, item func(*block) []byte) (all [][]byte) {
		for _, b := range blocks {
			all = append(all, item(b))
		}
		return all
	}
	switch {
	case opcode == 6 && (b == nil || b.id < firstUserID || b.stored == nil):
		why = notStored
	case opcode <= 2 && b == nil:
		why = badID
	case opcode == 1 && !b.encodable():
		why = notEncodable
	case opcode == 1:
		body = s.hexObject(b)
	case opcode == 2 || opcode == 3:
		if b, why = s.storeHex(opcode == 3, arguments); why == accepted {
			body = s.hexObject(b)
		}
	case opcode == 4:
		why = s.remove(word(arguments))
	case opcode == 5:
		var sent []*block
		sent, why = untilUnencodable(s.sorted())
		items = each(sent, s.hexObject)
	case opcode == 6:
		body = storedHexObject(b)
	case opcode == 7:
		s.calls++
		items = each(s.storedBlocks(), storedHexObject)
	case opcode == 8:
		s.clear()
	case opcode == 11:
		items = each(s.compatible(word(arguments)), func(b *block) []byte { return words(b.id) })
	default:
		items = each(s.discover(), func(b *block) []byte { return words(b.id, b.kind) })
	}
	return body, items, why
}

func (s *Spark) compatible(wanted uint32) []*block {
	interfaces := map[uint32][]uint32{typeMock: {2}, typeProbe: {2, 9}, typeSetpoint: {1, 4}, typePWM: {1, 5}, typeDigital: {6}, typePins: {10}}
	return slices.DeleteFunc(s.sorted(), func(b *block) bool { return b.kind != wanted && !slices.Contains(interfaces[b.kind], wanted) })
}

func objectOf(b *block, kind uint32, data ...byte) []byte {
	return slices.Concat(words(b.id), []byte{b.groups}, words(kind), data)
}

func storedHexObject(b *block) []byte { return objectOf(b, b.kind, append(b.stored.encode(), 0)...) }

func (s *Spark) hexObject(b *block) []byte {
	if b.kind == typeGroups {
		return objectOf(b, b.kind, s.activeGroups)
	} else if !s.running(b) {
		return objectOf(b, typeInactive, words(b.kind)...)
	}
	var stripped []byte
	for _, number := range b.absent {
		stripped = append(stripped, byte(number))
	}
	return objectOf(b, b.kind, append(s.reading(b).setBytes(99, stripped).encode(), 0)...)
}

func terminated(data []byte) (settings message, ok bool) {
	if len(data) == 0 || data[len(data)-1] != 0 {
		return message{}, false
	}
	return parseMessage(data[:len(data)-1])
}

// applyDamaged runs a write whose CRC is bad, which real firmware does too. It is not stored.
func (s *Spark) applyDamaged(object []byte) {
	if b := s.blocks[word(object)]; b != nil && len(object) > 5 && word(object[3:]) == b.kind {
		if settings, ok := terminated(object[5:]); ok {
			s.changes++
			s.apply(b, settings)
		}
	}
}

func (s *Spark) storeHex(creating bool, object []byte) (b *block, why refusal) {
	if len(object) < 6 {
		return nil, badData
	}
	id, groups, kind, data := word(object), object[2], word(object[3:]), object[5:]
	settings, decodable := terminated(data)
	switch b = s.blocks[id]; {
	case creating:
		if b, why = s.create(id, kind, "", settings); why != accepted {
			return nil, why
		}
	case !s.running(b) && kind == typeInactive:
		s.changes++
		if b.load(b.stored); groups&s.activeGroups == 0 {
			why = staysInactive
		}
	case !s.running(b) || kind != b.kind:
		return nil, badType
	case kind == typeGroups:
		s.changes++
		s.activeGroups = data[0] | 0x80
	case !decodable:
		return nil, badData
	default:
		why = s.write(b, settings)
	}
	if b.id >= firstUserID {
		b.groups = groups
	}
	s.control(0)
	return b, why
}
