package spool

import (
	"cmp"
	"context"
	"time"

	"edgebridge/internal/base/drop"
)

const (
	// ackEvery bounds both the wear from a replay and what a crash repeats.
	ackEvery   = time.Second
	retryEvery = 5 * time.Second
)

// storer is the one goroutine that touches the disk, always without the spool's
// lock, so that a slow card delays neither devices nor the broker.
type storer struct {
	*Spool
	logs [lanes]laneLog
	// usable means that we know what is on the disk, so our numbers cannot clash with it.
	usable           bool
	savedCorrections bool
	migration        *migration
	buffer           []byte
	lastWrite        time.Time
	seenAdded        uint64
	// retryAt and readAgainAt follow a failure. unreadableSince is that of the first read in a row.
	retryAt, readAgainAt, unreadableSince time.Time
}

func (s *storer) run(ctx context.Context) {
	defer close(s.stopped)
	defer s.finish()
	for {
		s.reportJumps()
		s.setBusy(time.Now())
		if !s.usable && !time.Now().Before(s.retryAt) {
			s.open(false)
		}
		s.continueMigration()
		loaded := s.load()
		due := s.nextDue()
		if s.usable && !due.IsZero() && !time.Now().Before(due) {
			s.store()
			s.wake.Send()
		} else if loaded {
			s.wake.Send()
		}
		if time.Now().Before(s.readAgainAt) && (due.IsZero() || s.readAgainAt.Before(due)) {
			due = s.readAgainAt
		}
		if s.setBusy(time.Time{}); s.wake.Await(ctx, due) != nil {
			return
		}
	}
}

func (s *storer) setBusy(since time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.busySince = since
}

// nextDue returns when to write or look at the queue again. If that is never, the
// next Add wakes the storer, so an idle spool costs nothing.
func (s *storer) nextDue() (due time.Time) {
	now, interval := time.Now(), s.options.SyncInterval
	if s.options.Disk == nil {
		return time.Time{}
	} else if now.Before(s.retryAt) {
		return s.retryAt
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	noLaterThan := func(t time.Time) {
		if due.IsZero() || t.Before(due) {
			due = t
		}
	}
	var added uint64
	for in := range lanes {
		l, g := &s.lanes[in], &s.logs[in]
		if added += l.next; l.first < l.next {
			noLaterThan(now.Add(interval)) // acknowledgements do not wake us
		}
		if at := l.index(l.storedTo); at < len(l.chunks) {
			noLaterThan(l.chunks[at].queued.Add(interval))
		}
		if g.acked < min(l.first, g.end) {
			noLaterThan(s.lastWrite.Add(max(ackEvery, interval)))
		}
		if s.corrections.unsaved && l.first < g.end {
			noLaterThan(now)
		}
	}
	if !s.storeBy.IsZero() && s.lanes[Parked].unstored > 0 {
		noLaterThan(s.storeBy)
	}
	// While messages flow, looking once in a while costs less than being woken for each.
	if added != s.seenAdded || s.migration != nil {
		noLaterThan(now.Add(interval))
	}
	if s.urgent() || s.diskError != "" {
		noLaterThan(now)
	}
	s.seenAdded, s.dormant = added, due.IsZero()
	return due
}

// store writes all that is only in memory, and deletes what has been acknowledged.
func (s *storer) store() {
	s.makeRoom()
	err := s.writeAll()
	if err == nil && s.diskError != "" {
		err = s.tryDisk()
	}
	if err != nil {
		s.fail(err)
	}
	s.options.Ready()
}

// tryDisk shows a full or read-only disk before an outage needs it, and its recovery.
func (s *storer) tryDisk() error {
	const name = "trial" + fileSuffix
	err := s.options.Disk.Write(name, 0, magic)
	if _ = s.options.Disk.Remove(name); err != nil { // if it stays, it is used again
		return err
	}
	s.mu.Lock()
	wasFailing := s.diskError != ""
	s.diskError = ""
	s.mu.Unlock()
	if wasFailing {
		s.options.Logger.Info("the spool is using the disk again")
	}
	return nil
}

func (s *storer) writeAll() error {
	var frames [lanes][]frame
	var acked [lanes]uint64
	s.mu.Lock()
	for in := range lanes {
		frames[in], acked[in] = s.unstoredFrames(in), s.lanes[in].first
	}
	s.storeBy = time.Time{}
	s.mu.Unlock()
	var err error
	// A parked copy must be on disk before its original counts as acknowledged there.
	for _, in := range []Lane{Parked, Readings, Streams} {
		if err == nil {
			err = s.writeFrames(in, frames[in])
		}
		// Also after a failure, since this may be what frees a full disk.
		for g := &s.logs[in]; (len(g.files) > 1 || len(g.files) == 1 && err != nil) && g.endOf(0) <= acked[in]; {
			if !g.removeFirst(s.options.Disk) {
				break
			} else if len(g.files) == 0 {
				g.acked = acked[in]
			}
		}
	}
	if cap(s.buffer) > 4*pageBytes+growBy {
		s.buffer = nil
	}
	s.lastWrite = time.Now()
	s.publishSizes()
	return cmp.Or(err, s.saveCorrections())
}

func (s *storer) unstoredFrames(in Lane) (frames []frame) {
	l, g := &s.lanes[in], &s.logs[in]
	acked := max(l.first, g.evictedTo)
	for _, c := range l.chunks[l.index(l.storedTo):] {
		c.sealed, c.reusable = true, nil
		f := frame{seq: max(c.seq, l.storedTo), acked: acked, mark: l.mark, stamp: c.stamp, data: c.data}
		if f.count = int(c.end() - f.seq); in == Parked {
			f.acked = g.acked // it acknowledges messages whose copies may be in later frames
		}
		frames = append(frames, f)
	}
	if last := len(frames) - 1; last >= 0 {
		frames[last].acked = acked
	} else if g.acked < min(acked, g.end) {
		frames = append(frames, frame{seq: g.end, acked: acked, mark: l.mark})
	}
	return frames
}

func (s *storer) writeFrames(in Lane, frames []frame) error {
	limit := min(int64(s.options.MaxSize)/16, largestFile)
	for len(frames) > 0 {
		n, err := s.logs[in].write(s.options.Disk, frames, limit, &s.buffer)
		if err != nil {
			return err
		}
		s.mu.Lock()
		s.lanes[in].noteStored(s.logs[in].end)
		s.mu.Unlock()
		frames = frames[n:]
	}
	return nil
}

func (s *storer) publishSizes() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for in := range lanes {
		s.diskBytes[in], s.lanes[in].storedFirst = s.logs[in].bytesFrom(s.lanes[in].first), s.logs[in].acked
	}
}

func (s *storer) fail(err error) {
	s.retryAt = time.Now().Add(retryEvery)
	s.mu.Lock()
	isNews := s.diskError != err.Error()
	s.diskError = err.Error()
	s.diskErrors++
	s.mu.Unlock()
	if isNews {
		s.options.Logger.Error("the spool cannot use its disk; readings are kept in memory only", "error", err, "limit_mib", maxMemoryBytes>>20)
	}
}

// makeRoom drops the oldest messages until the rest fit.
func (s *storer) makeRoom() {
	before := s.options.Drops.Count(drop.SpoolFull)
	for s.evictOne() {
	}
	if dropped := s.options.Drops.Count(drop.SpoolFull) - before; dropped > 0 {
		s.options.Logger.Warn("the spool is full; its oldest messages are being dropped", "messages", dropped)
	}
}

// evictOne drops one file or chunk if there is too much, and reports whether it did.
func (s *storer) evictOne() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var sizes [lanes]int64
	for in := range lanes {
		sizes[in] = s.logs[in].bytesFrom(s.lanes[in].first) + int64(s.lanes[in].unstored)
	}
	limit, order := int64(s.options.MaxSize), dropOrder
	if sizes[Readings]+sizes[Streams]+sizes[Parked] <= limit {
		return false
	} else if sizes[Parked] > limit/4 { // a topic that is refused for good must not crowd out the rest
		order = [lanes]Lane{Parked, Streams, Readings}
	}
	for _, in := range order {
		if l, g := &s.lanes[in], &s.logs[in]; len(g.files) > 0 {
			g.evictedTo = g.endOf(0)
			s.countLoss(in, l.drop(0, g.evictedTo), drop.SpoolFull)
			s.mu.Unlock()
			if !g.removeFirst(s.options.Disk) {
				g.files = g.files[1:] // the next start finds it, and removes it
			}
			s.mu.Lock()
			return true
		} else if count := l.dropUnstored(); count > 0 {
			s.countLoss(in, count, drop.SpoolFull)
			return true
		}
	}
	return false
}

func (s *storer) finish() {
	s.reportJumps()
	if s.usable {
		s.store()
	}
	if s.migration != nil {
		s.migration.stop()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	unstored := 0
	for in := range lanes {
		l, g := &s.lanes[in], &s.logs[in]
		for _, c := range l.chunks {
			if !c.dropped() && c.seq < g.evictedTo { // it was in flight when its file went
				s.options.Drops.Add(drop.SpoolFull, c.count)
			} else if !c.dropped() && c.end() > l.storedTo {
				unstored += c.count
			}
		}
		for len(g.files) > 0 && l.first >= g.end && g.removeFirst(s.options.Disk) {
		}
		if n := len(g.files); n > 0 && g.files[n-1].first < g.end {
			// The name of one more file says where the last one ends, whatever happens to that one.
			_ = s.options.Disk.Write(newLogFile(in, g.end).name, 0, (&frame{seq: g.end, acked: g.acked, mark: g.mark}).appendTo(nil))
		}
	}
	if unstored > 0 {
		s.options.Drops.Add(drop.SpoolOff, unstored)
		s.options.Logger.Warn("stopping with messages that were neither delivered nor stored", "messages", unstored)
	}
}
