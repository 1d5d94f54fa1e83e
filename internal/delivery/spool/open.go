package spool

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/spool/format1"
)

// typicalMessage is the size by which lost messages are estimated where nothing says their number.
const typicalMessage = 100

// open finds what is on the disk. It reads only the end of each lane, so a full spool starts at once.
func (s *storer) open(atStart bool) {
	if s.options.Disk == nil {
		return
	}
	sizes, err := s.options.Disk.List()
	var logs [lanes]laneLog
	for name, size := range sizes {
		if in, file := parseFileName(name); file != nil {
			// A size that we never write is itself damage, and must not make the spool look full.
			if file.end, file.sealed = min(size, largestRead), true; size <= largestRead {
				file.size = size
			}
			if logs[in].files = append(logs[in].files, file); !atStart {
				err = errors.New("its folder can be read again, but holds older messages; restart to send them")
			}
		}
	}
	if err != nil {
		s.fail(err)
		return
	}
	s.logs, s.usable = logs, true
	for in := range lanes {
		if s.logs[in].lane = in; atStart {
			s.findEnds(in)
		}
	}
	if size, found := sizes[correctionsFile]; found && atStart {
		s.loadCorrections(size)
	}
	if !atStart {
		return
	}
	if err := s.tryDisk(); err != nil {
		s.fail(err)
	}
	s.migrate()
	for in := range lanes {
		s.lanes[in].runStart = s.lanes[in].next
	}
	if s.publishSizes(); s.Stats().Messages > 0 {
		s.options.Logger.Info("the spool holds messages from an earlier run", "messages", s.Stats().Messages)
	}
}

// findEnds works out from the newest frames which messages are still to be delivered.
func (s *storer) findEnds(in Lane) {
	l, g := &s.lanes[in], &s.logs[in]
	if len(g.files) == 0 {
		return
	}
	slices.SortFunc(g.files, func(a, b *logFile) int { return cmp.Compare(a.first, b.first) })
	g.acked = g.files[0].first
	for i, file := range slices.Backward(g.files) {
		content, _ := s.readFile(file.name, 0, file.end) // what cannot be read now is tried again in its turn
		frames, end := decodeFrames(content)
		if i == len(g.files)-1 {
			g.end = file.first
			for _, f := range frames {
				g.end = max(g.end, f.end())
			}
			// Only after a crash can the last file have messages, and so an end that nothing else records.
			if broken := len(content) - end - bytes.Count(content[end:], []byte{filler}); broken > 0 {
				g.end += uint64(broken/typicalMessage + 1)
			} else {
				file.end = int64(end)
			}
		}
		if len(frames) > 0 {
			newest := frames[len(frames)-1]
			g.acked, l.mark = min(newest.acked, g.end), min(newest.mark, g.end)
			break
		}
	}
	l.first, l.storedFirst, l.cursor, l.next, l.storedTo = g.acked, g.acked, g.acked, g.end, g.end
}

// migrate takes over the messages of a file in format 1, which is removed only
// when they are all stored again. If that is cut short, the next start repeats it.
func (s *storer) migrate() {
	path := s.options.Format1
	if _, err := os.Stat(path); path == "" || errors.Is(err, fs.ErrNotExist) {
		return
	}
	lost := 0
	broken, err := format1.Read(path, func(batch format1.Batch) error {
		if batch.Count == 0 || !batch.Intact || !wellFormed(batch.Data, batch.Count) {
			lost += max(batch.Count, 1)
			return nil
		}
		first, _ := decodeRecord(batch.Data)
		in := Readings
		if batch.Bucket == laneNames[Streams] || batch.Bucket == "" && !first.Retain && bytes.HasPrefix(first.Payload, []byte(`{"seq":`)) {
			in = Streams
		}
		l := &s.lanes[in]
		l.add(batch.Data, batch.Count, batch.Born)
		if newest := l.chunks[len(l.chunks)-1]; newest.stamp.Equal(batch.Born) {
			newest.queued = batch.Born
		}
		if s.unstored() > largestFile {
			return s.writeAll()
		}
		return nil
	})
	if err == nil {
		err = s.writeAll()
	}
	// The file may have waited while newer states were sent.
	s.needsStates = s.lanes[Readings].messages() > 0
	switch lost += broken; {
	case err != nil:
		s.fail(fmt.Errorf("%s cannot be taken over now, and is left for the next start: %w", path, err))
	case lost > 0:
		s.options.Drops.Add(drop.SpoolDamaged, lost)
		s.diskErrors++
		s.options.Logger.Error("part of the spool is damaged and is skipped", "messages", lost, "error", store.SetAside(path, errors.New("some of its pages are damaged; the rest is taken over")))
	default:
		_ = os.Remove(path) // if it stays, its messages are sent twice
	}
}
