package framing

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
)

// resyncPause is the gap after which a reader that is out of sync expects a new message.
const resyncPause = 20 * time.Millisecond

var errImplausible = errors.New("the message is well formed, but seems to be made of parts of others")

// Plain splits a stream of messages that only their CBOR delimits.
//
// Nothing marks a start, so after a fault almost any byte could pass for a
// response. The reader is then out of sync, and skips all input until the line
// pauses or a report comes that noise is most unlikely to imitate.
type Plain struct {
	sink    Sink
	timeout time.Duration
	now     func() time.Time

	pending               []byte
	pendingSince, lastFed time.Time
	outOfSync             bool
}

// NewPlain returns a reader that passes what it finds to sink. A message may take
// timeout as a whole, a response five times that, and stall for half of it, by the clock now.
func NewPlain(sink Sink, timeout time.Duration, now func() time.Time) *Plain {
	return &Plain{sink: sink, timeout: timeout, now: now}
}

// Feed takes the next bytes of the stream.
func (f *Plain) Feed(data []byte) {
	now := f.now()
	if pause := now.Sub(f.lastFed); pause > f.timeout/2 || f.outOfSync && pause > resyncPause {
		f.split(true)
		f.outOfSync = false
	} else if now.Sub(f.pendingSince) > f.longestWait() {
		f.split(true)
	}
	waiting := len(f.pending)
	f.pending = append(f.pending, data...)
	if used := f.split(false); waiting == 0 || used > 0 {
		f.pendingSince = now
	}
	f.lastFed = f.now() // the time that the sink took is no pause on the line
}

// longestWait is short for a report, because a damaged length holds back all behind it.
func (f *Plain) longestWait() time.Duration {
	const firstStatus, timeoutsForAResponse = 0x80, 5
	if len(f.pending) > 0 && f.pending[0] >= firstStatus {
		return timeoutsForAResponse * f.timeout
	}
	return f.timeout
}

// split delivers all that is whole, and returns how many bytes it used. If
// final, no more bytes will complete the rest.
func (f *Plain) split(final bool) (used int) {
	for used < len(f.pending) {
		rest := f.pending[used:]
		size := f.next(rest[:min(len(rest), 2*codec.MaxMessageBytes)], final || len(rest) > codec.MaxMessageBytes)
		if size == 0 {
			break
		}
		used += size
	}
	f.pending = slices.Delete(f.pending, 0, used)
	return used
}

// next deals with the start of data and returns its size, or 0 to wait for more.
func (f *Plain) next(data []byte, final bool) int {
	if f.outOfSync && data[0] != codec.CodeReport {
		if at := bytes.IndexByte(data, codec.CodeReport); at > 0 {
			return at
		}
		return len(data)
	}
	if codec.IsText(data[0]) {
		size, err := measureLine(data)
		if err != nil {
			return f.skip(data, codec.BinaryMessage{}, err, final)
		}
		f.sink.Line(bytes.TrimRight(data[:size], "\r\n"))
		return size
	}
	m, rest, err := codec.DecodeBinary(data, f.sink.Layout())
	if err == nil {
		err = f.checkFollowing(rest)
	}
	size := len(data) - len(rest)
	if err == nil && (size > codec.MaxMessageBytes || containsNextReport(m) || f.outOfSync && !isUnlikeNoise(m)) {
		err = errImplausible
	}
	if err != nil {
		return f.skip(data, m, err, final)
	}
	f.outOfSync = false
	f.sink.Message(data[:size], m)
	return size
}

// skip counts one fault for each loss of sync, and moves on by one byte: a cut
// message may seem to extend over whole ones that follow it.
func (f *Plain) skip(data []byte, start codec.BinaryMessage, err error, final bool) int {
	if errors.Is(err, codec.ErrCut) && !final {
		return 0
	}
	if !f.outOfSync {
		f.outOfSync = true
		f.sink.Damaged(data, start, codec.FaultOf(err))
	}
	return 1
}

// checkFollowing looks at what has arrived behind a message. One that was cut ends
// inside the next, so that its last value is wrong and nonsense follows it.
func (f *Plain) checkFollowing(rest []byte) (err error) {
	switch {
	case len(rest) == 0 || rest[0] == codec.CodeReport:
	case codec.IsText(rest[0]):
		_, err = measureLine(rest)
	default:
		_, _, err = codec.DecodeBinary(rest, f.sink.Layout())
	}
	if errors.Is(err, codec.ErrNoMessage) {
		return errImplausible
	}
	return err
}

// measureLine returns the size of the line of ASCII at the start of data.
func measureLine(data []byte) (int, error) {
	for i, b := range data {
		if b == '\n' {
			return i + 1, nil
		} else if !codec.IsText(b) {
			return 0, codec.ErrNoMessage
		}
	}
	return 0, codec.ErrCut
}

// isUnlikeNoise reports whether a report has so much structure that noise is unlikely to form it.
func isUnlikeNoise(m codec.BinaryMessage) bool {
	parts := len(m.Payload.Children)
	if m.Endpoint.Kind != codec.KindAbsent {
		parts++
	}
	return m.Payload.Kind == codec.KindObject && parts >= 2
}

// containsNextReport reports whether a report has an id with a map as its value. That
// is what the next report looks like from inside one that lacks a byte.
func containsNextReport(m codec.BinaryMessage) bool {
	return !m.IsResponse && slices.ContainsFunc(m.Payload.Children, func(member codec.Value) bool { return member.HasID && member.Kind == codec.KindObject })
}
