package orp

import (
	"bytes"
	"strconv"
	"time"
)

const (
	headerBytes  = 4
	maxDataBytes = 50_000
	// maxPacketBytes leaves room beside the data for a header and every other field.
	maxPacketBytes = maxDataBytes + 256
)

// The packet types. A response has its request's letter in the other case.
const (
	createInput   = 'I'
	createOutput  = 'O'
	deleteRequest = 'D'
	addHandler    = 'H'
	removeHandler = 'K'
	pushRequest   = 'P'
	getRequest    = 'G'
	createSensor  = 'S'
	removeSensor  = 'R'
	setExample    = 'E'
	handlerCall   = 'c'
	handlerAck    = 'C'
	sensorCall    = 'b'
	sensorAck     = 'B'
	syn           = 'Y'
	synAck        = 'y'
	syncAck       = 'z'
	fileControl   = 'L'
	controlAck    = 'l'
	fileData      = 'T'
	dataAck       = 't'
	unknownReply  = '?'
)

func responseTo(kind byte) byte { return kind ^ ('a' - 'A') }

// packet is a decoded packet. Its slices share the frame's memory, and are nil
// for fields that are absent.
type packet struct {
	kind byte
	// detail is the data type, status, version or file event, by kind.
	detail   byte
	sequence [2]byte
	// expanded means that the sequence was UTF-8 encoded, and so overflowed its place.
	expanded bool

	path, units, data []byte
	time              time.Time // zero means now
	mtu               int
	hasMTU            bool
}

// parsePacket decodes at least headerBytes bytes. The header is good even if the
// fields are refused. afterExpanded is the previous packet's expanded.
func parsePacket(raw []byte, afterExpanded bool) (packet, *refusal) {
	p := packet{kind: raw[0], detail: raw[1], sequence: [2]byte(raw[2:])}
	stray := strayBytes(raw, afterExpanded)
	p.expanded = stray > 0
	var seen ['Z' - 'A' + 1]bool
	for rest := raw[headerBytes+stray:]; len(rest) > 0; {
		if rest[0] == 'D' {
			p.data = rest[1:]
			break
		}
		var field []byte
		if field, rest, _ = bytes.Cut(rest, []byte{','}); len(field) == 0 {
			continue
		}
		letter := field[0]
		if letter < 'A' || letter > 'Z' {
			return p, refuse(statusFormatError, "a field does not start with a capital letter")
		} else if seen[letter-'A'] {
			return p, refuse(statusFormatError, "the field %c is given twice", letter)
		}
		seen[letter-'A'] = true
		if refused := p.setField(letter, field[1:]); refused != nil {
			return p, refused
		}
	}
	return p, nil
}

func (p *packet) setField(letter byte, text []byte) *refusal {
	switch letter {
	case 'P':
		p.path = text
	case 'U':
		p.units = text
	case 'T':
		var ok bool
		if p.time, ok = parseTime(text); !ok {
			return refuse(statusFormatError, "the time is not Unix seconds with at most 11 digits and 6 decimals")
		}
	case 'M':
		mtu, ok := parseDigits(text, 9)
		if !ok {
			return refuse(statusFormatError, "the MTU is not a whole number")
		}
		p.mtu, p.hasMTU = int(mtu), true
	}
	return nil
}

// strayBytes returns how far the sequence overflows the header. The vendor's
// Python client encodes it as UTF-8, so each byte from 0x80 up becomes two.
func strayBytes(raw []byte, afterExpanded bool) int {
	pairAt := func(i int) bool { return i+1 < len(raw) && raw[i]&0xfe == 0xc2 && raw[i+1]&0xc0 == 0x80 }
	rest := raw[headerBytes:]
	switch {
	case pairAt(3):
		return 1
	case !pairAt(2) || len(rest) == 0 || raw[0] == fileControl || raw[0] == fileData:
		return 0
	case pairAt(4):
		return 2
	case len(rest) == 1:
		return 1
	case rest[1] != 'P': // that client always starts with the path
		return 0
	case (rest[0] == 'P' || rest[0] == 'U' || rest[0] == 'D') && !afterExpanded:
		return 0 // another client's field whose text starts with P
	default:
		return 1
	}
}

func parseDigits(text []byte, most int) (n int64, ok bool) {
	if len(text) == 0 || len(text) > most {
		return 0, false
	}
	for _, digit := range text {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = n*10 + int64(digit-'0')
	}
	return n, true
}

func parseTime(text []byte) (time.Time, bool) {
	const wholeDigits, decimals = 11, 6
	whole, fraction, _ := bytes.Cut(text, []byte{'.'})
	seconds, ok := parseDigits(whole, wholeDigits)
	var micros int64
	if ok && len(fraction) > 0 {
		micros, ok = parseDigits(fraction, decimals)
		for range decimals - len(fraction) {
			micros *= 10
		}
	}
	if !ok || seconds == 0 && micros == 0 {
		return time.Time{}, ok
	}
	return time.Unix(seconds, micros*1000), true
}

// draft is a packet being written.
type draft []byte

func newDraft(buffer []byte, kind, detail byte, sequence [2]byte) draft {
	return append(buffer[:0], kind, detail, sequence[0], sequence[1])
}

func (d draft) text(letter byte, text string) draft {
	if len(d) > headerBytes {
		d = append(d, ',')
	}
	return append(append(d, letter), text...)
}

func (d draft) number(letter byte, n int64) draft {
	return strconv.AppendInt(d.text(letter, ""), n, 10)
}

func (d draft) time(at time.Time) draft {
	// The leading 1 keeps the fraction's zeros, and then gives its place to the point.
	d = strconv.AppendInt(d.number('T', max(at.Unix(), 0)), int64(1e6+at.Nanosecond()/1000), 10)
	d[len(d)-len("1000000")] = '.'
	return d
}

// value ends the packet with a resource's value. A trigger has none.
func (d draft) value(v datum) draft {
	if v.kind == typeTrigger {
		return d
	}
	return d.text('D', v.wireText())
}
