package codec

import (
	"encoding/binary"
	"slices"
)

// stampBytes is the size of the time stamp that may follow one item's value on CAN.
const stampBytes = 2

// DecodePadded is like [DecodeWhole] for a report from CAN, which may end in zeros.
func DecodePadded(data []byte) (BinaryMessage, Fault) {
	if len(data) == 0 || data[0] != CodeReport {
		return BinaryMessage{}, FaultFraming
	}
	m, rest, err := decodeReport(data[1:])
	if err != nil || slices.ContainsFunc(rest, func(b byte) bool { return b != 0 }) {
		return BinaryMessage{}, FaultDecode
	}
	return m, ""
}

// DecodeItem decodes the data of a frame that carries one item, from v0.3 on.
func DecodeItem(data []byte) (Value, bool) {
	item, rest, err := firstItem(data)
	return item, err == nil && (len(rest) == 0 || len(rest) == stampBytes)
}

// DecodeLegacyItem decodes v0.2's own format for one item: a type, then the value.
// joined means that it came in several frames.
func DecodeLegacyItem(data []byte, joined bool) (Value, bool) {
	const hasStamp, typeBits = 0x40, 0x3f
	if len(data) == 0 || data[0]&^(hasStamp|typeBits) != 0 {
		return Value{}, false
	}
	kind, value, stamp := data[0]&typeBits, data[1:], 0
	if data[0]&hasStamp != 0 {
		stamp = stampBytes
	}
	// The vendor's library, which sends neither stamps nor pieces, has its own use for two types.
	if (kind == 6 || kind == 7) && stamp == 0 && !joined && len(value) >= 4 {
		number := int64(binary.BigEndian.Uint32(value))
		if kind == 7 {
			number = 1 - number
		}
		return Int(number), true
	}
	head, known := legacyHead(kind)
	if !known {
		return Value{}, false
	}
	item, rest, err := firstItem(append([]byte{head}, value...))
	return item, err == nil && len(rest) >= stamp
}

// legacyHead returns the byte that makes CBOR of a v0.2 value of this type.
func legacyHead(kind byte) (head byte, known bool) {
	switch {
	case kind <= 0x08 || kind == 0x0c || kind == 0x1e || kind == 0x1f: // a major type, then two bits of size
		return kind>>2<<5 | (argumentOfOneByte + kind&3), true
	case kind == 0x24:
		return majorTag | tagDecimalFraction, true
	case 0x3c <= kind && kind <= 0x3e:
		return cborFalse + kind - 0x3c, true
	default:
		return 0, false
	}
}

// Text mode shows no ids, so v0.3 to v0.5 are asked for them in their own binary mode.

// EarlyIDRequest asks v0.5 for the id of a path. Older versions refuse it.
func EarlyIDRequest(path string) ([]byte, error) {
	const idsOverlay ID = 0x16
	return EncodeRequest(CodeFetch, idsOverlay.Value(), Array(Text(path)))
}

// EarlyListings returns the requests with which v0.3 lists the ids and the names of the
// children of an id. Later versions answer both with the object's value.
func EarlyListings(group uint8) (ids, names []byte) {
	return []byte{CodeGet, argumentOfOneByte, group, cborUndefined}, []byte{CodeGet, argumentOfOneByte, group, majorArray}
}

// DecodeEarlyResponse decodes a response of v0.3 to v0.5 in either mode.
func DecodeEarlyResponse(data []byte) (Message, Fault) {
	if len(data) == 0 || data[0] < 0x80 {
		m, fault := DecodeLine(string(data))
		if !m.IsResponse && fault == "" {
			return Message{}, FaultFraming
		}
		return m, fault
	}
	m := Message{IsResponse: true, Status: Status(data[0])}
	if items, whole := DecodeItems(data[1:]); !whole || len(items) > 1 {
		m.Unreadable = true
		return m, FaultDecode
	} else if len(items) == 1 {
		m.Payload = items[0]
	}
	return m, ""
}
