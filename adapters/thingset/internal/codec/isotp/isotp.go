// Package isotp cuts messages into the data of classic CAN frames and joins them
// again, as ISO 15765-2 does without address bytes. Its users keep the time.
package isotp

import (
	"errors"
	"time"
)

// MaxMessage is what a first frame's 12 bits can announce.
const MaxMessage = 4095

// The kinds of frame, in place in its first byte.
const (
	kindSingle byte = iota << 4
	kindFirst
	kindConsecutive
	kindFlow

	lowBits = 0x0f
)

const frameBytes, firstBytes, laterBytes = 8, 6, 7

// Split returns the frames of a message of 1 to [MaxMessage] bytes, without padding.
// If there are several, each but the first needs the receiver's [Flow].
func Split(message []byte) [][]byte {
	size := len(message)
	if size <= laterBytes {
		return [][]byte{append([]byte{kindSingle | byte(size)}, message...)}
	}
	frames := [][]byte{append([]byte{kindFirst | byte(size>>8), byte(size)}, message[:firstBytes]...)}
	for at := firstBytes; at < size; at += laterBytes {
		frames = append(frames, append([]byte{kindConsecutive | byte(len(frames))&lowBits}, message[at:min(at+laterBytes, size)]...))
	}
	return frames
}

// FlowStatus is a receiver's answer to a first frame, or to a whole block.
type FlowStatus byte

// The statuses. Any other ends the transfer, as TooLarge does.
const (
	GoOn FlowStatus = iota
	Wait
	TooLarge
)

// Frame returns a flow control with this status, which asks for neither blocks nor gaps.
func (s FlowStatus) Frame() []byte { return []byte{kindFlow | byte(s), 0, 0} }

// Flow is a flow control.
type Flow struct {
	Status FlowStatus
	// Block is how many frames may follow before the next flow control; 0 means all.
	Block int
	// Gap is the least time between two of them.
	Gap time.Duration
}

// ParseFlow reads a frame as a flow control, if it is one.
func ParseFlow(data []byte) (Flow, bool) {
	if len(data) < 3 || data[0]&^lowBits != kindFlow {
		return Flow{}, false
	}
	const longestGap = 0x7f // also stands for the reserved codes
	flow := Flow{Status: FlowStatus(data[0] & lowBits), Block: int(data[1]), Gap: time.Duration(min(data[2], longestGap)) * time.Millisecond}
	if 0xf1 <= data[2] && data[2] <= 0xf9 {
		flow.Gap = time.Duration(data[2]&lowBits) * 100 * time.Microsecond
	}
	return flow, true
}

// The ways in which a message is lost.
var (
	ErrTooLong      = errors.New("a response announces more than 4,095 bytes")
	ErrMissingFrame = errors.New("a frame of a response is missing")
	ErrUnfinished   = errors.New("a response stopped half way")
	ErrMalformed    = errors.New("a frame is not ISO-TP on classic CAN")
)

// Receiver joins the frames of one sender. The zero value is ready to use.
type Receiver struct {
	message []byte
	// missing is how many bytes are still to come, and next the number of their first frame.
	missing int
	next    byte
}

// Progress is what a frame has done.
type Progress struct {
	// Message is set if the frame has completed one. It is valid until the next Feed.
	Message []byte
	// Began means that the sender now waits for a flow control.
	Began bool
	// Advanced means that the frame was a part of a message.
	Advanced bool
	// Lost says why a message is gone. It may be the one before.
	Lost error
}

// Abandon forgets the message under way. It returns [ErrUnfinished] if there was one.
func (r *Receiver) Abandon() error {
	if r.missing == 0 {
		return nil
	}
	r.missing = 0
	return ErrUnfinished
}

// Feed takes a frame's data, which may be padded.
func (r *Receiver) Feed(data []byte) Progress {
	if len(data) == 0 {
		return Progress{Lost: ErrMalformed}
	}
	switch low := int(data[0] & lowBits); data[0] &^ lowBits {
	case kindSingle:
		if low == 0 || low >= len(data) {
			return Progress{Lost: ErrMalformed}
		}
		r.message = append(r.message[:0], data[1:1+low]...)
		return Progress{Message: r.message, Advanced: true, Lost: r.Abandon()}
	case kindFirst:
		return r.begin(low, data)
	case kindConsecutive:
		return r.extend(byte(low), data[1:])
	default:
		return Progress{Lost: ErrMalformed}
	}
}

func (r *Receiver) begin(highBits int, data []byte) Progress {
	before := r.Abandon()
	if len(data) != frameBytes {
		return Progress{Lost: ErrMalformed}
	}
	switch size := highBits<<8 | int(data[1]); {
	case size == 0: // a length of 32 bits follows
		return Progress{Lost: ErrTooLong}
	case size <= laterBytes:
		return Progress{Lost: ErrMalformed}
	default:
		r.message, r.missing, r.next = append(r.message[:0], data[2:]...), size-firstBytes, 1
		return Progress{Began: true, Advanced: true, Lost: before}
	}
}

func (r *Receiver) extend(number byte, part []byte) Progress {
	wanted := min(r.missing, laterBytes)
	switch {
	case r.missing == 0: // the rest of a message that is already lost
		return Progress{}
	case number != r.next || len(part) < wanted:
		r.missing = 0
		return Progress{Lost: ErrMissingFrame}
	}
	r.message, r.next = append(r.message, part[:wanted]...), (r.next+1)&lowBits
	if r.missing -= wanted; r.missing > 0 {
		return Progress{Advanced: true}
	}
	return Progress{Message: r.message, Advanced: true}
}
