package bridge

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// timeoutsUntilOffline in a row while polling make a device count as silent.
	timeoutsUntilOffline = 3
	// explainOpeningAfter is when a device that keeps Open waiting gets a reason.
	explainOpeningAfter = 15 * time.Second
	// pointsSettle is how long a device that declares its own points is given to do so.
	pointsSettle = 5 * time.Second
	// stopGrace is how long a request under way, and then the adapter's farewell,
	// may take when the device is stopped.
	stopGrace = 2 * time.Second
)

var errPanic = errors.New("internal error in the adapter")

// session is one attempt to open a device, and its use until the link fails. It
// is the [point.Host] of the adapter's session.
type session struct {
	*device
	ctx     context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup
	adapter point.Session
	opened  time.Time
}

func newSession(d *device) *session {
	s := &session{device: d}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	return s
}

func (s *session) lasted() time.Duration {
	if s.opened.IsZero() {
		return 0
	}
	return time.Since(s.opened)
}

// run returns why the session ended, once all its goroutines have.
func (s *session) run(lifetime context.Context, driver point.Driver) error {
	s.forgetPublished()
	opened := make(chan struct{})
	s.workers.Go(func() { s.endWith(lifetime, opened) })
	err := s.guard(func() (err error) {
		s.adapter, err = driver.Open(s.ctx, s)
		return err
	})
	if err == nil {
		s.opened = time.Now()
		close(opened)
		s.goOnline()
		s.workers.Go(func() {
			if wake.Pause(s.ctx, pointsSettle) == nil {
				s.warnOfIdlePatterns()
			}
		})
		err = s.guard(func() error { return s.serve(lifetime) })
	}
	s.end(err)
	cause := context.Cause(s.ctx)
	s.goOffline(cause)
	s.workers.Wait()
	return cause
}

// noteSlowOpening explains the wait for a device that has to speak first and has not.
func (s *session) noteSlowOpening() {
	const reason = "the link is open, but the device has sent nothing valid; check its power, the wiring and the baud rate"
	silent := time.Since(time.Unix(0, s.counters.lastSeen.Load())) >= explainOpeningAfter
	s.mu.Lock()
	defer s.mu.Unlock()
	if silent && !s.online && s.ctx.Err() == nil && s.reason != reason {
		s.reason = reason
		s.tellLink()
		s.log.Warn("device is offline", "reason", reason)
	}
}

// endWith ends the session when the device is stopped: at once while it is
// still opening, else after a grace in which serve normally returns by itself.
func (s *session) endWith(lifetime context.Context, opened <-chan struct{}) {
	for patience := time.After(explainOpeningAfter); lifetime.Err() == nil; {
		select {
		case <-patience:
			s.noteSlowOpening()
		case <-s.ctx.Done():
			return
		case <-lifetime.Done():
		}
	}
	select {
	case <-opened:
		grace := time.NewTimer(stopGrace)
		defer grace.Stop()
		select {
		case <-grace.C:
		case <-s.ctx.Done():
		}
	default:
	}
	s.end(errStopped)
}

// guard turns a panic in the adapter into an error, so that it restarts this device alone.
func (s *session) guard(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errPanic, cause)
			s.log.Error("the adapter panicked; restarting the device", "panic", s.mask(fmt.Sprint(cause)), "stack", string(debug.Stack()))
		}
	}()
	return work()
}

// serve runs commands and polls, commands first.
func (s *session) serve(lifetime context.Context) error {
	poller := poller{session: s}
	// A ticker runs on the monotonic clock, so setting the time does not disturb it.
	ticker := time.NewTicker(s.config.Poll)
	defer ticker.Stop()
	for poller.begin(); s.ctx.Err() == nil && lifetime.Err() == nil; {
		var err error
		if len(s.commands) == 0 && poller.busy() {
			err = poller.step()
		} else {
			select {
			case next := <-s.commands:
				err = s.execute(next)
				poller.noteCommand(next)
			case <-poller.nextRound(ticker):
				poller.begin()
			case <-s.ctx.Done():
			case <-lifetime.Done():
			}
		}
		if err != nil {
			return err
		}
	}
	if stopper, ok := s.adapter.(point.Stopper); ok && s.ctx.Err() == nil {
		stopper.Stop(s.ctx)
	}
	return errStopped
}

// poller works through rounds of polling, one step at a time.
type poller struct {
	*session
	steps    []point.Step
	retried  bool
	answered bool // in this round
	timeouts int
}

func (p *poller) begin()     { p.steps, p.retried, p.answered = p.adapter.Poll(), false, false }
func (p *poller) busy() bool { return len(p.steps) > 0 }

// nextRound never fires during a round, or a slow one would never reach its end.
func (p *poller) nextRound(ticker *time.Ticker) <-chan time.Time {
	if p.busy() {
		return nil
	}
	return ticker.C
}

// noteCommand checks at once whether a device that ignored a command is still there.
func (p *poller) noteCommand(j *job) {
	if j.timedOut && !p.busy() {
		p.begin()
	}
}

func (p *poller) step() error {
	err := p.steps[0](p.ctx)
	switch code := point.CodeOf(err); {
	case code == point.CodeTimeout:
		if p.timeouts++; p.timeouts >= timeoutsUntilOffline {
			return fmt.Errorf("the device has stopped answering: %d requests in a row timed out", p.timeouts)
		}
		if !p.retried {
			p.retried = true
			return nil
		}
	case err != nil && code == "":
		return err
	default:
		p.timeouts, p.answered = 0, true
	}
	if err != nil {
		p.notePollFailure(err)
	}
	p.steps, p.retried = p.steps[1:], false
	if !p.busy() && !p.answered {
		p.begin() // do not wait a whole period to learn whether the device is gone
	}
	return nil
}
