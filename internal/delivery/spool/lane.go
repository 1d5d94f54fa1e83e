package spool

import (
	"slices"
	"sort"
	"time"
)

// Lane is one of the spool's queues. Order is kept within a lane.
type Lane int

// The lanes.
const (
	Readings Lane = iota // states and events
	Streams
	Parked // what the broker would not take, for another try
	lanes
)

// chunkBytes is the size at which a chunk is closed.
const chunkBytes = 60 << 10

// mostSpares is how many buffers of delivered chunks a lane keeps. Without them a
// fast stream costs as much in garbage collection as in encoding.
const mostSpares = 4

// chunk is a run of messages that is stored, loaded and dropped as one.
type chunk struct {
	seq   uint64
	count int
	// data is nil for messages that have been dropped and counted.
	data []byte
	// reusable is the buffer that data is in, unless the storer may be reading that.
	reusable []byte
	// queued is by the monotonic clock, and stamp by the wall clock of that moment.
	queued, stamp     time.Time
	taken, takenBytes int
	// sealed means that nothing more may be appended.
	sealed bool
	// unstored is the chunk's share of lane.unstored.
	unstored int
}

func (c *chunk) end() uint64   { return c.seq + uint64(c.count) }
func (c *chunk) dropped() bool { return c.data == nil }

// cutBefore removes the messages before seq.
func (c *chunk) cutBefore(seq uint64) {
	n := int(seq - c.seq)
	size := sizeOfFirst(c.data, n)
	c.seq, c.count, c.data = seq, c.count-n, c.data[size:]
	c.taken, c.takenBytes = max(c.taken-n, 0), max(c.takenBytes-size, 0)
}

// cutFrom removes the messages from seq on.
func (c *chunk) cutFrom(seq uint64) {
	c.count = int(seq - c.seq)
	c.data, c.sealed = c.data[:sizeOfFirst(c.data, c.count)], true
}

// lane numbers its messages: those before first are acknowledged, those before
// cursor are taken, and next is the next to be added.
type lane struct {
	first, cursor, next uint64
	// runStart is the first message of this process.
	runStart uint64
	// storedTo is the first message that the disk has not had, and storedFirst is first as the disk has it.
	storedTo, storedFirst uint64
	mark                  uint64

	// chunks are what is in memory, in order. What lies between them is only on
	// disk, so a long outage costs no memory.
	chunks []*chunk
	// at is the index of the first chunk that is not wholly taken.
	at       int
	dropped  int // messages in dropped chunks
	unstored int // bytes
	gathered int // see Position
	spares   [][]byte
}

func (l *lane) messages() int { return int(l.next-l.first) - l.dropped }

func (l *lane) add(data []byte, count int, stamp time.Time) {
	var open *chunk
	if last := len(l.chunks) - 1; last >= 0 && !l.chunks[last].sealed {
		open = l.chunks[last]
	}
	if open == nil || len(open.data)+len(data) > chunkBytes {
		size := len(data)
		if open != nil { // one has filled, so the next is likely to
			open.sealed, size = true, max(size, chunkBytes)
		}
		open = &chunk{seq: l.next, data: l.buffer(size), queued: time.Now(), stamp: stamp}
		l.chunks = append(l.chunks, open)
	}
	open.data, open.count, open.unstored = append(open.data, data...), open.count+count, open.unstored+len(data)
	open.reusable = open.data[:0]
	l.next, l.unstored = l.next+uint64(count), l.unstored+len(data)
	l.gathered = min(l.gathered+len(data), ManyBytes)
}

func (l *lane) buffer(size int) (empty []byte) {
	if last := len(l.spares) - 1; last >= 0 {
		empty, l.spares[last], l.spares = l.spares[last], nil, l.spares[:last]
	}
	return slices.Grow(empty, size)
}

// current returns the chunk at the cursor, or nil if that is not in memory.
func (l *lane) current() *chunk {
	if l.at < len(l.chunks) && l.chunks[l.at].seq <= l.cursor {
		return l.chunks[l.at]
	}
	return nil
}

// advance moves the cursor past what is taken or dropped, and first past what is dropped.
func (l *lane) advance() {
	for c := l.current(); c != nil && (c.dropped() || c.taken == c.count); c = l.current() {
		l.cursor, l.at = c.end(), l.at+1
	}
	for l.at > 0 && l.chunks[0].dropped() {
		l.removeFirst()
	}
}

func (l *lane) removeFirst() {
	c := l.chunks[0]
	if l.first, l.unstored = c.end(), l.unstored-c.unstored; c.dropped() {
		l.dropped -= c.count
	}
	if size := cap(c.reusable); size > 0 && size <= 2*chunkBytes && len(l.spares) < mostSpares {
		l.spares = append(l.spares, c.reusable)
	}
	l.chunks[0], l.chunks, l.at = nil, l.chunks[1:], l.at-1
}

func (l *lane) acknowledge(upTo uint64) {
	for l.at > 0 && l.chunks[0].end() <= upTo {
		l.removeFirst()
	}
	if upTo > l.first {
		l.chunks[0].cutBefore(upTo)
		l.first = upTo
	}
	l.advance()
}

func (l *lane) rewind() {
	for _, c := range l.chunks[:min(l.at+1, len(l.chunks))] {
		c.taken, c.takenBytes = 0, 0
	}
	l.cursor, l.at = l.first, 0
	l.advance()
}

// index returns that of the first chunk that ends after seq.
func (l *lane) index(seq uint64) int {
	return sort.Search(len(l.chunks), func(i int) bool { return l.chunks[i].end() > seq })
}

// drop drops the untaken messages from one chunk's start up to another's, and
// returns how many of them had not been dropped before.
func (l *lane) drop(from, to uint64) int {
	if from = max(from, l.cursor); from >= to {
		return 0
	}
	i := l.index(from)
	if i < len(l.chunks) && l.chunks[i].seq < from && !l.chunks[i].dropped() {
		l.chunks[i].cutFrom(from)
		i++
	} else if i > l.at && l.chunks[i-1].dropped() && l.chunks[i-1].end() == from {
		i--
	}
	j, before := i, l.dropped
	for ; j < len(l.chunks) && l.chunks[j].seq < to; j++ {
		if c := l.chunks[j]; c.dropped() {
			from, to, l.dropped = min(from, c.seq), max(to, c.end()), l.dropped-c.count
		}
		l.unstored -= l.chunks[j].unstored
	}
	l.chunks = slices.Replace(l.chunks, i, j, &chunk{seq: from, count: int(to - from), sealed: true})
	l.dropped += int(to - from)
	count := l.dropped - before
	l.advance()
	return count
}

// dropUnstored drops the oldest chunk that is neither taken nor safe on disk.
func (l *lane) dropUnstored() int {
	for _, c := range l.chunks[l.index(max(l.storedTo, l.cursor)):] {
		if !c.dropped() {
			return l.drop(c.seq, c.end())
		}
	}
	return 0
}

// missing returns the next messages that must come from the disk, unless at
// least ahead bytes lie ready before them.
func (l *lane) missing(ahead int) (from, to uint64) {
	from = l.cursor
	for _, c := range l.chunks[l.at:] {
		if c.seq > from {
			return from, c.seq
		}
		if from, ahead = c.end(), ahead-len(c.data)+c.takenBytes; ahead <= 0 {
			return 0, 0
		}
	}
	return from, l.next
}

// noteStored lets go of the chunks that the disk now has, but for those being sent.
func (l *lane) noteStored(upTo uint64) {
	start := l.index(l.storedTo)
	kept := slices.DeleteFunc(l.chunks[start:], func(c *chunk) bool {
		if c.end() > upTo {
			return false
		}
		l.unstored, c.unstored = l.unstored-c.unstored, 0
		return c.seq > l.cursor && !c.dropped()
	})
	l.chunks, l.storedTo = l.chunks[:start+len(kept)], upTo
}
