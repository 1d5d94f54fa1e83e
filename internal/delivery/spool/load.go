package spool

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
)

const (
	readAheadBytes = 256 << 10
	// largestRead is more than any file that we write, and bounds one whose size is damaged.
	largestRead = largestFile + maxMemoryBytes + chunkBytes
	// unreadableFor is how long a disk may fail to read before what it holds counts
	// as damaged. Newer messages wait behind it meanwhile.
	unreadableFor = time.Minute
)

// readFile reads from one offset to another. Pages that cannot be read are zeros.
func (s *storer) readFile(name string, from, to int64) ([]byte, error) {
	content := make([]byte, min(to-from, largestRead))
	err := s.options.Disk.Read(name, from, content)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil {
		return content, nil
	}
	err = nil
	for start := 0; start < len(content); {
		end := min(start+pageBytes-int((from+int64(start))%pageBytes), len(content))
		if failure := s.options.Disk.Read(name, from+int64(start), content[start:end]); failure != nil {
			clear(content[start:end])
			err = failure
		}
		start = end
	}
	return content, err
}

// load brings the next messages of each lane into memory, and reports whether there were any.
func (s *storer) load() (loaded bool) {
	for in := range lanes {
		s.mu.Lock()
		ahead := readAheadBytes
		if s.away {
			ahead = 1 // only for the age of the oldest
		}
		from, to := s.lanes[in].missing(ahead)
		s.mu.Unlock()
		if from < to && !time.Now().Before(s.readAgainAt) && s.loadRange(in, from, to) {
			loaded = true
			s.options.Ready()
		}
	}
	return loaded
}

// loadRange loads the messages from one number on, as far as they are in one file.
func (s *storer) loadRange(in Lane, from, to uint64) bool {
	g := &s.logs[in]
	index := g.find(from)
	if end := g.endOf(index); end > from {
		to = min(to, end)
	}
	var frames []frame
	if index >= 0 {
		file := g.files[index]
		if from < file.readSeq {
			file.readOffset = 0
		}
		content, err := s.readFile(file.name, file.readOffset, file.end)
		if err == nil {
			s.unreadableSince = time.Time{}
		} else if !s.giveUpReading(err) {
			return false
		}
		var end int
		if frames, end = decodeFrames(content); file.unmeasured {
			last := from
			for _, f := range frames {
				last = max(last, f.end())
			}
			// The numbers that it has not used count as dropped, not as damaged.
			if last += uint64(messagesAfter(content, end)); last < to {
				frames = append(frames, frame{seq: last, count: int(to - last)})
			}
		} else if len(frames) > 0 && frames[len(frames)-1].end() <= to {
			file.readSeq, file.readOffset = to, file.readOffset+int64(end)
		}
	}
	if damaged := s.insert(in, frames, from, to); damaged > 0 {
		s.options.Logger.Error("part of the spool is damaged and is skipped", "messages", damaged)
	}
	return true
}

func (s *storer) giveUpReading(err error) bool {
	if s.unreadableSince.IsZero() {
		s.unreadableSince = time.Now()
		s.options.Logger.Error("the spool cannot read its disk; trying again", "error", err)
	}
	s.mu.Lock()
	s.diskErrors++
	s.mu.Unlock()
	if time.Since(s.unreadableSince) >= unreadableFor {
		return true
	}
	s.readAgainAt = time.Now().Add(retryEvery)
	return false
}

// insert fills a range of the lane from frames, and returns how many messages they lack.
func (s *storer) insert(in Lane, frames []frame, from, to uint64) (damaged int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l, now, at := &s.lanes[in], s.now(), from
	var chunks []*chunk
	add := func(c *chunk) {
		if chunks, at, c.sealed = append(chunks, c), c.end(), true; c.dropped() {
			l.dropped += c.count
		}
	}
	lackUpTo := func(seq uint64) {
		if seq > at {
			damaged += int(seq - at)
			add(&chunk{seq: at, count: int(seq - at)})
		}
	}
	for _, f := range frames {
		if f.count == 0 || f.end() <= at || f.seq >= to || at == to {
			continue
		}
		lackUpTo(f.seq)
		c := &chunk{seq: f.seq, count: f.count, data: f.data, queued: time.Now().Add(-max(now.Sub(s.corrections.correct(in, f.seq, f.stamp)), 0))}
		if c.dropped() {
			c.seq, c.count = at, int(min(f.end(), to)-at)
		} else if c.cutBefore(at); c.end() > to {
			c.cutFrom(to)
		}
		add(c)
	}
	lackUpTo(to)
	l.chunks = slices.Insert(l.chunks, l.index(from), chunks...)
	l.advance()
	if s.countLoss(in, damaged, drop.SpoolDamaged); damaged > 0 {
		s.diskErrors++
	}
	return damaged
}
