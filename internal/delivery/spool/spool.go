// Package spool queues messages until the broker has acknowledged them.
//
// Messages wait in memory. Only those still there after the sync interval go to
// disk, so a healthy broker causes no writes. Producers never block: when space
// runs out the oldest messages are dropped and counted. There is one consumer,
// which takes, acknowledges and rewinds.
package spool

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math"
	"sync"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/clock"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/wake"
)

const (
	// maxMemoryBytes bounds what is only in memory.
	maxMemoryBytes = 16 << 20
	// congestedBytes of parked messages that are only in memory hold up the parking of more.
	congestedBytes = 2 << 20
	hungAfter      = 15 * time.Second
	// ManyEntries is the number of untaken entries at which Ready is called for a second time.
	ManyEntries = 256
	// ManyBytes of untaken entries cause a further call. It is well below the smallest size of a spool.
	ManyBytes = 256 << 10
)

// Storage says where a spool keeps its messages, and by which clock.
type Storage struct {
	config.Spool
	// Disk is nil to keep messages in memory only.
	Disk Disk
	// Format1 is the path of a file of that format, whose messages are taken over.
	Format1 string
	// Clock is nil if jumps of the clock are to be ignored.
	Clock clock.Source
}

// Options configure a spool. Its functions are called without the lock, but for Retime.
type Options struct {
	Storage
	Drops  *drop.Counter
	Logger *slog.Logger
	// Ready is called when there may be more to take.
	Ready func()
	// Retime returns a message's payload, or a copy with its times passed through correct.
	Retime func(message Message, correct func(time.Time) time.Time) []byte
	// Jumped is called soon after a jump of the clock was noticed.
	Jumped func(clock.Noticed)
}

// Stats describe what is waiting.
type Stats struct {
	// Messages are all that are not yet acknowledged, in memory or on disk.
	Messages int
	// Parked are those of them in the parked lane.
	Parked int
	// Bytes is what they take on disk, plus what is only in memory.
	Bytes int64
	// OldestAge leaves out parked messages.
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
	cancel  context.CancelFunc
	stopped chan struct{}

	mu          sync.Mutex
	lanes       [lanes]lane
	corrections corrections
	away        bool
	dormant     bool // the storer has set no alarm
	needsStates bool
	storeBy     time.Time // for messages that have changed lanes
	// The storer keeps these up to date.
	diskBytes  [lanes]int64
	diskError  string
	diskErrors uint64
	// busySince is when the storer began its present work, or zero.
	busySince time.Time
}

// Open returns a spool with what an earlier run left. It cannot fail: without a
// usable disk it says so in the log and works from memory.
func Open(options Options) *Spool {
	if options.MaxSize == 0 {
		options.Disk = nil
	}
	options.SyncInterval = cmp.Or(options.SyncInterval, config.DefaultSyncInterval)
	s := &Spool{options: options, wake: wake.New(), stopped: make(chan struct{})}
	s.corrections.watch = clock.NewWatch(options.Clock)
	st := &storer{Spool: s}
	st.open(true)
	var ctx context.Context
	ctx, s.cancel = context.WithCancel(context.Background())
	go st.run(ctx)
	return s
}

// Close stores all that is unacknowledged. Producers and the consumer must have stopped.
func (s *Spool) Close() {
	s.cancel()
	<-s.stopped
}

// Add queues a copy of the batch, and returns the number of its first message.
func (s *Spool) Add(to Lane, batch *Batch) (seq uint64) {
	s.mu.Lock()
	now, seq := s.now(), s.lanes[to].next
	if batch.count == 0 || !s.accepting() {
		s.mu.Unlock()
		s.options.Drops.Add(drop.SpoolOff, batch.count)
		return seq
	}
	untaken := int(seq - s.lanes[to].cursor)
	if untaken == 0 {
		s.lanes[to].gathered = 0
	}
	gathered := s.lanes[to].gathered
	s.lanes[to].add(batch.data, batch.count, now)
	for _, queued := range batch.queued {
		// One that was due a while ago is on disk in its old lane.
		if due := queued.Add(s.options.SyncInterval); time.Since(due) < time.Second && (s.storeBy.IsZero() || due.Before(s.storeBy)) {
			s.storeBy = due
		}
	}
	for s.unstored() > maxMemoryBytes && s.dropUnstored(drop.MemoryFull) {
	}
	urgent := s.dormant || s.urgent()
	s.dormant = false
	s.mu.Unlock()
	if urgent {
		s.wake.Send()
	}
	// The consumer knows of the entries before these, and waking it for each would cost more than sending them.
	many := untaken < ManyEntries && untaken+batch.count >= ManyEntries || gathered < ManyBytes && gathered+len(batch.data) >= ManyBytes
	if batch.entries < batch.count || untaken == 0 || many {
		s.options.Ready()
	}
	return seq
}

func (s *Spool) unstored() int {
	return s.lanes[Readings].unstored + s.lanes[Streams].unstored + s.lanes[Parked].unstored
}

// urgent reports whether so much is in memory that it should not wait for its
// time. While the broker is there, a burst may yet be delivered without a write.
func (s *Spool) urgent() bool {
	const whileAway, whileConnected = 1 << 20, maxMemoryBytes * 9 / 16
	return s.away && s.unstored() > whileAway || s.unstored() > whileConnected || s.lanes[Parked].unstored > congestedBytes/2
}

// dropOrder is the order in which the lanes give way.
var dropOrder = [lanes]Lane{Streams, Parked, Readings}

func (s *Spool) dropUnstored(reason drop.Reason) bool {
	for _, in := range dropOrder {
		if count := s.lanes[in].dropUnstored(); count > 0 {
			s.countLoss(in, count, reason)
			return true
		}
	}
	return false
}

func (s *Spool) countLoss(in Lane, messages int, reason drop.Reason) {
	s.options.Drops.Add(reason, messages)
	s.needsStates = s.needsStates || in != Streams && messages > 0
}

func (s *Spool) accepting() bool { return !s.away || s.options.MaxSize > 0 }

// Accepting reports whether messages are being delivered or kept.
func (s *Spool) Accepting() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.accepting()
}

// Congested reports whether parking should wait for the disk. Ready is called when it has caught up.
func (s *Spool) Congested() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.options.Disk != nil && s.diskError == "" && s.lanes[Parked].unstored > congestedBytes
}

// Take shows send the lane's untaken messages in order, until send returns false
// for one, which stays untaken. send runs with the spool locked.
func (s *Spool) Take(from Lane, send func(Message) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &s.lanes[from]
	if from == Readings || l.current() != nil {
		s.now()
	}
	for c := l.current(); c != nil; c = l.current() {
		for c.taken < c.count {
			message, size := decodeRecord(c.data[c.takenBytes:])
			flags := c.data[c.takenBytes]
			message.Seq, message.EarlierRun = l.cursor, l.cursor < l.runStart || flags&earlierRunFlag != 0
			if !message.EarlierRun && flags&oldFlag == 0 {
				message.Queued = c.queued
			}
			if flags&earlierRunFlag == 0 && s.corrections.cover(from, message.Seq) {
				message.Payload = s.options.Retime(message, func(t time.Time) time.Time { return s.corrections.correct(from, message.Seq, t) })
			}
			if !send(message) {
				return
			}
			c.sealed, c.taken, c.takenBytes, l.cursor = true, c.taken+1, c.takenBytes+size, l.cursor+1
		}
		if l.advance(); l.cursor < l.storedTo {
			s.wake.Send() // to read ahead
		}
	}
}

// Ack removes the lane's messages before upTo, which must have been taken.
func (s *Spool) Ack(in Lane, upTo uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lanes[in].acknowledge(upTo)
}

// Erased reports whether a restart would bring back none of a lane's messages before upTo.
// Ready is called when that may have changed.
func (s *Spool) Erased(in Lane, upTo uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lanes[in].storedFirst >= min(upTo, s.lanes[in].storedTo)
}

// HoldsEarlierRun reports whether a restart might bring back a state that an earlier run has queued.
func (s *Spool) HoldsEarlierRun() bool {
	return !s.Erased(Readings, s.lanes[Readings].runStart) || !s.Erased(Parked, math.MaxUint64) || s.Stats().Parked > 0
}

// Position is how far a lane has got.
type Position struct {
	// First is the oldest message that is not acknowledged, Cursor the next to be
	// taken, and Next the next to be added.
	First, Cursor, Next uint64
	// Mark is what SetMark last set, in this run or an earlier one.
	Mark uint64
	// Waited is how long the message at the cursor has been queued. It is very long
	// for one that is only on disk or from an earlier run.
	Waited time.Duration
	// Gathered counts the bytes that were added since one last found all taken, up to [ManyBytes].
	Gathered int
}

// Untaken is at least the number of messages still to be taken, and 0 only if there is none.
func (p Position) Untaken() int { return int(p.Next - p.Cursor) }

// Position returns how far a lane has got.
func (s *Spool) Position(in Lane) Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := &s.lanes[in]
	position := Position{First: l.first, Cursor: l.cursor, Next: l.next, Mark: l.mark, Gathered: l.gathered}
	if c := l.current(); c != nil && l.cursor >= l.runStart {
		position.Waited = time.Since(c.queued)
	} else if l.cursor < l.next {
		position.Waited = time.Since(time.Time{})
	}
	return position
}

// SetMark notes the present end of a lane. It is stored in step with the acknowledgements.
func (s *Spool) SetMark(in Lane) (mark uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lanes[in].mark = s.lanes[in].next
	return s.lanes[in].mark
}

// Rewind makes every unacknowledged message untaken again.
func (s *Spool) Rewind() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for in := range lanes {
		s.lanes[in].rewind()
	}
}

// BrokerLost rewinds, and starts an outage.
func (s *Spool) BrokerLost() {
	s.Rewind()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.away = true
	for !s.accepting() && s.dropUnstored(drop.SpoolOff) {
	}
}

// BrokerFound starts the replay.
func (s *Spool) BrokerFound() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.away = false
	s.wake.Send()
}

// NeedsStates reports, once, that the current states should be queued again,
// because states were dropped or the clock has jumped.
func (s *Spool) NeedsStates() (needed bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	needed, s.needsStates = s.needsStates, false
	return needed
}

// Stats describes what is waiting.
func (s *Spool) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := Stats{Parked: s.lanes[Parked].messages(), DiskError: s.diskError, DiskErrors: s.diskErrors}
	if busy := time.Since(s.busySince); !s.busySince.IsZero() && busy > hungAfter {
		stats.DiskError = fmt.Sprintf("the disk has not answered for %s", busy.Round(time.Second))
	}
	for in := range lanes {
		l := &s.lanes[in]
		if l.messages() == 0 {
			continue
		}
		stats.Messages += l.messages()
		if stats.Bytes += int64(l.unstored); l.first < l.storedTo {
			stats.Bytes += s.diskBytes[in]
		}
		if in != Parked && len(l.chunks) > 0 && !l.chunks[0].dropped() {
			stats.OldestAge = max(stats.OldestAge, time.Since(l.chunks[0].queued))
		}
	}
	return stats
}
