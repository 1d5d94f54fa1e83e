// Package can is the byte stream of a CAN link: one line of slcan (Lawicel) for each
// frame. A USB stick sends that itself, and a SocketCAN link is translated to it, so
// an adapter sees no difference. The package does no I/O.
package can

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
)

// DefaultBitrate is that of a stick unless another is configured.
const DefaultBitrate = 500_000

// Bitrates returns the rates that a stick can be set to. A rate's index is its code.
func Bitrates() []int {
	return []int{10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 800_000, 1_000_000}
}

// CheckBitrate refuses a rate that no stick can be set to.
func CheckBitrate(bitrate int) error {
	if !slices.Contains(Bitrates(), bitrate) {
		return errors.New("must be 10000, 20000, 50000, 100000, 125000, 250000, 500000, 800000 or 1000000")
	}
	return nil
}

const (
	// MaxID is the highest id of 29 bits.
	MaxID = 1<<29 - 1
	// MaxData is what a classic frame holds.
	MaxData = 8
	// MaxFrameLine is the most that [Frame.AppendLine] appends.
	MaxFrameLine = frameHead + 2*MaxData + 1
	// OverrunLine says that frames were lost, as the sticks that Linux knows put it.
	OverrunLine = "e1o\r"

	frameHead = len("T000000000")
	// maxLine has room for a CAN FD frame with its time stamp.
	maxLine = 160
	bell    = 0x07
)

// ErrBusOff means that the controller has left the bus after too many errors.
var ErrBusOff = errors.New("the CAN controller is bus-off; check the bit rate, the wiring and the 120 Ω at both ends")

// Frame is a classic data frame with a 29-bit id.
type Frame struct {
	ID   uint32
	Data []byte
}

// AppendLine appends the frame as a line.
func (f Frame) AppendLine(line []byte) []byte {
	const digits = "0123456789ABCDEF"
	line = append(line, 'T')
	for shift := 28; shift >= 0; shift -= 4 {
		line = append(line, digits[f.ID>>shift&0xf])
	}
	line = append(line, digits[len(f.Data)])
	for _, b := range f.Data {
		line = append(line, digits[b>>4], digits[b&0xf])
	}
	return append(line, '\r')
}

// Reader finds the frames in a stream, in bounded memory. It skips a stick's answers
// to commands, and 11-bit, remote and FD frames.
type Reader struct {
	// Frame gets each frame. Its data is valid only during the call.
	Frame func(Frame)
	// Lost, if set, is called where frames may be missing: at a line that makes no
	// sense, or, with overrun, where the controller says so.
	Lost func(overrun bool)

	partial  []byte
	skipping bool
	data     [MaxData]byte
}

// Feed takes the next bytes of the stream. Its only error is [ErrBusOff].
func (r *Reader) Feed(data []byte) error {
	for len(data) > 0 {
		end := slices.IndexFunc(data, func(b byte) bool { return b == '\r' || b == '\n' || b == bell })
		piece, complete := data, end >= 0
		if data = nil; complete {
			piece, data = piece[:end], piece[end+1:]
		}
		switch {
		case r.skipping:
		case len(r.partial)+len(piece) > maxLine:
			r.skipping, r.partial = true, r.partial[:0]
			r.lost(false)
		case !complete:
			r.partial = append(r.partial, piece...)
		default:
			if len(r.partial) > 0 {
				piece = append(r.partial, piece...)
				r.partial = piece[:0]
			}
			if err := r.line(piece); err != nil {
				return err
			}
		}
		r.skipping = r.skipping && !complete
	}
	return nil
}

func (r *Reader) lost(overrun bool) {
	if r.Lost != nil {
		r.Lost(overrun)
	}
}

func (r *Reader) line(line []byte) error {
	switch {
	case len(line) == 0:
	case line[0] == 'T' || line[0] == 'x':
		if frame, ok := r.parse(line); ok {
			r.Frame(frame)
		} else {
			r.lost(false)
		}
	case bytes.HasPrefix(line, []byte("sb")) && len(line) == len("sb256256"):
		return ErrBusOff
	case bytes.ContainsFunc(line, func(c rune) bool { return c < ' ' || c > '~' }):
		r.lost(false)
	case line[0] == 'e' && bytes.IndexByte(line, 'o') > 0:
		r.lost(true)
	case bytes.IndexByte([]byte("trRdDbBzZVvNFes"), line[0]) < 0:
		r.lost(false)
	}
	return nil
}

func (r *Reader) parse(line []byte) (Frame, bool) {
	const stampDigits = 4
	if len(line) < frameHead {
		return Frame{}, false
	}
	var id [4]byte
	_, err := hex.Decode(id[:], line[1:frameHead-1])
	size, digits := int(line[frameHead-1]-'0'), line[frameHead:]
	if err != nil || size > MaxData || len(digits) != 2*size && len(digits) != 2*size+stampDigits {
		return Frame{}, false
	}
	_, err = hex.Decode(r.data[:], digits[:2*size])
	frame := Frame{ID: binary.BigEndian.Uint32(id[:]), Data: r.data[:size]}
	return frame, err == nil && frame.ID <= MaxID
}
