package wire

import (
	"context"
	"sync"
	"time"

	"edgebridge/point"
)

// Exchange matches replies of type R to the one request outstanding on a port.
// The port's reader calls Offer; any other goroutine may Ask.
type Exchange[R any] struct {
	port *Port
	turn chan struct{}
	// lastPart is when StillArriving was last called.
	lastPart moment

	mu       sync.Mutex
	match    func(R) bool
	answered chan R
}

// NewExchange returns an exchange on port.
func NewExchange[R any](port *Port) *Exchange[R] {
	return &Exchange[R]{port: port, turn: make(chan struct{}, 1)}
}

// Ask sends a frame and waits for the device's timeout for a reply that match
// accepts. Silence gives an error with [point.CodeTimeout]. While a frame is
// still arriving the wait goes on, for up to five timeouts in all.
//
// match runs on the reader's goroutine, in wire order, and never after Ask has
// returned. So it may gather the parts of a reply, and it is the place to report
// values that must not overtake, or be overtaken by, unsolicited ones.
func (e *Exchange[R]) Ask(ctx context.Context, frame []byte, match func(R) bool) (R, error) {
	return e.AskWith(ctx, e.port.host.Settings().Timeout, func() error { return e.port.Send(frame) }, match)
}

// AskWith is like Ask, with a timeout and a way of sending of the caller's own.
func (e *Exchange[R]) AskWith(ctx context.Context, timeout time.Duration, send func() error, match func(R) bool) (R, error) {
	reply, took, err := e.await(ctx, timeout, send, match)
	if err == nil {
		e.port.host.CountRequest(took)
	} else if point.CodeOf(err) == point.CodeTimeout {
		e.port.host.CountFault(point.FaultTimeout)
	}
	return reply, err
}

// Try is like AskWith for a request to which silence is a normal answer, such as
// a broadcast or a version probe: it is not counted as a fault.
func (e *Exchange[R]) Try(ctx context.Context, timeout time.Duration, send func() error, match func(R) bool) (reply R, answered bool, err error) {
	reply, _, err = e.await(ctx, timeout, send, match)
	if point.CodeOf(err) == point.CodeTimeout {
		return reply, false, nil
	}
	return reply, err == nil, err
}

func (e *Exchange[R]) await(ctx context.Context, timeout time.Duration, send func() error, match func(R) bool) (reply R, took time.Duration, err error) {
	select {
	case e.turn <- struct{}{}:
		defer func() { <-e.turn }()
	case <-ctx.Done():
	}
	if ctx.Err() != nil {
		return reply, 0, context.Cause(ctx)
	}
	answered := make(chan R, 1)
	e.expect(match, answered)
	defer e.expect(nil, nil)
	start := time.Now()
	if err := send(); err != nil {
		return reply, 0, err
	}
	sent, timer := time.Now(), time.NewTimer(timeout)
	defer timer.Stop()
	for err == nil {
		select {
		case reply = <-answered:
			return reply, time.Since(start), nil
		case <-timer.C:
			var left time.Duration
			left, err = e.timeLeft(sent, timeout)
			timer.Reset(left)
		case <-e.port.done:
			err = e.port.err
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	// A reply that came just before the link closed still counts.
	e.expect(nil, nil)
	select {
	case reply = <-answered:
		return reply, time.Since(start), nil
	default:
		return reply, 0, err
	}
}

func (e *Exchange[R]) expect(match func(R) bool, answered chan R) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.match, e.answered = match, answered
}

// Offer shows a reply to the outstanding request and reports whether it was the
// one awaited. The reply must not share memory with the reader's buffer.
func (e *Exchange[R]) Offer(reply R) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.match == nil || !e.match(reply) {
		return false
	}
	e.answered <- reply
	e.match = nil
	return true
}

// Unconfirmed words the failure of the read that follows a write. Whatever its
// own code, only a timeout tells users that the device may have changed.
func Unconfirmed(err error) error {
	if point.CodeOf(err) == "" {
		return err // nil, or a lost link, which the bridge words the same way
	}
	return point.Errorf(point.CodeTimeout, "the device took the value, but it could not be read back: %v", err)
}

// Invalid reports err, if there is one, as a fault in a command's value, which
// leaves the session running.
func Invalid(err error) error {
	if err == nil {
		return nil
	}
	return point.Errorf(point.CodeInvalidValue, "%v", err)
}
