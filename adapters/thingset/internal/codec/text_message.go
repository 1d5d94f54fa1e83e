package codec

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"strconv"
	"strings"
)

// WithChecksum appends the CRC-32 of v0.6 to a line.
func WithChecksum(text string) string {
	return fmt.Sprintf("%s %08X#", text, crc32.ChecksumIEEE([]byte(text)))
}

// CutChecksum splits off " 1234ABCD#" and checks it.
func CutChecksum(line string) (text string, present, valid bool) {
	at := len(line) - len(" 1234ABCD#")
	if at < 0 || line[at] != ' ' || line[len(line)-1] != '#' {
		return line, false, false
	}
	stated, err := strconv.ParseUint(line[at+1:len(line)-1], 16, 32)
	return line[:at], true, err == nil && uint32(stated) == crc32.ChecksumIEEE([]byte(line[:at]))
}

// Checksums returns the checksum that a line states, and that of its text.
func Checksums(line string) (stated, expected uint32) {
	text, _, _ := CutChecksum(line)
	parsed, _ := strconv.ParseUint(strings.Trim(line[len(text):], " #"), 16, 32)
	return uint32(parsed), crc32.ChecksumIEEE([]byte(text))
}

// DecodeLine decodes a line without its ending. The fault is "" for a whole message.
func DecodeLine(line string) (Message, Fault) { return new(LineDecoder).Decode(line) }

// LineDecoder spares a stream of reports most of its allocations.
type LineDecoder struct{ room []Value }

// Decode is like [DecodeLine], but a report's Payload.Children are valid only until the next call.
func (d *LineDecoder) Decode(line string) (Message, Fault) {
	if line == "" || line[0] != ':' && line[0] != '#' {
		return Message{}, FaultFraming
	}
	text, checksummed, valid := CutChecksum(line)
	if checksummed && !valid {
		return Message{}, FaultChecksum
	}
	m := Message{Checksummed: checksummed}
	var payload string
	var room []Value
	if text[0] == '#' {
		room = d.room
		m.Path, payload, _ = strings.Cut(text[1:], " ")
		if strings.ContainsAny(m.Path, `{"#`) {
			return Message{}, FaultDecode
		}
	} else if payload, m.IsResponse = m.readStatus(text[1:]); !m.IsResponse {
		return Message{}, FaultDecode
	}
	var ok bool
	if m.Payload, ok = parseJSON(payload, room); !ok || !m.IsResponse && !m.holdsValues() {
		m.Payload, m.Unreadable = Value{}, m.IsResponse
		return m, FaultDecode
	}
	if members := m.Payload.Children; !m.IsResponse && m.Payload.Kind == KindObject && cap(members) <= mostToReserve {
		d.room = members[:0]
	}
	return m, ""
}

// holdsValues reports whether a report has a payload, and names for what is in it.
func (m *Message) holdsValues() bool {
	return m.Payload.Kind == KindObject || m.Path != "" && m.Payload.Kind != KindAbsent
}

// statusPart is a code, then a gateway's "/node" or a description with its dot.
// Hexadecimal codes start at 80 and decimal ones end well below, so the version
// need not be known.
var statusPart = regexp.MustCompile(`^(?:([89A-F][0-9A-F])|([0-7]?[0-9]))(?:(/[^ ]*)|((?: [A-Za-z][A-Za-z /-]*)?\.))?(?: |$)`)

func (m *Message) readStatus(text string) (payload string, ok bool) {
	match := statusPart.FindStringSubmatch(text)
	if match == nil {
		return "", false
	}
	m.Path, m.Dotted = match[3], match[4] != ""
	code, _ := strconv.ParseUint(match[1], 16, 8)
	if match[1] == "" {
		code, _ = strconv.ParseUint(match[2], 10, 8)
	}
	m.Status = Status(code)
	return text[len(match[0]):], match[1] != "" || m.Dotted
}

// FindReport finds a whole report behind noise, or behind the start of a
// message that was cut off without a line end.
func FindReport(line string) (Message, bool) {
	// The last byte may be the "#" that ends a checksum.
	at := strings.LastIndexByte(line[:max(len(line)-1, 0)], '#')
	if at <= 0 {
		return Message{}, false
	}
	m, fault := DecodeLine(line[at:])
	return m, fault == "" && m.Payload.Kind == KindObject && len(m.Payload.Children) > 0
}
