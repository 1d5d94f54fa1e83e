package bridge

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/point"
)

const (
	// explainOpeningAfter is when a device that keeps Open waiting gets a reason.
	explainOpeningAfter = 15 * time.Second
	// stopGrace is how long a request under way, and then the adapter's farewell,
	// may take when the device is stopped.
	stopGrace = 2 * time.Second
)

var errPanic = errors.New("internal error in the adapter")

// session is one attempt to open a device, and its use until the link fails. It
// is the [point.Host] of the adapter's session.
type session struct {
	*device
	schedule
	// lifetime ends when the device is stopped, ctx when the session is over.
	lifetime context.Context
	ctx      context.Context
	end      context.CancelCauseFunc
	workers  sync.WaitGroup
	adapter  point.Session
	opened   time.Time
	check    identityCheck
	// found holds the address that an mdns:// link has led to.
	found      announced
	linkFailed atomic.Bool
}

func newSession(lifetime context.Context, d *device) *session {
	s := &session{device: d, lifetime: lifetime}
	s.ctx, s.end = context.WithCancelCause(context.Background())
	s.check.expect(d.config.Load().SerialNumber, "serial_number is")
	return s
}

func (s *session) lasted() time.Duration {
	if s.opened.IsZero() {
		return 0
	}
	return time.Since(s.opened)
}

// run returns why the session ended, once all its goroutines have.
func (s *session) run(driver point.Driver) error {
	s.forgetPublished()
	s.badFrames.count.Store(0)
	opened := make(chan struct{})
	s.workers.Go(func() { s.endWith(s.lifetime, opened) })
	s.workers.Go(func() { s.traits.keepSaved(s.ctx, s.log) })
	err := s.guard(func() (err error) {
		if s.adapter, err = driver.Open(s.ctx, s); err != nil {
			return err
		}
		return s.requireIdentity()
	})
	if err == nil {
		s.opened = time.Now()
		close(opened)
		s.rememberDevice()
		s.goOnline()
		s.workers.Go(func() { s.watchRules(s.ctx) })
		err = s.guard(s.serve)
	}
	s.end(err)
	cause := s.blameBadFrames(context.Cause(s.ctx))
	s.goOffline(cause)
	if s.next != nil {
		s.failUnsent(s.next, cause)
	}
	s.workers.Wait()
	s.dropHeld()
	return cause
}

// noteSlowOpening explains the wait for a device that has to speak first and has not.
func (s *session) noteSlowOpening() {
	reason := "the link is open, but the device has sent nothing valid; check its power, the wiring and the baud rate"
	if s.badFrames.count.Load() > 0 {
		reason = s.mask(s.badFrames.reason())
	}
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
	stillOpening := opened
	for patience := time.After(explainOpeningAfter); lifetime.Err() == nil; {
		select {
		case <-patience:
			s.noteSlowOpening()
			patience = time.After(explainOpeningAfter)
		case <-stillOpening:
			patience, stillOpening = nil, nil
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
