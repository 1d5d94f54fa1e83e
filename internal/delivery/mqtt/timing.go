package mqtt

import "time"

const (
	// slowestLine, in bytes a second, is the rate allowed for what is on its way.
	slowestLine = 1000
	// An answer that is overdue by delayAfter shows a delay, and by stallAfter a stall.
	delayAfter = time.Second
	stallAfter = 3 * time.Second
	// longestUsual is the longest round trip that can count as the line's normal one.
	longestUsual = 2 * time.Second
)

// requests are packets that were queued together, each of which the broker will answer.
type requests struct {
	count int
	at    time.Time
	// bytes is the most that must cross the line from one answer to the next.
	bytes int
}

// timing follows requests and their answers, to tell a slow line from a dead one
// and a fresh message from an old one.
//
// A broker sends in order. So a message that comes after an answer left the broker
// after we sent that request, which bounds its age without trusting any clock but ours.
type timing struct {
	keepAlive time.Duration
	waiting   []requests
	// open means that the last of waiting has not been written yet, and can grow.
	open bool
	// unasked counts the bytes since the last request.
	unasked int

	// proven is when the last request that has been answered was sent.
	proven                           time.Time
	lastAnswer, lastHeard, lastWrote time.Time
	usual                            time.Duration
	// delayed and stalled are when each was last seen. They hold until a request
	// sent after that has been answered, since all before its answer may be old.
	delayed, stalled time.Time
}

func newTiming(keepAlive time.Duration, asked, answered time.Time) timing {
	return timing{
		keepAlive: keepAlive, proven: asked, lastAnswer: answered, lastHeard: answered, lastWrote: asked,
		usual: min(answered.Sub(asked), longestUsual),
	}
}

func (t *timing) pingEvery() time.Duration { return t.keepAlive / 4 }

func (t *timing) queued(bytes int, isRequest bool) {
	if t.unasked += bytes; !isRequest {
		return
	}
	if !t.open || len(t.waiting) == 0 {
		t.waiting, t.open = append(t.waiting, requests{at: time.Now()}), true
	}
	last := &t.waiting[len(t.waiting)-1]
	last.count, last.bytes, t.unasked = last.count+1, max(last.bytes, t.unasked), 0
}

func (t *timing) writing(now time.Time) { t.open, t.lastWrote = false, now }

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// waited returns how long the next answer has been due.
func (t *timing) waited(now time.Time) time.Duration {
	if len(t.waiting) == 0 {
		return 0
	}
	return now.Sub(later(t.lastAnswer, t.waiting[0].at))
}

func (t *timing) noteDelay(now time.Time) {
	overdue := max(now.Sub(t.proven)-t.pingEvery(), t.waited(now))
	if overdue -= t.usual; overdue > delayAfter {
		t.delayed = now
	}
	if overdue > stallAfter {
		t.stalled = now
	}
}

// answered takes n answers. They may come in any order: at least one is then for
// the nth request or a later one.
func (t *timing) answered(n int, now time.Time) {
	if len(t.waiting) == 0 {
		return
	}
	t.noteDelay(now)
	if first := t.waiting[0]; !first.at.Before(t.lastAnswer) {
		// Down at once and up slowly, so that a stall does not become the normal.
		took := now.Sub(first.at)
		t.usual = min(took, t.usual+(took-t.usual)/4, longestUsual)
	}
	for t.lastAnswer = now; n > 0 && len(t.waiting) > 0; {
		first := &t.waiting[0]
		taken := min(n, first.count)
		if n, first.count, t.proven = n-taken, first.count-taken, first.at; first.count == 0 {
			t.waiting = t.waiting[1:]
		}
	}
}

// age returns how old a message that comes now may be, if the line is known to
// have held things up, and whether it has stalled.
func (t *timing) age(now time.Time) (age time.Duration, stalled bool) {
	if t.noteDelay(now); t.proven.Before(t.delayed) {
		age = now.Sub(t.proven)
	}
	return age, t.proven.Before(t.stalled)
}

// untilPing returns how long it is until a ping is due.
func (t *timing) untilPing(now time.Time) time.Duration {
	if len(t.waiting) > 0 {
		return t.keepAlive/2 - now.Sub(t.lastWrote) // only the broker's own timer needs one
	} else if t.proven.Before(t.delayed) {
		return 0
	}
	return t.pingEvery() - now.Sub(t.proven)
}

// crossing is how long the slowest line needs for what comes before the next answer.
func (t *timing) crossing() time.Duration {
	if len(t.waiting) == 0 {
		return 0
	}
	return time.Duration(t.waiting[0].bytes/slowestLine) * time.Second
}

// silence is how long the broker has owed an answer and sent nothing.
func (t *timing) silence(now time.Time) time.Duration {
	if len(t.waiting) == 0 {
		return 0
	}
	return now.Sub(later(t.lastHeard, t.waiting[0].at))
}
