// Package codec turns the lines of the Remote Access Protocol into packets, and
// requests into lines. It does no I/O, and knows nothing of points.
//
// [DecodeLine] gives a [Packet]. Its response is read according to the command:
// with [ParseObjectType], [ParseErrorRow], [ParseRouteRow] or one of the text
// functions. [Request.Encode] writes a line whose fields have passed [CheckField].
package codec

import (
	"errors"
	"strings"
)

// ErrComment is the error for a comment or an empty line, neither of which is a fault.
var ErrComment = errors.New("a comment or an empty line")

// The reasons why any other line is not a packet.
var (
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

// IsCRCError reports whether [DecodeLine] failed on a CRC that is missing, malformed or wrong.
func IsCRCError(err error) bool {
	return errors.Is(err, errWrongCRC) || errors.Is(err, errNoCRC) || errors.Is(err, errMalformedCRC)
}

// IsFieldError reports whether [DecodeLine] found an intact packet whose fields cannot be read.
func IsFieldError(err error) bool { return errors.Is(err, errFieldCount) || errors.Is(err, errNotHex) }

// Packet is one request or reply as it was received.
type Packet struct {
	// Text is the packet with its header, and Skipped what came before it on the line.
	Text, Skipped       string
	Routed, IsReply     bool
	source, destination string
	From                NodeID // the source of a routed reply
	Command, Name, Args string
	Index, Seq, Task    Number
	Status              Status
	Response, crc       string
}

// EndsParts reports whether p has the form of the empty packet that follows a reply's last part.
func (p Packet) EndsParts() bool { return p.Seq.Value == 0 && p.Response == "" }

// checksum is CRC-16/ARC.
func checksum(text string) uint16 { return checksumFrom(0, text) }

func checksumFrom(crc uint16, text string) uint16 {
	for i := range len(text) {
		crc ^= uint16(text[i])
		for range 8 {
			crc = crc>>1 ^ 0xA001&-(crc&1)
		}
	}
	return crc
}

// DecodeLine finds the packet in a line. It ends at the last "#", and starts at
// the first "$" from which it is valid, since a lost LF can join two lines.
func DecodeLine(line string) (Packet, error) {
	const maxStarts = 16 // each costs a CRC over the line
	line = strings.TrimRight(line, "\r\n ")
	start := strings.IndexAny(line, "$#")
	if rest := strings.TrimSpace(line); rest == "" || rest[0] == '#' {
		return Packet{}, ErrComment
	} else if start < 0 || line[start] == '#' {
		return Packet{}, errNotAPacket
	}
	p, firstErr := decodeAt(line, start)
	for tries, err := 1, firstErr; err != nil; tries++ {
		next := strings.IndexByte(line[start+1:], '$')
		if next < 0 || tries == maxStarts {
			return Packet{}, firstErr
		}
		start += 1 + next
		p, err = decodeAt(line, start)
	}
	return p, nil
}

func decodeAt(line string, start int) (p Packet, err error) {
	end := strings.LastIndexByte(line, '#')
	if end < start {
		return p, errNoEnd
	}
	sign := line[start+1]
	if sign != '+' && sign != '-' {
		return p, errNoSign
	}
	p.IsReply, p.crc = sign == '-', line[end+1:]
	begin, err := p.readHeader(line[:start])
	if err != nil {
		return p, err
	}
	p.Skipped, p.Text = line[:begin], line[begin:]
	switch crc, isHex := ParseHex(p.crc); {
	case p.crc == "" && p.IsReply:
		return p, errNoCRC
	case p.crc == "":
	case len(p.crc) != 4 || !isHex:
		return p, errMalformedCRC
	// The manual does not say whether the CRC covers the header.
	case uint16(crc) != checksum(line[start:end+1]) && (!p.Routed || uint16(crc) != checksum(line[begin:end+1])):
		return p, wrongCRCError{covered: line[start : end+1], received: uint16(crc)}
	}
	return p, p.readFields(line[start+2 : end])
}

// readHeader reads the routing header at the end of before, and returns where it begins.
func (p *Packet) readHeader(before string) (begin int, err error) {
	begin = strings.LastIndexAny(before, "&$")
	if begin < 0 && before != "" {
		// Hex before the "$" may be a header that lost its "&". Without it, the reply would count as the attached node's.
		if _, endsInHex := ParseHex(before[len(before)-1:]); endsInHex {
			return 0, errHeader
		}
	}
	if begin < 0 || before[begin] == '$' {
		return len(before), nil
	}
	source, destination, complete := strings.Cut(before[begin+1:], ":")
	p.Routed, p.source, p.destination = true, strings.TrimSpace(source), strings.TrimSpace(destination)
	if complete && p.IsReply {
		p.From, complete = ParseNodeID(p.source)
	}
	if !complete {
		return 0, errHeader
	}
	return begin, nil
}

func (p *Packet) readFields(body string) error {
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
	case p.IsReply && colons == replyColons:
		p.Response = body
	case p.IsReply && colons == replyColons-1 && fields[0] == CmdCount: // the manual's own example is a field short
		fields[5], fields[6], p.Response = "", fields[5], body
	case !p.IsReply && colons == requestColons:
		fields[5] = strings.TrimSpace(body)
	case !p.IsReply && colons == requestColons-1 && fields[0] == CmdCount: // that example itself
		fields[5] = strings.TrimSpace(body)
	default:
		return errFieldCount
	}
	p.Command, p.Name, p.Args = fields[0], fields[2], fields[4]
	var indexOK, seqOK, taskOK, statusOK bool
	p.Index, indexOK = parseNumber(fields[1])
	p.Seq, seqOK = parseNumber(fields[3])
	p.Task, taskOK = parseNumber(fields[5])
	p.Status, statusOK = parseStatus(fields[6])
	// The error reply to a damaged request may repeat its damaged fields.
	if statusOK && (indexOK && seqOK && taskOK || p.Status.RequestDamaged()) {
		return nil
	}
	return errNotHex
}
