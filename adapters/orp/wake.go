package orp

import (
	"context"
	"time"
)

// wakeUp is a signal that is kept until it is taken, and never blocks.
type wakeUp chan struct{}

func newWakeUp() wakeUp { return make(wakeUp, 1) }

func (w wakeUp) signal() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// await waits for a signal or, unless it is zero, a time.
func await(ctx context.Context, signal wakeUp, until time.Time) error {
	var timeUp <-chan time.Time
	if !until.IsZero() {
		timer := time.NewTimer(time.Until(until))
		defer timer.Stop()
		timeUp = timer.C
	}
	select {
	case <-signal:
	case <-timeUp:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
