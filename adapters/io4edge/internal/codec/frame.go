package codec

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

const (
	// HeaderSize is the bytes of a frame before its payload: the magic and the length.
	HeaderSize = 6
	maxPayload = 1 << 20
)

var magic = []byte{0xfe, 0xed}

// Frame returns the payload with its header.
func Frame(payload []byte) []byte {
	framed := append(make([]byte, 0, HeaderSize+len(payload)), magic...)
	return append(binary.LittleEndian.AppendUint32(framed, uint32(len(payload))), payload...)
}

// FrameSize returns the size of the frame that starts data, or that of a header
// if data is too short to tell.
func FrameSize(data []byte) (int, error) {
	if start := data[:min(len(data), len(magic))]; !bytes.HasPrefix(magic, start) {
		return 0, InputError{Framing: true, Cause: fmt.Sprintf("the device sent a frame that starts with % X where the magic FE ED is expected", start)}
	}
	if len(data) < HeaderSize {
		return HeaderSize, nil
	}
	length := binary.LittleEndian.Uint32(data[len(magic):])
	if length > maxPayload {
		return 0, InputError{Framing: true, Cause: fmt.Sprintf("the device announced a frame of %d bytes, above the limit of 1 MiB", length)}
	}
	return HeaderSize + int(length), nil
}

// Splitter cuts a byte stream into frames. It copies only those that span two reads.
type Splitter struct {
	partial []byte
}

// Feed passes each whole frame to take. With an error it returns the bytes at fault.
func (s *Splitter) Feed(data []byte, take func(frame []byte) error) (bad []byte, err error) {
	for len(data) > 0 {
		next := data
		if len(s.partial) > 0 {
			size, _ := FrameSize(s.partial) // this header was checked when it was stored
			missing := min(size-len(s.partial), len(data))
			s.partial, data = append(s.partial, data[:missing]...), data[missing:]
			next = s.partial
		}
		size, err := FrameSize(next)
		switch {
		case err != nil:
			return next, err
		case len(s.partial) > 0 && size > len(next):
			continue
		case len(s.partial) > 0:
			s.partial = s.partial[:0]
		case size > len(next):
			s.partial = append(s.partial, next...)
			return nil, nil
		default:
			data = data[size:]
		}
		if err := take(next[:size]); err != nil {
			return next[:size], err
		}
	}
	return nil, nil
}
