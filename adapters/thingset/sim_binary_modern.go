package thingset

import (
	"strconv"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"
)

// modernBinarySim speaks v0.6 binary mode. What changes the device is handed to
// the text simulator, since the library does the same in both modes.
type modernBinarySim struct {
	*modernSim
}

func (s modernBinarySim) voice(framing string) simVoice {
	itemsAfter := map[byte]int{0x01: 1, 0x02: 2, 0x04: 2, 0x05: 2, 0x06: 2, 0x07: 2}
	return framed(simVoice{answer: s.answer, report: s.report}, framing, func(code byte) int { return itemsAfter[code] })
}

func (s modernBinarySim) answer(request string) string {
	items := cborItems(request[1:])
	if len(items) == 0 || request[0] != 0x01 && len(items) < 2 {
		return "\xa0" + simNull + simNull
	}
	target, from := s, simNull
	if path, _ := fromCBOR[string](items[0]); strings.HasPrefix(path, "/") && s.nodes != nil {
		if path == "/" {
			return "\x85" + simNull + toCBOR(s.nodeIDs())
		}
		id, rest, _ := strings.Cut(path[1:], "/")
		if target.modernSim, from, items[0] = s.nodes[id], toCBOR(id), toCBOR(rest); target.modernSim == nil {
			return "\xc4" + from + simNull
		}
	}
	code, payload := target.respond(request[0], items[0], items[len(items)-1])
	if target.restarted() {
		return ""
	}
	return string([]byte{code}) + from + payload
}

func (s modernBinarySim) respond(code byte, endpoint, payload string) (status byte, content string) {
	path, byPath := fromCBOR[string](endpoint)
	o, key := s.root.find(path), (*simObject).encodeName
	if !byPath && endpoint != "\x00" {
		o = s.objectWithID(endpoint)
	}
	if !byPath {
		key = (*simObject).encodeID
	}
	switch {
	case strings.HasPrefix(path, "/"):
		return 0xc5, toCBOR("Invalid endpoint")
	case endpoint == "\x17" && code == 0x05:
		return s.paths(payload)
	case o == nil:
		return 0xa4, toCBOR("Invalid endpoint")
	case code == 0x01 && o.kind == simGroup:
		return 0x85, cborMap(o.children, key, (*simObject).encode)
	case code == 0x01 && o.kind != simFunction:
		return 0x85, o.encode()
	case code == 0x05 && payload == simNull && o.kind == simRecords:
		return 0x85, cborArray(o.children[0].children, key)
	case code == 0x05 && payload == simNull:
		return 0x85, cborArray(o.children, key)
	case code == 0x01 || code == 0x05:
		return 0xa0, simNull
	default:
		return s.change(code, o, payload)
	}
}

func (s modernBinarySim) paths(payload string) (status byte, content string) {
	ids, _ := fromCBOR[[]cbor.RawMessage](payload)
	var paths []string
	for _, id := range ids {
		o := s.objectWithID(string(id))
		if o == nil {
			return 0xa4, simNull
		}
		paths = append(paths, o.path())
	}
	return 0x85, toCBOR(paths)
}

func (s modernBinarySim) change(code byte, o *simObject, payload string) (status byte, content string) {
	text, ok := asJSON(payload)
	if key, value, isPair := onePair(payload); isPair {
		name, _ := fromCBOR[string](key)
		if o.child(name) == nil {
			return 0xa4, simNull
		}
		text, ok = o.child(name).takes(value)
		text = []byte(`{"` + name + `":` + string(text) + "}")
	}
	if !ok {
		return 0xaf, simNull
	}
	operator := map[byte]byte{0x02: '!', 0x04: '-', 0x06: '+', 0x07: '='}[code]
	digits, result, _ := strings.Cut(s.modernSim.respond(operator, o.path(), string(text))[1:], " ")
	parsed, _ := strconv.ParseUint(digits, 16, 8)
	if number, err := strconv.Atoi(result); err == nil {
		return byte(parsed), toCBOR(number)
	} else if result != "" {
		return byte(parsed), toCBOR(strings.Trim(result, `"`))
	}
	return byte(parsed), simNull
}

func (s modernBinarySim) report() (string, time.Duration) {
	source, key := s.modernSim, (*simObject).encodeID
	ids := s.nodeIDs()
	if len(ids) > 0 { // through a gateway only paths work
		source, key = s.nodes[ids[0]], (*simObject).encodeName
	}
	members, period := source.live()
	if members == nil {
		return "", period
	}
	endpoint := source.root.child("mLive").encodeID()
	if len(ids) > 0 {
		endpoint = toCBOR("/" + ids[0] + "/mLive")
	}
	return "\x1f" + endpoint + cborMap(members, key, (*simObject).encode), period
}
