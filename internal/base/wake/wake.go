// Package wake is how goroutines wait: for a signal whose sender never blocks, or for a time.
package wake

import (
	"context"
	"time"
)

// Signal is kept until it is received. Several sends count as one.
type Signal chan struct{}

// New returns a signal that has not been sent.
func New() Signal { return make(Signal, 1) }

// Send sends the signal, unless it is already waiting.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Await waits for the signal or, unless it is zero, a time. It returns an error only if ctx has ended.
func (s Signal) Await(ctx context.Context, until time.Time) error {
	var timeUp <-chan time.Time
	if !until.IsZero() {
		timer := time.NewTimer(time.Until(until))
		defer timer.Stop()
		timeUp = timer.C
	}
	select {
	case <-s:
	case <-timeUp:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

// Pause waits for d, or until ctx ends.
func Pause(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
