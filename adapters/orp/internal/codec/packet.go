// Package codec turns the bytes of the Octave Resource Protocol into packets and
// back. It does no I/O, and knows nothing of points.
//
// Incoming bytes go through a [Framing], whose packets [Parse] decodes;
// [ResolvePath] and [ParseValue] read their fields. An outgoing packet is made
// with a [Builder] and wrapped by the same framing.
package codec

import (
	"bytes"
	"time"
)

// The sizes of a packet.
const (
	HeaderBytes  = 4
	MaxDataBytes = 50_000
	// maxPacketBytes leaves room beside the data for a header and every other field.
	maxPacketBytes = MaxDataBytes + 256
)

// The packet types. A response has its request's letter in the other case.
const (
	CreateInput   = 'I'
	CreateOutput  = 'O'
	DeleteRequest = 'D'
	AddHandler    = 'H'
	RemoveHandler = 'K'
	PushRequest   = 'P'
	GetRequest    = 'G'
	CreateSensor  = 'S'
	RemoveSensor  = 'R'
	SetExample    = 'E'
	HandlerCall   = 'c'
	HandlerAck    = 'C'
	SensorCall    = 'b'
	SensorAck     = 'B'
	Syn           = 'Y'
	SynAck        = 'y'
	SyncAck       = 'z'
	FileControl   = 'L'
	ControlAck    = 'l'
	FileData      = 'T'
	DataAck       = 't'
	UnknownReply  = '?'
)

// The events in byte 1 of a file control packet.
const (
	EventInfo = '0' + iota
	EventReady
	EventPending
	EventStart
	EventSuspend
	EventResume
	EventComplete
	EventAbort
)

// IsSync reports whether a packet type belongs to the sync handshake.
func IsSync(kind byte) bool { return kind == Syn || kind == SynAck || kind == SyncAck }

// ResponseTo returns the packet type that answers a request.
func ResponseTo(kind byte) byte { return kind ^ ('a' - 'A') }

// Packet is a decoded packet. Its slices share the frame's memory, and are nil
// for fields that are absent.
type Packet struct {
	Kind byte
	// Detail is the data type, status, version or file event, depending on Kind.
	Detail   byte
	Sequence [2]byte
	// Expanded means that the sequence was UTF-8 encoded, and so took more than two bytes.
	Expanded bool

	Path, Units, Data []byte
	Time              time.Time // zero means now
	MTU               int
	HasMTU            bool
}

// Parse decodes a packet of at least [HeaderBytes] bytes. The header is good even
// if the fields are refused. afterExpanded is the previous packet's Expanded.
func Parse(raw []byte, afterExpanded bool) (Packet, *Refusal) {
	p := Packet{Kind: raw[0], Detail: raw[1], Sequence: [2]byte(raw[2:])}
	stray := strayBytes(raw, afterExpanded)
	p.Expanded = stray > 0
	var seen ['Z' - 'A' + 1]bool
	for rest := raw[HeaderBytes+stray:]; len(rest) > 0; {
		if rest[0] == 'D' {
			p.Data = rest[1:]
			break
		}
		var field []byte
		if field, rest, _ = bytes.Cut(rest, []byte{','}); len(field) == 0 {
			continue
		}
		letter := field[0]
		if letter < 'A' || letter > 'Z' {
			return p, Refuse(StatusFormatError, "a field does not start with a capital letter")
		} else if seen[letter-'A'] {
			return p, Refuse(StatusFormatError, "the field %c is given twice", letter)
		}
		seen[letter-'A'] = true
		if refused := p.setField(letter, field[1:]); refused != nil {
			return p, refused
		}
	}
	return p, nil
}

func (p *Packet) setField(letter byte, text []byte) *Refusal {
	switch letter {
	case 'P':
		p.Path = text
	case 'U':
		p.Units = text
	case 'T':
		var ok bool
		if p.Time, ok = parseTime(text); !ok {
			return Refuse(StatusFormatError, "the time is not Unix seconds with at most 11 digits and 6 decimals")
		}
	case 'M':
		mtu, ok := parseDigits(text, 9)
		if !ok {
			return Refuse(StatusFormatError, "the MTU is not a whole number")
		}
		p.MTU, p.HasMTU = int(mtu), true
	}
	return nil
}

// strayBytes returns how far the sequence overflows the header. The vendor's
// Python client encodes it as UTF-8, so each byte from 0x80 up becomes two.
func strayBytes(raw []byte, afterExpanded bool) int {
	pairAt := func(i int) bool { return i+1 < len(raw) && raw[i]&0xfe == 0xc2 && raw[i+1]&0xc0 == 0x80 }
	rest := raw[HeaderBytes:]
	switch {
	case pairAt(3):
		return 1
	case !pairAt(2) || len(rest) == 0 || raw[0] == FileControl || raw[0] == FileData:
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
