package spool

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/spool/format1"
)

// migration takes over the messages of a file in format 1, which is removed only
// when they are all stored again or delivered. If a stop cuts it short, the next start repeats it.
type migration struct {
	next func() (format1.Batch, bool)
	stop func()
	// broken and err are set when next has run out.
	broken, lost int
	err          error
	retryAt      time.Time
}

func (s *storer) startMigration() {
	path := s.options.Format1
	if _, err := os.Stat(path); path == "" || errors.Is(err, fs.ErrNotExist) {
		return
	}
	m := &migration{}
	m.next, m.stop = iter.Pull(func(yield func(format1.Batch) bool) { m.broken, m.err = format1.Read(path, yield) })
	s.migration = m
	s.migrate(0)
}

// continueMigration goes on, where the disk had no room for it all, as the broker makes room.
func (s *storer) continueMigration() {
	const nearlyEmpty = 1000
	s.mu.Lock()
	ready := s.migration != nil && s.unstored() < chunkBytes && s.lanes[Readings].messages()+s.lanes[Streams].messages() < nearlyEmpty
	s.mu.Unlock()
	if ready && !time.Now().Before(s.migration.retryAt) {
		s.migrate(earlierRunFlag)
		s.options.Ready()
	}
}

func (s *storer) migrate(flags byte) {
	m, path := s.migration, s.options.Format1
	var err error
	for more := true; more && err == nil; {
		more = s.takeOver(m, flags)
		err = s.writeAll()
	}
	switch lost := m.lost + m.broken; {
	case err != nil:
		m.retryAt = time.Now().Add(ackEvery)
		s.fail(fmt.Errorf("%s is sent in parts, between newer readings, since it cannot be copied: %w", path, err))
		return
	case m.err != nil:
		s.fail(fmt.Errorf("%s cannot be read, and is left for the next start: %w", path, m.err))
	case lost > 0:
		s.options.Drops.Add(drop.SpoolDamaged, lost)
		s.options.Logger.Error("part of the spool is damaged and is skipped", "messages", lost, "error", store.SetAside(path, errors.New("some of its pages are damaged; the rest is taken over")))
	default:
		_ = os.Remove(path) // if it stays, its messages are sent twice
	}
	s.migration = nil
}

// takeOver queues about a file's worth of batches, and reports whether there are more.
func (s *storer) takeOver(m *migration, flags byte) (more bool) {
	for size := 0; size < largestFile; {
		batch, found := m.next()
		if !found {
			return false
		} else if batch.Count == 0 || !batch.Intact || !wellFormed(batch.Data, batch.Count) {
			m.lost += max(batch.Count, 1)
			continue
		}
		first, _ := decodeRecord(batch.Data)
		in := Readings
		if batch.Bucket == laneNames[Streams] || batch.Bucket == "" && !first.Retain && bytes.HasPrefix(first.Payload, []byte(`{"seq":`)) {
			in = Streams
		}
		for rest := batch.Data; len(rest) > 0; rest = rest[sizeOfFirst(rest, 1):] {
			rest[0] |= flags
		}
		s.mu.Lock()
		l := &s.lanes[in]
		l.add(batch.Data, batch.Count, batch.Born)
		if newest := l.chunks[len(l.chunks)-1]; newest.stamp.Equal(batch.Born) {
			newest.queued = batch.Born
		}
		s.needsStates = true // newer ones may have been sent already
		s.mu.Unlock()
		size += len(batch.Data)
	}
	return true
}
