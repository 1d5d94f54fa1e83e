package simulator

import (
	"time"

	"github.com/fxamacker/cbor/v2"
)

// legacyBinary speaks v0.2 binary mode, with the faults of the vendor's library.
type legacyBinary struct {
	*Legacy
	// complete adds name, auth, log and pub as the specification has them. The
	// vendor's library ignores all four.
	complete bool
}

const (
	binarySuccess      = "\x80"
	binaryNotFound     = "\xa2"
	binaryWrongFormat  = "\xa3"
	binaryUnauthorized = "\xa6"
	channelName        = "Serial_1s"
)

func (s legacyBinary) handler(framing string) handler {
	return framed(handler{answer: s.answer, report: s.report}, framing, func(code byte) int {
		if 0x01 <= code && code <= 0x06 || code == 0x0b || code == 0x0e || 0x10 <= code && code <= 0x12 {
			return 1
		}
		return 0
	})
}

func (s legacyBinary) answer(request string) string {
	if answer, disturbed := s.disturbed("\xa5"); disturbed {
		return answer
	}
	response := s.respond(request[0], request[1:])
	if s.restarting {
		s.restarting, s.publishing = false, !s.complete
		return ""
	}
	return response
}

func (s legacyBinary) respond(code byte, item string) string {
	switch o := s.objectWithID(item); {
	case code > 0x0b && !s.complete:
		return ""
	case len(cborItems(item)) != 1:
		return binaryWrongFormat
	case code <= 0x06:
		return s.access(s.root.children[code-1], item)
	case code == 0x10:
		if s.loggedIn = item == toCBOR(Password); !s.loggedIn {
			return "\xab"
		}
		return binarySuccess
	case code == 0x11:
		return s.log(item)
	case code == 0x12:
		return s.pub(item)
	case o == nil:
		return binaryNotFound
	case code == 0x0e:
		return binarySuccess + o.encodeName()
	case o.kind != kindFunction:
		return binaryUnauthorized
	default:
		s.changes++
		o.run(nil)
		return binarySuccess
	}
}

func (s legacyBinary) access(category *object, item string) string {
	if key, value, isPair := onePair(item); isPair {
		return s.write(category, s.objectWithID(key), value)
	}
	switch o := s.objectWithID(item); {
	case item == cborNull:
		return binarySuccess + cborArray(category.children, (*object).encodeID)
	case item == "\x80":
		return binarySuccess + cborArray(category.children, (*object).encodeName)
	case item == "\xa0" && category.unreadable(), o != nil && o.broken:
		return "\xa0"
	case item == "\xa0":
		return binarySuccess + cborMap(category.children, (*object).encodeName, (*object).encode)
	case len(item) == 1:
		return binaryWrongFormat
	case o == nil:
		return binaryNotFound
	default:
		return binarySuccess + o.encode()
	}
}

func (s legacyBinary) write(category, o *object, item string) string {
	switch {
	case o == nil:
		return binaryNotFound
	case !o.writable || o.protected && s.complete && !s.loggedIn:
		return binaryUnauthorized
	case o.parent != category:
		return "\xaa"
	}
	if value, ok := o.takes(item); !ok || !o.store(value) {
		return binaryWrongFormat
	}
	if s.changes++; s.cannotSave {
		return "\xa0"
	}
	return binarySuccess
}

func (s legacyBinary) pub(item string) string {
	key, value, isPair := onePair(item)
	switch {
	case item == toCBOR(""):
		return binarySuccess + toCBOR([]string{channelName})
	case item == toCBOR(channelName):
		return binarySuccess + cborArray(s.published, (*object).encodeID)
	case !isPair || key != toCBOR(channelName):
		return binaryNotFound
	}
	if on, isSwitch := fromCBOR[bool](value); isSwitch {
		s.publishing = on
	} else if ids, isList := fromCBOR[[]cbor.RawMessage](value); isList {
		members := make([]*object, len(ids))
		for i, id := range ids {
			if members[i] = s.objectWithID(string(id)); members[i] == nil {
				return binaryNotFound
			}
		}
		s.published = members
	} else {
		return binaryWrongFormat
	}
	s.changes++
	return binarySuccess
}

func (s legacyBinary) log(item string) string {
	const name, days = "daily", 34
	entry := func(day uint64) map[uint16]uint64 {
		return map[uint16]uint64{s.root.find("rec/SolarInTotal_Wh").id: 1_950_000 + 1000*day}
	}
	key, value, isPair := onePair(item)
	switch {
	case item == toCBOR(""):
		return binarySuccess + toCBOR([]string{name})
	case item == toCBOR(name):
		return binarySuccess + toCBOR(days)
	case !isPair || key != toCBOR(name):
		return binaryNotFound
	}
	indices, isList := fromCBOR[[]uint64](value)
	if day, isOne := fromCBOR[uint64](value); isOne {
		indices = []uint64{day}
	}
	var entries []map[uint16]uint64
	for _, day := range indices {
		if day < days {
			entries = append(entries, entry(day))
		}
	}
	switch {
	case len(entries) == 0 || len(entries) < len(indices):
		return "\xa9"
	case isList:
		return binarySuccess + toCBOR(entries)
	default:
		return binarySuccess + toCBOR(entries[0])
	}
}

func (s legacyBinary) report() (string, time.Duration) {
	if !s.publishing {
		return "", time.Second
	}
	members := cborMap(s.published, (*object).encodeID, (*object).encode)
	if len(s.published) == 1 {
		members = members[1:] // the library leaves out the map's header
	}
	return "\x1f" + members, time.Second
}
