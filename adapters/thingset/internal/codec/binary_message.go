package codec

import "errors"

const (
	// CodeReport is the first byte of a report.
	CodeReport = 0x1f
	// StatusOtherBinaryMode is how v0.3 to v0.5, whose binary mode the codec does
	// not read, refuse [Probe]: in this one byte.
	StatusOtherBinaryMode = 0xa0
	// legacyProbeRefusal is the one byte with which v0.2 refuses it.
	legacyProbeRefusal = 0xa3
	// legacyStatusBase is added to a v0.2 status in binary mode.
	legacyStatusBase = 0x80
)

// ErrNoMessage means that the data does not start as a message does.
var ErrNoMessage = errors.New("no message starts with this byte")

// BinaryMessage is a response or a report in binary mode.
type BinaryMessage struct {
	Message
	// Endpoint is a report's source: an id, a path, [records id, index], or absent.
	Endpoint Value
}

// Layout is what must be known to tell where a response ends.
type Layout struct {
	// Version is 0 until the probe is answered.
	Version Version
	// Content means that the latest request asks for a payload. A v0.2 response
	// does not show whether it has one.
	Content bool
}

// status returns the status that a first byte stands for, and the number of items after it.
func (l Layout) status(first byte) (code Status, items int, ok bool) {
	code = Status(first)
	switch {
	case l.Version == 0 && first == StatusOtherBinaryMode:
		return code, 0, true
	case l.Version == V02 || l.Version == 0 && first == legacyProbeRefusal:
		if code -= legacyStatusBase; code == 0 && l.Content {
			items = 1
		}
		return code, items, 0 <= code && code <= statusPartial || 32 <= code && code < 64
	default:
		return code, 2, 0x81 <= first && first <= 0x85 || 0xa0 <= first && first <= 0xcf || first == byte(StatusTooLong)
	}
}

// DecodeBinary decodes the message at the start of data, which is not empty. If
// a response is damaged after its status, that much is returned with the error.
func DecodeBinary(data []byte, l Layout) (m BinaryMessage, rest []byte, err error) {
	if data[0] == CodeReport {
		return decodeReport(data[1:])
	}
	code, items, ok := l.status(data[0])
	if rest = data[1:]; !ok {
		return m, nil, ErrNoMessage
	}
	if items == 2 {
		if len(rest) > 0 && rest[0] != cborNull && rest[0]&majorMask != majorText {
			return m, nil, ErrNoMessage
		}
		var from Value
		if from, rest, err = firstItem(rest); err != nil {
			return m, nil, err
		} else if from.Kind == KindString {
			m.Path = "/" + from.Text()
		}
	}
	m.IsResponse, m.Status = true, code
	if items > 0 {
		m.Payload, rest, err = firstItem(rest)
		m.Unreadable = err != nil
	}
	return m, rest, err
}

// DecodeWhole decodes data that must be exactly one message, and is not empty.
// Like [DecodeBinary], it returns the status of a response that is damaged after it.
func DecodeWhole(data []byte, l Layout) (BinaryMessage, Fault) {
	switch m, rest, err := DecodeBinary(data, l); {
	case err != nil:
		return m, FaultOf(err)
	case len(rest) > 0:
		return BinaryMessage{}, FaultDecode
	default:
		return m, ""
	}
}

// decodeReport needs no version. v0.2 sends a map alone, or for a single member
// just its id and value, which is also how v0.6 reports one item.
func decodeReport(data []byte) (m BinaryMessage, rest []byte, err error) {
	if len(data) > 0 && data[0]&majorMask == majorMap {
		m.Payload, rest, err = firstItem(data)
		return m, rest, err
	}
	if m.Endpoint, rest, err = firstItem(data); err != nil {
		return m, nil, err
	}
	_, isID := m.Endpoint.AsID()
	if _, _, isRecord := m.Endpoint.AsRecord(); !isID && !isRecord && m.Endpoint.Kind != KindString {
		return m, nil, errNotCBOR
	}
	m.Payload, rest, err = firstItem(rest)
	return m, rest, err
}

// IsText reports whether a message that starts with this byte is a line of text.
// No binary message starts with one.
func IsText(first byte) bool {
	return ' ' <= first && first < 0x7f || first == '\n' || first == '\r' || first == '\t' || first == 0x1b
}

// FaultOf classifies an error of [DecodeBinary].
func FaultOf(err error) Fault {
	if errors.Is(err, ErrNoMessage) {
		return FaultFraming
	}
	return FaultDecode
}
