package bridge

import (
	"context"
	"fmt"
	"time"

	"edgebridge/point"
)

const (
	// timeoutsUntilOffline in a row make a device count as silent.
	timeoutsUntilOffline = 3
	// maxPollDelay is how long commands may keep a due round of polling waiting,
	// unless half the period is shorter. After that, the two take turns.
	maxPollDelay = 5 * time.Second
	// maxTurn bounds the time that either side earns from one slow request of the other.
	maxTurn = time.Second
	// maxBlockedWait is how long a command that cannot run inside a long action
	// holds up those behind it, which must not overtake it.
	maxBlockedWait = maxQueueWait / 2
)

var _ point.Yielder = (*session)(nil)

// schedule shares a session's link between commands and polls. It belongs to the
// supervisor's goroutine. Its times carry the monotonic clock, so setting the
// time does not disturb it.
type schedule struct {
	// steps are what is left of the round that fell due at roundDue.
	steps    []point.Step
	roundDue time.Time
	retried  bool
	answered bool // in this round
	// timeouts counts the unanswered requests in a row, of polls and commands alike.
	timeouts int
	// inDoubt means that a command went unanswered, and no poll has been answered since.
	inDoubt bool
	// pollCredit is how much more time commands have had than an overdue round.
	pollCredit time.Duration

	// next has left the queue, but has not begun.
	next *job
	// action is the outermost call under way, and resumed is when it last got the link.
	action   *job
	resumed  time.Time
	yielding bool
}

// serve runs commands and polls until the session ends or the device is stopped.
func (s *session) serve() error {
	s.beginRound(time.Now())
	for s.running() {
		if worked, err := s.work(); err != nil {
			return err
		} else if !worked {
			s.awaitWork(s.nextRound())
		}
	}
	if stopper, ok := s.adapter.(point.Stopper); ok && s.ctx.Err() == nil {
		stopper.Stop(s.ctx)
	}
	return errStopped
}

func (s *session) running() bool { return s.ctx.Err() == nil && s.lifetime.Err() == nil }

// Yield gives other work as much time as the action has had since it last yielded.
func (s *session) Yield(_ context.Context, pause time.Duration) error {
	if s.action == nil || s.yielding {
		return nil
	}
	s.yielding = true
	defer func() { s.yielding, s.resumed = false, time.Now() }()
	now := time.Now()
	pauseEnds, turnEnds := now.Add(pause), now.Add(max(pause, min(now.Sub(s.resumed), maxTurn)))
	for s.running() {
		worked, err := s.work()
		switch now := time.Now(); {
		case err != nil:
			s.end(err)
		case !now.Before(turnEnds) || !worked && !now.Before(pauseEnds):
			return nil
		case !worked:
			s.awaitWork(earlier(pauseEnds, s.nextRound()))
		}
	}
	return context.Cause(s.ctx)
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}

func (s *session) nextRound() time.Time { return s.roundDue.Add(s.config.Load().Poll) }

func (s *session) beginRound(due time.Time) {
	s.steps, s.roundDue, s.retried, s.answered = s.adapter.Poll(), due, false, false
}

func (s *session) awaitWork(until time.Time) {
	commands := s.commands
	if s.next != nil {
		commands = nil
	}
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	select {
	case s.next = <-commands:
	case <-timer.C:
	case <-s.pollChanged:
	case <-s.ctx.Done():
	case <-s.lifetime.Done():
	}
}

// work runs one command or poll step, if any is due. An error ends the session.
func (s *session) work() (worked bool, err error) {
	began, period := time.Now(), s.config.Load().Poll
	if late := began.Sub(s.nextRound()); len(s.steps) == 0 && late >= 0 {
		s.beginRound(began.Add(-late % period)) // rounds that were missed are not made up
	}
	hasCommand, hasStep := s.commandIsReady(), len(s.steps) > 0
	overdue := hasStep && began.Sub(s.roundDue) >= min(period/2, maxPollDelay)
	switch {
	case hasStep && (!hasCommand || s.inDoubt || overdue && s.pollCredit > 0):
		err = s.pollStep()
		s.pollCredit = max(s.pollCredit-time.Since(began), -maxTurn)
	case hasCommand:
		err = s.runNext()
		s.pollCredit = min(s.pollCredit+time.Since(began), maxTurn)
	}
	if !hasCommand || !overdue {
		s.pollCredit = 0
	}
	return hasCommand || hasStep, err
}

func (s *session) commandIsReady() bool {
	if s.next == nil {
		select {
		case s.next = <-s.commands:
		default:
			return false
		}
	}
	if !s.yielding || s.next.Verb == point.VerbGet || !s.next.target.shown.Admin && s.next.Path != s.action.Path {
		return true
	}
	if time.Since(s.next.received) < maxBlockedWait {
		return false
	}
	s.next.fail(point.Errorf(point.CodeBusy, "%s is still running, so the command was not sent", s.action.Path))
	s.next = nil
	return s.commandIsReady()
}

func (s *session) runNext() error {
	j, frames := s.next, s.counters.framesReceived.Load()
	s.next = nil
	if err := s.execute(j); err != nil {
		return err
	}
	heard := s.counters.framesReceived.Load() != frames
	if heard {
		s.timeouts = 0
	}
	if !j.timedOut {
		return nil
	}
	// Polls go first now, to learn whether the device is gone or only one part of it.
	if len(s.steps) == 0 {
		s.beginRound(time.Now())
	}
	// An adapter without polls decides by itself what silence means.
	if s.inDoubt = len(s.steps) > 0; s.inDoubt && !heard {
		return s.countTimeout()
	}
	return nil
}

func (s *session) countTimeout() error {
	if s.timeouts++; s.timeouts >= timeoutsUntilOffline {
		return fmt.Errorf("the device has stopped answering: %d requests in a row timed out", s.timeouts)
	}
	return nil
}

func (s *session) pollStep() error {
	err := s.steps[0](s.ctx)
	switch code := point.CodeOf(err); {
	case code == point.CodeTimeout:
		if err := s.countTimeout(); err != nil {
			return err
		}
		if !s.retried {
			s.retried = true
			return nil
		}
	case err != nil && code == "":
		return err
	default:
		s.timeouts, s.answered, s.inDoubt = 0, true, false
	}
	if err != nil {
		s.notePollFailure(err)
	}
	s.steps, s.retried = s.steps[1:], false
	if len(s.steps) == 0 && !s.answered {
		s.beginRound(s.roundDue) // do not wait a whole period to learn whether the device is gone
	}
	return nil
}
