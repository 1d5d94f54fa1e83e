package spool

import (
	"slices"
	"time"
)

// Lane is one of the spool's two queues. Order is kept within a lane.
type Lane int

// The lanes. Streams give way when space runs out.
const (
	Readings Lane = iota // states and events
	Streams
	lanes
)

// segmentBytes is the size at which a segment is closed.
const segmentBytes = 60 << 10

// segment is a run of messages that is stored, loaded and dropped as one.
type segment struct {
	id   uint64
	born time.Time // when its first message was queued
	data []byte
	// count is the number of messages not yet acknowledged; they start at ackedTo.
	count   int
	ackedTo int
	sentTo  int
	// sealed means that nothing more may be appended.
	sealed bool
	// storing is set while the keeper reads data without the lock.
	storing bool
	// cost is what the segment takes on disk, or 0 if it is not there.
	cost int64
	gone bool
}

// lane holds its segments in three parts, oldest first: head in memory and being
// sent, then those that are only on disk, then tail in memory. The middle part
// is only counted, so a long outage costs no memory.
type lane struct {
	head, tail []*segment
	// sending is the index in head of the first segment with unsent messages.
	sending int

	onDisk       int // segments in the middle part
	diskMessages int
	diskBorn     time.Time // of the oldest of them
	// cursor is the highest id that has left the middle part or the tail.
	cursor uint64

	messages int // unacknowledged, in all parts
	inFlight int
}

// nextUnsent returns the segment to send from, or nil if there is none in memory.
func (l *lane) nextUnsent() *segment {
	if l.sending == len(l.head) {
		if l.onDisk > 0 || len(l.tail) == 0 {
			return nil
		}
		next := l.tail[0]
		next.sealed, l.cursor = true, next.id
		l.head, l.tail = append(l.head, next), slices.Delete(l.tail, 0, 1)
	}
	return l.head[l.sending]
}

// unsentBytes is how much is ready in head.
func (l *lane) unsentBytes() (n int) {
	for _, s := range l.head[l.sending:] {
		n += len(s.data) - s.sentTo
	}
	return n
}

// firstIdle returns the index in head of the oldest segment with nothing in flight.
func (l *lane) firstIdle() int {
	if l.sending < len(l.head) && l.head[l.sending].sentTo > l.head[l.sending].ackedTo {
		return l.sending + 1
	}
	return l.sending
}

func (l *lane) oldest() time.Time {
	switch {
	case len(l.head) > 0:
		return l.head[0].born
	case l.onDisk > 0:
		return l.diskBorn
	case len(l.tail) > 0:
		return l.tail[0].born
	default:
		return time.Time{}
	}
}
