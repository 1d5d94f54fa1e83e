package spool

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
)

const (
	// typicalMessage is the size by which lost messages are estimated where nothing says their number.
	typicalMessage  = 100
	smallestMessage = 3
)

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
	s.startMigration()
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
		content, err := s.readFile(file.name, 0, file.end) // what cannot be read now is tried again in its turn
		frames, end := decodeFrames(content)
		if i == len(g.files)-1 {
			g.end = file.first
			for _, f := range frames {
				g.end = max(g.end, f.end())
			}
			// Only after a crash can the last file have messages, and so an end that nothing else records.
			switch lost := messagesAfter(content, end); {
			case err != nil:
				g.end, file.unmeasured = file.first+uint64(len(content)/smallestMessage)+1, true
			case lost > 0:
				g.end += uint64(lost)
			default:
				file.end = int64(end)
			}
		}
		if len(frames) > 0 {
			newest := frames[len(frames)-1]
			g.acked, g.mark = min(newest.acked, g.end), min(newest.mark, g.end)
			break
		}
	}
	l.mark = g.mark
	l.first, l.storedFirst, l.cursor, l.next, l.storedTo = g.acked, g.acked, g.acked, g.end, g.end
}

// messagesAfter estimates how many messages were in what follows a file's last good frame.
func messagesAfter(content []byte, end int) int {
	broken := len(content) - end - bytes.Count(content[end:], []byte{filler})
	switch {
	case len(content) == 0: // no file is written empty
		return 1
	case broken == 0 || len(content) == headerBytes:
		return 0
	default:
		return broken/typicalMessage + 1
	}
}
