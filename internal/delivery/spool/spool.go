// Package spool queues messages until the broker has acknowledged them.
//
// Messages wait in memory. Only those still there after most of a second go to
// disk, in batches, so a healthy broker causes no writes. Producers never block:
// when space runs out the oldest messages are dropped and counted, streams first.
// There is one consumer, which takes, acknowledges and rewinds.
package spool

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/wake"
)

const (
	// maxMemoryBytes bounds what is queued in memory.
	maxMemoryBytes = 16 << 20
	// spareBuffers are kept for reuse, so that a steady flow allocates nothing.
	spareBuffers = 8
)

// Options configure a spool.
type Options struct {
	// Path is the file. If it is empty, messages are kept in memory only.
	Path string
	// MaxBytes bounds the messages on disk. With 0, nothing is kept while the
	// broker is away.
	MaxBytes int64
	Drops    *drop.Counter
	Logger   *slog.Logger
	// Ready is called, without the lock, when there may be more to take.
	Ready func()
}

// Stats describe what is waiting.
type Stats struct {
	// Messages are all that are not yet acknowledged, in memory or on disk.
	Messages int
	// Bytes is what they take in memory, plus what those only on disk take there.
	Bytes     int64
	OldestAge time.Duration
	// DiskError is why the disk is not being used, or empty.
	DiskError string
	// DiskErrors counts failures of the disk and damaged files.
	DiskErrors uint64
}

// Spool is the queue. It is safe for concurrent use.
type Spool struct {
	options Options
	wake    wake.Signal
	stop    chan struct{}
	stopped chan struct{}

	mu          sync.Mutex
	lanes       [lanes]lane
	lastID      uint64
	memoryBytes int
	diskBytes   int64
	obsolete    []key // to delete from the disk
	spare       [][]byte
	away        bool
	dormant     bool // the keeper has set no alarm
	lostStates  bool
	diskError   string
	diskErrors  uint64
}

// Open returns a spool with what an earlier run left. It cannot fail: without a
// usable disk it says so in the log and works from memory.
func Open(options Options) *Spool {
	s := &Spool{options: options, wake: wake.New(), stop: make(chan struct{}), stopped: make(chan struct{})}
	k := &keeper{Spool: s}
	k.openDisk(true)
	go k.run()
	return s
}

// Close stores all that is unacknowledged. Producers and the consumer must have stopped.
func (s *Spool) Close() {
	close(s.stop)
	<-s.stopped
}

// Add queues a copy of the batch.
func (s *Spool) Add(to Lane, batch *Batch) {
	if batch.count == 0 {
		return
	}
	s.mu.Lock()
	if !s.accepting() {
		s.mu.Unlock()
		s.options.Drops.Add(drop.SpoolOff, batch.count)
		return
	}
	l := &s.lanes[to]
	last := len(l.tail) - 1
	if last < 0 || l.tail[last].sealed || len(l.tail[last].data)+len(batch.data) > segmentBytes {
		s.lastID++
		l.tail, last = append(l.tail, &segment{id: s.lastID, born: time.Now(), data: s.buffer(last >= 0)}), last+1
	}
	open := l.tail[last]
	open.data, open.count = append(open.data, batch.data...), open.count+batch.count
	l.messages += batch.count
	s.memoryBytes += len(batch.data)
	for s.memoryBytes > maxMemoryBytes && (s.dropUnstored(Streams, drop.MemoryFull) || s.dropUnstored(Readings, drop.MemoryFull)) {
	}
	urgent := s.dormant || s.memoryBytes > s.urgentAbove()
	s.dormant = false
	s.mu.Unlock()
	if urgent {
		s.wake.Send()
	}
	s.options.Ready()
}

// urgentAbove is how much in memory is not left to wait for its time. While the
// broker is there, a burst may yet be delivered without a write.
func (s *Spool) urgentAbove() int {
	if s.away {
		return transactionBytes
	}
	return maxMemoryBytes * 5 / 8
}

// buffer returns memory for a new segment: a full-sized piece if it is likely to fill.
func (s *Spool) buffer(backlog bool) []byte {
	if last := len(s.spare) - 1; last >= 0 {
		buffer := s.spare[last]
		s.spare = s.spare[:last]
		if !backlog || cap(buffer) >= segmentBytes {
			return buffer
		}
	}
	if backlog {
		return make([]byte, 0, segmentBytes)
	}
	return nil
}

func (s *Spool) accepting() bool { return !s.away || s.options.MaxBytes > 0 }

// Accepting reports whether messages are being delivered or kept.
func (s *Spool) Accepting() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.accepting()
}

// Take shows send the lane's unsent messages in order, until send returns false
// for one, which stays unsent. send runs with the spool locked and must not keep
// the message.
func (s *Spool) Take(from Lane, send func(Message) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &s.lanes[from]
	for segment := l.nextUnsent(); segment != nil; segment = l.nextUnsent() {
		for segment.sentTo < len(segment.data) {
			message, size := decodeRecord(segment.data[segment.sentTo:])
			if !send(message) {
				return
			}
			segment.sentTo += size
			l.inFlight++
		}
		if l.sending++; l.onDisk > 0 {
			s.wake.Send() // to read ahead
		}
	}
}

// Unsent returns how many of the lane's messages have not been taken.
func (s *Spool) Unsent(in Lane) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes[in].messages - s.lanes[in].inFlight
}

// Ack removes the n oldest of the lane's taken messages.
func (s *Spool) Ack(in Lane, n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &s.lanes[in]
	l.inFlight -= n
	for n > 0 {
		first := l.head[0]
		if n >= first.count {
			n -= first.count
			l.head, l.sending = slices.Delete(l.head, 0, 1), l.sending-1
			s.release(in, first)
			continue
		}
		first.count, l.messages = first.count-n, l.messages-n
		for ; n > 0; n-- {
			_, size := decodeRecord(first.data[first.ackedTo:])
			first.ackedTo += size
		}
	}
}

// release forgets a segment that has been taken out of head or tail.
func (s *Spool) release(in Lane, old *segment) {
	old.gone = true
	s.lanes[in].messages -= old.count
	s.memoryBytes -= len(old.data)
	if old.cost > 0 {
		s.diskBytes -= old.cost
		s.obsolete = append(s.obsolete, key{in, old.id})
	}
	if !old.storing && len(s.spare) < spareBuffers && cap(old.data) <= 2*segmentBytes {
		s.spare = append(s.spare, old.data[:0])
	}
}

func (s *Spool) countLoss(in Lane, messages int, reason drop.Reason) {
	s.options.Drops.Add(reason, messages)
	s.lostStates = s.lostStates || in == Readings
}

// dropUnstored drops the lane's oldest segment that is neither in flight nor safe on disk.
func (s *Spool) dropUnstored(in Lane, reason drop.Reason) bool {
	if s.dropFromHead(in, false, reason) {
		return true
	}
	l := &s.lanes[in]
	if len(l.tail) == 0 {
		return false
	}
	old := l.tail[0]
	l.tail = slices.Delete(l.tail, 0, 1)
	s.countLoss(in, old.count, reason)
	s.release(in, old)
	return true
}

func (s *Spool) dropFromHead(in Lane, stored bool, reason drop.Reason) bool {
	l := &s.lanes[in]
	for i := l.firstIdle(); i < len(l.head); i++ {
		if old := l.head[i]; old.cost > 0 == stored {
			l.head = slices.Delete(l.head, i, i+1)
			s.countLoss(in, old.count, reason)
			s.release(in, old)
			return true
		}
	}
	return false
}

// BrokerLost makes every unacknowledged message unsent again.
func (s *Spool) BrokerLost() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.away = true
	for in := range lanes {
		l := &s.lanes[in]
		l.sending, l.inFlight = 0, 0
		for _, segment := range l.head {
			segment.sentTo = segment.ackedTo
		}
		for !s.accepting() && s.dropUnstored(in, drop.SpoolOff) {
		}
	}
}

// BrokerFound starts the replay.
func (s *Spool) BrokerFound() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.away = false
	s.wake.Send()
}

// NeedsStates reports, once, that states were dropped and that the backlog has
// now gone, so the current states should be queued again.
func (s *Spool) NeedsStates() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	needed := s.lostStates && s.lanes[Readings].messages == 0
	s.lostStates = s.lostStates && !needed
	return needed
}

// Stats describes what is waiting.
func (s *Spool) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := Stats{Bytes: s.diskBytes, DiskError: s.diskError, DiskErrors: s.diskErrors}
	for in := range lanes {
		l := &s.lanes[in]
		stats.Messages += l.messages
		if born := l.oldest(); !born.IsZero() {
			stats.OldestAge = max(stats.OldestAge, time.Since(born))
		}
		for _, segment := range slices.Concat(l.head, l.tail) {
			if segment.cost == 0 {
				stats.Bytes += int64(len(segment.data) - segment.ackedTo)
			}
		}
	}
	return stats
}
