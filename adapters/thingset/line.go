package thingset

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"strconv"
	"strings"

	"edgebridge/point"
)

// maxMessageBytes is above the largest buffer that firmware can be built with.
const maxMessageBytes = 16 << 10

// message is one response or report.
type message struct {
	isResponse bool
	status     status
	// dotted means that the status ended in a dot, as it does before v0.6.
	dotted bool
	// path is a report's source, or in a response the "/node" that a gateway adds.
	path        string
	payload     node
	checksummed bool
	// unreadable marks a response whose status is clear and whose payload is not.
	unreadable bool
}

func withChecksum(text string) string {
	return fmt.Sprintf("%s %08X#", text, crc32.ChecksumIEEE([]byte(text)))
}

// cutChecksum splits off " 1234ABCD#" and checks it.
func cutChecksum(line string) (text string, present, valid bool) {
	at := len(line) - len(" 1234ABCD#")
	if at < 0 || line[at] != ' ' || line[len(line)-1] != '#' {
		return line, false, false
	}
	stated, err := strconv.ParseUint(line[at+1:len(line)-1], 16, 32)
	return line[:at], true, err == nil && uint32(stated) == crc32.ChecksumIEEE([]byte(line[:at]))
}

// decodeLine decodes a line without its ending. The fault is "" for a whole message.
func decodeLine(line string) (message, point.Fault) {
	if line == "" || line[0] != ':' && line[0] != '#' {
		return message{}, point.FaultFraming
	}
	text, checksummed, valid := cutChecksum(line)
	if checksummed && !valid {
		return message{}, point.FaultChecksum
	}
	m := message{checksummed: checksummed}
	var payload string
	if text[0] == '#' {
		m.path, payload, _ = strings.Cut(text[1:], " ")
		if strings.ContainsAny(m.path, `{"#`) {
			return message{}, point.FaultDecode
		}
	} else if payload, m.isResponse = m.readStatus(text[1:]); !m.isResponse {
		return message{}, point.FaultDecode
	}
	var ok bool
	if m.payload, ok = parsePayload(payload); !ok || !m.isResponse && !m.holdsValues() {
		m.payload, m.unreadable = node{}, m.isResponse
		return m, point.FaultDecode
	}
	return m, ""
}

// holdsValues reports whether a report has a payload, and names for what is in it.
func (m *message) holdsValues() bool {
	return m.payload.kind == kindObject || m.path != "" && m.payload.kind != kindAbsent
}

// statusPart is a code, then a gateway's "/node" or a description with its dot.
// Hexadecimal codes start at 80 and decimal ones end well below, so the version
// need not be known.
var statusPart = regexp.MustCompile(`^(?:([89A-F][0-9A-F])|([0-7]?[0-9]))(?:(/[^ ]*)|((?: [A-Za-z][A-Za-z /-]*)?\.))?(?: |$)`)

func (m *message) readStatus(text string) (payload string, ok bool) {
	match := statusPart.FindStringSubmatch(text)
	if match == nil {
		return "", false
	}
	m.path, m.dotted = match[3], match[4] != ""
	code, _ := strconv.ParseUint(match[1], 16, 8)
	if match[1] == "" {
		code, _ = strconv.ParseUint(match[2], 10, 8)
	}
	m.status = status(code)
	return text[len(match[0]):], match[1] != "" || m.dotted
}

// reportInside finds a whole report behind noise, or behind the start of a
// message that was cut off without a line end.
func reportInside(line string) (message, bool) {
	// The last byte may be the "#" that ends a checksum.
	at := strings.LastIndexByte(line[:max(len(line)-1, 0)], '#')
	if at <= 0 {
		return message{}, false
	}
	m, fault := decodeLine(line[at:])
	return m, fault == "" && m.payload.kind == kindObject && len(m.payload.children) > 0
}

// shellCommand starts a request on a port that runs a Zephyr shell.
const shellCommand = "thingset "

var shellNoise = regexp.MustCompile("\x1b\\[[0-9;]*[A-Za-z]|[a-z]+:~\\$ ")

// withoutShellNoise removes a shell's prompts and colours.
func withoutShellNoise(line string) string {
	if line == "" || (line[0] == ':' || line[0] == '#') && strings.IndexByte(line, 0x1b) < 0 {
		return line
	}
	return strings.TrimLeft(shellNoise.ReplaceAllString(line, ""), "\r")
}
