package agent

import (
	"context"
	"time"
)

// Alive reports whether the core's locks can all be taken within a few seconds.
// An offline device or broker is no failure: a restart would not mend it.
func (a *Agent) Alive(ctx context.Context) bool {
	a.probing.Lock()
	// A stuck core holds one goroutine, however often it is asked.
	if a.probe == nil {
		a.probe = make(chan struct{})
		go func() {
			a.Bridge.Health()
			a.uplink.Stats()
			a.probing.Lock()
			defer a.probing.Unlock()
			close(a.probe)
			a.probe = nil
		}()
	}
	passed := a.probe
	a.probing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	select {
	case <-passed:
		return true
	case <-ctx.Done():
		return false
	}
}
