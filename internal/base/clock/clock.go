// Package clock notices when the wall clock is set, as when a gateway without a
// clock battery first gets the time.
package clock

import "time"

// smallestJump leaves out leap seconds and the small steps of a time server.
const smallestJump = 2 * time.Second

// Source returns the wall clock, and the time that has really passed since a fixed moment.
type Source func() (now time.Time, elapsed time.Duration)

// System returns the machine's clocks, for one [Watch].
func System() Source {
	start, startSinceBoot := time.Now(), sinceBoot()
	var offset, suspended time.Duration
	return func() (time.Time, time.Duration) {
		now := time.Now()
		awake := now.Sub(start)
		// Go's monotonic clock stands still in a suspend, which would look like a jump.
		// The clock that does not costs a system call, so it is read only then.
		if latest := now.Round(0).Sub(start.Round(0)) - awake; (latest - offset).Abs() > smallestJump/2 {
			offset, suspended = latest, max(sinceBoot()-startSinceBoot-awake, 0)
		}
		return now, awake + suspended
	}
}

// Jump is one setting of the clock.
type Jump struct {
	By time.Duration `json:"by"`
	// From and To are what the old clock showed when the watch began, and when the jump was noticed.
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// Correct returns a time from before the jump as the new clock would have given
// it. A time that the old clock never showed, such as a device's own, stays.
func (j Jump) Correct(t time.Time) time.Time {
	if t.Before(j.From.Add(-time.Second)) || t.After(j.To) {
		return t
	}
	return t.Round(0).Add(j.By)
}

// Noticed is a jump of this process's clock.
type Noticed struct {
	Jump
	At time.Time
}

// Correct is like [Jump.Correct] for a time kept in memory, which may have been
// taken since the jump. Its monotonic reading tells.
func (n Noticed) Correct(t time.Time) time.Time {
	if hasMonotonic := t != t.Round(0); hasMonotonic && t.After(n.At) {
		return t
	}
	return n.Jump.Correct(t)
}

// Watch compares the two clocks of a source. It is not safe for concurrent use.
type Watch struct {
	source Source
	// origin is the wall time at which nothing had elapsed.
	origin time.Time
	began  time.Duration
}

// NewWatch returns a watch. One with a nil source never sees a jump.
func NewWatch(source Source) *Watch {
	w := &Watch{source: source}
	if source != nil {
		now, elapsed := source()
		w.origin, w.began = now.Round(0).Add(-elapsed), elapsed
	}
	return w
}

// Check returns the time, and the jump since the last call, whose By is 0 if there was none.
func (w *Watch) Check() (time.Time, Jump) {
	if w.source == nil {
		return time.Now(), Jump{}
	}
	now, elapsed := w.source()
	by := now.Round(0).Sub(w.origin) - elapsed
	if by.Abs() < smallestJump {
		return now, Jump{}
	}
	jump := Jump{By: by, From: w.origin.Add(w.began), To: w.origin.Add(elapsed)}
	w.origin = w.origin.Add(by)
	return now, jump
}
