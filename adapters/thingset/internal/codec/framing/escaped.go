package framing

import (
	"bytes"

	"edgebridge/adapters/thingset/internal/codec"
)

const escapeByte = 0xce

// These bytes stand for each other after escapeByte.
var escapedBytes, escapeCodes = []byte{'\n', '\r', escapeByte}, []byte{0xca, 0xcd, 0xcf}

// Escape frames a message as the vendor does on Bluetooth. The line end in front
// clears whatever is in the device's buffer.
func Escape(message []byte) []byte {
	frame := append(make([]byte, 0, len(message)+8), '\n')
	for _, b := range message {
		if at := bytes.IndexByte(escapedBytes, b); at >= 0 {
			frame = append(frame, escapeByte, escapeCodes[at])
		} else {
			frame = append(frame, b)
		}
	}
	return append(frame, '\n')
}

// AppendUnescaped appends the message in a frame to dst.
func AppendUnescaped(dst, frame []byte) (message []byte, ok bool) {
	for i := 0; i < len(frame); i++ {
		switch b := frame[i]; b {
		case '\r', '\n':
		case escapeByte:
			i++
			if i == len(frame) || bytes.IndexByte(escapeCodes, frame[i]) < 0 {
				return dst, false
			}
			dst = append(dst, escapedBytes[bytes.IndexByte(escapeCodes, frame[i])])
		default:
			dst = append(dst, b)
		}
	}
	return dst, true
}

// MaxEscapedBytes is the longest line that can hold a message: one with every byte escaped.
const MaxEscapedBytes = 2 * codec.MaxMessageBytes

// Escaped reads a stream made by [Escape], which the caller splits into lines.
type Escaped struct {
	sink      Sink
	unescaped []byte
}

// NewEscaped returns a reader that passes what it finds to sink.
func NewEscaped(sink Sink) *Escaped { return &Escaped{sink: sink} }

// Line takes one line, without its end.
func (f *Escaped) Line(line []byte) {
	var ok bool
	switch f.unescaped, ok = AppendUnescaped(f.unescaped[:0], line); {
	case !ok || len(f.unescaped) > codec.MaxMessageBytes:
		f.sink.Damaged(line, codec.BinaryMessage{}, codec.FaultFraming)
	case len(f.unescaped) == 0:
	case codec.IsText(f.unescaped[0]):
		f.sink.Line(f.unescaped)
	default:
		if m, fault := codec.DecodeWhole(f.unescaped, f.sink.Layout()); fault != "" {
			f.sink.Damaged(f.unescaped, m, fault)
		} else {
			f.sink.Message(f.unescaped, m)
		}
	}
}

// TooLong notes a line that was skipped for being longer than [MaxEscapedBytes].
func (f *Escaped) TooLong() { f.sink.Damaged(nil, codec.BinaryMessage{}, codec.FaultFraming) }
