package thingset

import (
	"errors"

	"edgebridge/point"
)

const (
	codeReport = 0x1f
	// legacyStatusBase is added to a v0.2 status in binary mode.
	legacyStatusBase = 0x80
	// These are how v0.2, and v0.3 to v0.5, refuse the probe: in one byte.
	legacyProbeRefusal, interimProbeRefusal = 0xa3, 0xa0
)

var errNoMessage = errors.New("no message starts with this byte")

// binaryMessage is a response or a report in binary mode.
type binaryMessage struct {
	message
	// endpoint is a report's source: an id, a path, [records id, index], or absent.
	endpoint node
}

// layout is what must be known to tell where a response ends.
type layout struct {
	// version is 0 until the probe is answered.
	version version
	// content means that the latest request asks for a payload. A v0.2 response
	// does not show whether it has one.
	content bool
}

// status returns the status that a first byte stands for, and the number of items after it.
func (l layout) status(first byte) (code status, items int, ok bool) {
	code = status(first)
	switch {
	case l.version == 0 && first == interimProbeRefusal:
		return code, 0, true
	case l.version == v02 || l.version == 0 && first == legacyProbeRefusal:
		if code -= legacyStatusBase; code == 0 && l.content {
			items = 1
		}
		return code, items, 0 <= code && code <= statusPartial || 32 <= code && code < 64
	default:
		return code, 2, 0x81 <= first && first <= 0x85 || 0xa0 <= first && first <= 0xcf || first == byte(statusTooLong)
	}
}

// decodeBinary decodes the message at the start of data, which is not empty. If
// a response is spoiled after its status, that much is returned with the error.
func decodeBinary(data []byte, l layout) (m binaryMessage, rest []byte, err error) {
	if data[0] == codeReport {
		return decodeReport(data[1:])
	}
	code, items, ok := l.status(data[0])
	if rest = data[1:]; !ok {
		return m, nil, errNoMessage
	}
	if items == 2 {
		if len(rest) > 0 && rest[0] != cborNull && rest[0]&majorMask != majorText {
			return m, nil, errNoMessage
		}
		var from node
		if from, rest, err = firstItem(rest); err != nil {
			return m, nil, err
		} else if from.kind == kindString {
			m.path = "/" + from.text()
		}
	}
	m.isResponse, m.status = true, code
	if items > 0 {
		m.payload, rest, err = firstItem(rest)
		m.unreadable = err != nil
	}
	return m, rest, err
}

// decodeReport needs no version. v0.2 sends a map alone, or for a single member
// just its id and value, which is also how v0.6 reports one item.
func decodeReport(data []byte) (m binaryMessage, rest []byte, err error) {
	if len(data) > 0 && data[0]&majorMask == majorMap {
		m.payload, rest, err = firstItem(data)
		return m, rest, err
	}
	if m.endpoint, rest, err = firstItem(data); err != nil {
		return m, nil, err
	}
	_, isID := m.endpoint.asID()
	if _, _, isRecord := m.endpoint.asRecord(); !isID && !isRecord && m.endpoint.kind != kindString {
		return m, nil, errNotCBOR
	}
	m.payload, rest, err = firstItem(rest)
	return m, rest, err
}

// isText reports whether a message that starts with this byte is a line of text.
// No binary message starts with one.
func isText(first byte) bool {
	return ' ' <= first && first < 0x7f || first == '\n' || first == '\r' || first == '\t' || first == 0x1b
}

func faultOf(err error) point.Fault {
	if errors.Is(err, errNoMessage) {
		return point.FaultFraming
	}
	return point.FaultDecode
}
