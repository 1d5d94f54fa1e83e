// Package backoff spaces out attempts to reconnect.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	first = 250 * time.Millisecond
	// A device that is plugged in should be seen within seconds, however long it was away.
	longest = 10 * time.Second
	// A connection that is accepted and then dropped at once must not reset the delay.
	stable = 10 * time.Second
)

// Backoff doubles its delay up to ten seconds. The zero value is ready to use.
type Backoff struct {
	delay time.Duration
}

// Wait sleeps before the next attempt, given how long the last connection was
// up. It returns false if ctx ends first.
func (b *Backoff) Wait(ctx context.Context, wasUp time.Duration) bool {
	if wasUp >= stable {
		b.delay = 0
	}
	b.delay = min(max(2*b.delay, first), longest)
	// Jitter keeps a fleet from reconnecting in step.
	timer := time.NewTimer(b.delay/2 + rand.N(b.delay/2))
	defer timer.Stop()
	select {
	case <-timer.C:
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
