package thingset

import (
	"bytes"
	"errors"
	"slices"
	"time"
)

// resyncPause is the gap after which a reader that has lost its place expects a new message.
const resyncPause = 20 * time.Millisecond

// plainFraming splits a stream of messages that only their CBOR delimits.
//
// Nothing marks a start, so after a fault almost any byte could pass for a
// response. The reader is then lost, and believes nothing until the line pauses
// or a report comes that noise is most unlikely to imitate.
type plainFraming struct {
	sink frameSink
	// timeout is how long a whole message may take; half of it, how long it may stall.
	timeout time.Duration
	now     func() time.Time

	pending               []byte
	pendingSince, lastFed time.Time
	lost                  bool
}

func (f *plainFraming) feed(data []byte) {
	now := f.now()
	if pause := now.Sub(f.lastFed); pause > f.timeout/2 || f.lost && pause > resyncPause {
		f.split(true)
		f.lost = false
	} else if now.Sub(f.pendingSince) > f.timeout {
		f.split(true)
	}
	waiting := len(f.pending)
	f.pending = append(f.pending, data...)
	if used := f.split(false); waiting == 0 || used > 0 {
		f.pendingSince = now
	}
	f.lastFed = f.now() // the time that the sink took is no pause on the line
}

// split delivers all that is whole, and returns how many bytes it used. If
// final, no more bytes will complete the rest.
func (f *plainFraming) split(final bool) (used int) {
	for used < len(f.pending) {
		rest := f.pending[used:]
		size := f.next(rest[:min(len(rest), 2*maxMessageBytes)], final || len(rest) > maxMessageBytes)
		if size == 0 {
			break
		}
		used += size
	}
	f.pending = slices.Delete(f.pending, 0, used)
	return used
}

// next deals with the start of data and returns its size, or 0 to wait for more.
func (f *plainFraming) next(data []byte, final bool) int {
	if f.lost && data[0] != codeReport {
		if at := bytes.IndexByte(data, codeReport); at > 0 {
			return at
		}
		return len(data)
	}
	if isText(data[0]) {
		size, err := measureLine(data)
		if err != nil {
			return f.skip(data, binaryMessage{}, err, final)
		}
		f.sink.line(bytes.TrimRight(data[:size], "\r\n"))
		return size
	}
	m, rest, err := decodeBinary(data, f.sink.layout())
	if err == nil {
		err = f.checkSequel(rest)
	}
	size := len(data) - len(rest)
	if err == nil && (size > maxMessageBytes || m.holdsAnother() || f.lost && !m.unmistakable()) {
		err = errNotCBOR
	}
	if err != nil {
		return f.skip(data, m, err, final)
	}
	f.lost = false
	f.sink.message(data[:size], m)
	return size
}

// skip counts one fault for each loss of place, and moves on by one byte: a cut
// message may have swallowed whole ones.
func (f *plainFraming) skip(data []byte, start binaryMessage, err error, final bool) int {
	if errors.Is(err, errCut) && !final {
		return 0
	}
	if !f.lost {
		f.lost = true
		f.sink.spoiled(data, start, faultOf(err))
	}
	return 1
}

// checkSequel looks at what has arrived behind a message. One that was cut ends
// inside the next, so that its last value is wrong and nonsense follows it.
func (f *plainFraming) checkSequel(rest []byte) (err error) {
	switch {
	case len(rest) == 0 || rest[0] == codeReport:
	case isText(rest[0]):
		_, err = measureLine(rest)
	default:
		_, _, err = decodeBinary(rest, f.sink.layout())
	}
	if errors.Is(err, errNoMessage) {
		return errNotCBOR
	}
	return err
}

// measureLine returns the size of the line of ASCII at the start of data.
func measureLine(data []byte) (int, error) {
	for i, b := range data {
		if b == '\n' {
			return i + 1, nil
		} else if !isText(b) {
			return 0, errNoMessage
		}
	}
	return 0, errCut
}

// unmistakable reports whether a report has enough structure to be believed amid noise.
func (m *binaryMessage) unmistakable() bool {
	parts := len(m.payload.children)
	if m.endpoint.kind != kindAbsent {
		parts++
	}
	return m.payload.kind == kindObject && parts >= 2
}

// holdsAnother reports whether a report has an id with a map as its value. That
// is what the next report looks like from inside one that lacks a byte.
func (m *binaryMessage) holdsAnother() bool {
	return !m.isResponse && slices.ContainsFunc(m.payload.children, func(member node) bool { return member.hasID && member.kind == kindObject })
}
