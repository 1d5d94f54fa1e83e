package rap

import (
	"errors"
	"strconv"
	"strings"
)

// The reasons why a line is not a packet.
var (
	errComment      = errors.New("a comment or an empty line")
	errNotAPacket   = errors.New("not a packet")
	errNoSign       = errors.New("no sign")
	errNoEnd        = errors.New("no #")
	errNoCRC        = errors.New("no CRC")
	errMalformedCRC = errors.New("CRC is not 4 hex digits")
	errWrongCRC     = errors.New("CRC does not match")
	errHeader       = errors.New("damaged routing header")
	errFieldCount   = errors.New("wrong number of fields")
	errNotHex       = errors.New("a number is not hex")
)

// hexField is a number that a packet may leave empty.
type hexField struct {
	value uint64
	given bool
}

func given(value uint64) hexField { return hexField{value, true} }

func (f hexField) String() string {
	if !f.given {
		return ""
	}
	return formatHex(f.value)
}

func formatHex(value uint64) string { return strings.ToUpper(strconv.FormatUint(value, 16)) }

func parseHex(text string) (uint64, bool) {
	value, err := strconv.ParseUint(strings.TrimSpace(text), 16, 64)
	return value, err == nil
}

func parseHexField(text string) (hexField, bool) {
	if text == "" {
		return hexField{}, true
	}
	value, ok := parseHex(text)
	return hexField{value, ok}, ok
}

// packet is one request or reply as it was received.
type packet struct {
	// text is the packet with its header, and skipped what came before it on the line.
	text, skipped       string
	routed, isReply     bool
	source, destination string
	from                nodeID // the source of a routed reply
	command, name, args string
	index, seq, task    hexField
	status              status
	response, crc       string
}

// checksum is CRC-16/ARC.
func checksum(text string) (crc uint16) {
	for i := range len(text) {
		crc ^= uint16(text[i])
		for range 8 {
			crc = crc>>1 ^ 0xA001&-(crc&1)
		}
	}
	return crc
}

// decodeLine finds the packet in a line. It ends at the last "#", and starts at
// the first "$" from which it is valid, since a lost LF can join two lines.
func decodeLine(line string) (packet, error) {
	const maxStarts = 16 // each costs a CRC over the line
	line = strings.TrimRight(line, "\r\n ")
	start := strings.IndexAny(line, "$#")
	if rest := strings.TrimSpace(line); rest == "" || rest[0] == '#' {
		return packet{}, errComment
	} else if start < 0 || line[start] == '#' {
		return packet{}, errNotAPacket
	}
	p, firstErr := decodeAt(line, start)
	for tries, err := 1, firstErr; err != nil; tries++ {
		next := strings.IndexByte(line[start+1:], '$')
		if next < 0 || tries == maxStarts {
			return packet{}, firstErr
		}
		start += 1 + next
		p, err = decodeAt(line, start)
	}
	return p, nil
}

func decodeAt(line string, start int) (p packet, err error) {
	end := strings.LastIndexByte(line, '#')
	if end < start {
		return p, errNoEnd
	}
	sign := line[start+1]
	if sign != '+' && sign != '-' {
		return p, errNoSign
	}
	p.isReply, p.crc = sign == '-', line[end+1:]
	begin, err := p.readHeader(line[:start])
	if err != nil {
		return p, err
	}
	p.skipped, p.text = line[:begin], line[begin:]
	switch crc, isHex := parseHex(p.crc); {
	case p.crc == "" && p.isReply:
		return p, errNoCRC
	case p.crc == "":
	case len(p.crc) != 4 || !isHex:
		return p, errMalformedCRC
	// The manual does not say whether the CRC covers the header.
	case uint16(crc) != checksum(line[start:end+1]) && (!p.routed || uint16(crc) != checksum(line[begin:end+1])):
		return p, errWrongCRC
	}
	return p, p.readFields(line[start+2 : end])
}

// readHeader reads the routing header at the end of before, and returns where it begins.
func (p *packet) readHeader(before string) (begin int, err error) {
	begin = strings.LastIndexAny(before, "&$")
	if begin < 0 && before != "" {
		// A header that has lost its "&" would pass another node off as the attached one.
		if _, endsInHex := parseHex(before[len(before)-1:]); endsInHex {
			return 0, errHeader
		}
	}
	if begin < 0 || before[begin] == '$' {
		return len(before), nil
	}
	source, destination, complete := strings.Cut(before[begin+1:], ":")
	p.routed, p.source, p.destination = true, strings.TrimSpace(source), strings.TrimSpace(destination)
	if complete && p.isReply {
		p.from, complete = parseNodeID(p.source)
	}
	if !complete {
		return 0, errHeader
	}
	return begin, nil
}

func (p *packet) readFields(body string) error {
	const requestColons, replyColons = 5, 7
	var fields [replyColons]string
	colons := 0
	for ; colons < replyColons; colons++ {
		field, rest, found := strings.Cut(body, ":")
		if !found {
			break
		}
		fields[colons], body = strings.TrimSpace(field), rest
	}
	switch {
	case p.isReply && colons == replyColons:
		p.response = body
	case p.isReply && colons == replyColons-1 && fields[0] == cmdCount: // the manual's own example is a field short
		fields[5], fields[6], p.response = "", fields[5], body
	case !p.isReply && colons == requestColons:
		fields[5] = strings.TrimSpace(body)
	default:
		return errFieldCount
	}
	p.command, p.name, p.args = fields[0], fields[2], fields[4]
	var indexOK, seqOK, taskOK, statusOK bool
	p.index, indexOK = parseHexField(fields[1])
	p.seq, seqOK = parseHexField(fields[3])
	p.task, taskOK = parseHexField(fields[5])
	p.status, statusOK = parseStatus(fields[6])
	// The complaint about a damaged request may repeat its damaged fields.
	if statusOK && (indexOK && seqOK && taskOK || p.status.requestDamaged()) {
		return nil
	}
	return errNotHex
}
