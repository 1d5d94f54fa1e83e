package simulator

import (
	"strconv"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// modernBinary speaks v0.6 binary mode. What changes the device is handed to
// the text simulator, since the library does the same in both modes.
type modernBinary struct {
	*Modern
}

func (s modernBinary) handler(framing string) handler {
	itemsAfter := map[byte]int{0x01: 1, 0x02: 2, 0x04: 2, 0x05: 2, 0x06: 2, 0x07: 2}
	return framed(handler{answer: s.answer, report: s.report}, framing, func(code byte) int { return itemsAfter[code] })
}

func (s modernBinary) answer(request string) string {
	if answer, disturbed := s.disturbed("\xc0" + cborNull + cborNull); disturbed {
		return answer
	}
	items := cborItems(request[1:])
	if len(items) == 0 || request[0] != 0x01 && len(items) < 2 {
		return "\xa0" + cborNull + cborNull
	}
	target, from := s, cborNull
	if path, _ := fromCBOR[string](items[0]); strings.HasPrefix(path, "/") && s.nodes != nil {
		if path == "/" {
			return "\x85" + cborNull + toCBOR(s.nodeIDs())
		}
		id, rest, _ := strings.Cut(path[1:], "/")
		if target.Modern, from, items[0] = s.nodes[id], toCBOR(id), toCBOR(rest); target.Modern == nil {
			return "\xc4" + from + cborNull
		}
	}
	code, payload := target.respond(request[0], items[0], items[len(items)-1])
	if target.restarted() {
		return ""
	} else if s.overflows(payload) {
		code, payload = 0xe1, cborNull
	}
	return string([]byte{code}) + from + payload
}

func (s modernBinary) respond(code byte, endpoint, payload string) (status byte, content string) {
	path, byPath := fromCBOR[string](endpoint)
	o, key := s.root.find(path), (*object).encodeName
	if !byPath && endpoint != "\x00" {
		o = s.objectWithID(endpoint)
	}
	if !byPath {
		key = (*object).encodeID
	}
	switch {
	case strings.HasPrefix(path, "/"):
		return 0xc5, toCBOR("Invalid endpoint")
	case endpoint == "\x17" && code == 0x05:
		return s.paths(payload)
	case path == "_Metadata" && s.hasMetadata:
		paths, _ := fromCBOR[[]string](payload)
		return 0x85, toCBOR(s.metadata(paths))
	case o == nil:
		return 0xa4, toCBOR("Invalid endpoint")
	case code == 0x01 && o.unreadable():
		return 0xaf, cborNull
	case code == 0x05 && payload == cborNull && o.kind == kindFunction:
		return 0x85, toCBOR(append([]string{}, o.names...))
	case code == 0x01 && o.kind == kindGroup:
		return 0x85, cborMap(o.children, key, (*object).encode)
	case code == 0x01 && o.kind != kindFunction:
		return 0x85, o.encode()
	case code == 0x05 && payload == cborNull && o.kind == kindRecords:
		return 0x85, cborArray(o.children[0].children, key)
	case code == 0x05 && payload == cborNull:
		return 0x85, cborArray(o.children, key)
	case code == 0x01 || code == 0x05:
		return 0xa0, cborNull
	default:
		return s.change(code, o, payload)
	}
}

func (s modernBinary) paths(payload string) (status byte, content string) {
	ids, _ := fromCBOR[[]cbor.RawMessage](payload)
	var paths []string
	for _, id := range ids {
		o := s.objectWithID(string(id))
		if o == nil {
			return 0xa4, cborNull
		}
		paths = append(paths, o.path())
	}
	return 0x85, toCBOR(paths)
}

func (s modernBinary) change(code byte, o *object, payload string) (status byte, content string) {
	text, ok := asJSON(payload)
	if key, value, isPair := onePair(payload); isPair {
		name, _ := fromCBOR[string](key)
		if o.child(name) == nil {
			return 0xa4, cborNull
		}
		text, ok = o.child(name).takes(value)
		text = []byte(`{"` + name + `":` + string(text) + "}")
	}
	if !ok {
		return 0xaf, cborNull
	}
	operator := map[byte]byte{0x02: '!', 0x04: '-', 0x06: '+', 0x07: '='}[code]
	digits, result, _ := strings.Cut(s.Modern.respond(operator, o.path(), string(text))[1:], " ")
	parsed, _ := strconv.ParseUint(digits, 16, 8)
	if number, err := strconv.Atoi(result); err == nil {
		return byte(parsed), toCBOR(number)
	} else if result != "" {
		return byte(parsed), toCBOR(strings.Trim(result, `"`))
	}
	return byte(parsed), cborNull
}

func (s modernBinary) report() (string, time.Duration) {
	source, key := s.Modern, (*object).encodeID
	ids := s.nodeIDs()
	if len(ids) > 0 { // through a gateway only paths work
		source, key = s.nodes[ids[0]], (*object).encodeName
	}
	members, period := source.live()
	if members == nil {
		return "", period
	}
	endpoint := source.root.child("mLive").encodeID()
	if len(ids) > 0 {
		endpoint = toCBOR("/" + ids[0] + "/mLive")
	}
	return "\x1f" + endpoint + cborMap(members, key, (*object).encode), period
}
