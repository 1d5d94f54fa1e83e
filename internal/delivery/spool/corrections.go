package spool

import (
	"encoding/json"
	"errors"
	"io/fs"
	"math"
	"slices"
	"time"

	"edgebridge/internal/base/clock"
)

const (
	// correctionsFile holds one frame, whose data is the list as JSON.
	correctionsFile = "clock" + fileSuffix
	maxCorrections  = 64
)

// correction is a jump of the clock, and the messages that were queued before
// it. They are corrected as they are taken, so a jump rewrites nothing on disk.
type correction struct {
	clock.Jump
	FromSeq [lanes]uint64 `json:"from_seq"`
	ToSeq   [lanes]uint64 `json:"to_seq"`
	// noticed is zero once Options.Jumped has been told.
	noticed time.Time
}

func (c *correction) covers(in Lane, seq uint64) bool {
	return c.FromSeq[in] <= seq && seq < c.ToSeq[in]
}

type corrections struct {
	watch   *clock.Watch
	list    []*correction
	unsaved bool
}

func (c *corrections) cover(in Lane, seq uint64) bool {
	return slices.ContainsFunc(c.list, func(one *correction) bool { return one.covers(in, seq) })
}

func (c *corrections) correct(in Lane, seq uint64, t time.Time) time.Time {
	for _, one := range c.list {
		if one.covers(in, seq) {
			t = one.Correct(t)
		}
	}
	return t
}

// endAtPresent keeps a correction from reaching messages that are added later.
func (s *Spool) endAtPresent(c *correction) {
	for in := range lanes {
		c.ToSeq[in] = min(c.ToSeq[in], s.lanes[in].next)
	}
	s.corrections.unsaved = true
}

// now returns the wall time, and notes any jump since the last call.
func (s *Spool) now() time.Time {
	now, jump := s.corrections.watch.Check()
	if jump.By == 0 {
		return now
	}
	for _, earlier := range s.corrections.list {
		s.endAtPresent(earlier)
	}
	c := &correction{Jump: jump, noticed: time.Now()}
	for in := range lanes {
		c.FromSeq[in], c.ToSeq[in] = s.lanes[in].runStart, math.MaxUint64
	}
	// Until Options.Jumped has run, a reading with an old time may still be added.
	// After a jump forward, no new time can be taken for one.
	if jump.By < 0 {
		s.endAtPresent(c)
	}
	s.corrections.list = append(s.corrections.list[max(len(s.corrections.list)+1-maxCorrections, 0):], c)
	s.wake.Send()
	return now
}

// reportJumps tells of new jumps, and forgets those whose messages have all gone.
func (s *storer) reportJumps() {
	s.mu.Lock()
	s.now()
	all := slices.Clone(s.corrections.list)
	s.mu.Unlock()
	for _, c := range all {
		if c.noticed.IsZero() {
			continue
		}
		s.options.Logger.Warn("the clock has jumped; the times of unsent readings are corrected", "by", c.By.Round(time.Millisecond))
		s.options.Jumped(clock.Noticed{Jump: c.Jump, At: c.noticed})
		s.mu.Lock()
		s.endAtPresent(c)
		c.noticed, s.needsStates = time.Time{}, true
		s.mu.Unlock()
		s.options.Ready()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corrections.list = slices.DeleteFunc(s.corrections.list, func(c *correction) bool {
		for in := range lanes {
			if s.lanes[in].first < c.ToSeq[in] || !c.noticed.IsZero() {
				return false
			}
		}
		s.corrections.unsaved = true
		return true
	})
}

func (s *storer) loadCorrections(size int64) {
	content, _ := s.readFile(correctionsFile, 0, size) // without it, the times stay as they were taken
	var list []*correction
	if saved, n := decodeFrame(content); n == 0 || json.Unmarshal(saved.data, &list) != nil || slices.Contains(list, nil) {
		list = nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corrections.list, s.corrections.unsaved, s.savedCorrections = list, true, true
	for _, c := range list {
		s.endAtPresent(c)
	}
}

func (s *storer) saveCorrections() error {
	s.mu.Lock()
	content, err := json.Marshal(s.corrections.list)
	unsaved, none := s.corrections.unsaved, len(s.corrections.list) == 0
	s.corrections.unsaved = false
	s.mu.Unlock()
	switch {
	case !unsaved || err != nil || none && !s.savedCorrections:
		return err
	case none:
		if err = s.options.Disk.Remove(correctionsFile); errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
	default:
		err = s.options.Disk.Write(correctionsFile, 0, (&frame{data: content}).appendTo(nil))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corrections.unsaved, s.savedCorrections = s.corrections.unsaved || err != nil, !none || err != nil
	return err
}
