package point

import (
	"context"
	"time"
)

// Yielder is a [Host] that can share the link with a long action. See [Yield].
type Yielder interface {
	Yield(ctx context.Context, pause time.Duration) error
}

// Yield runs due polls and waiting commands in the middle of a long action, and
// returns when they have had their share and at least pause has passed. An error
// means that the session is over.
//
// Call it on the goroutine of [Session.Call], between two requests and with no
// lock held: the session's methods and steps are entered again. Commands that
// need admin access, and the action itself, are kept out. Outside the outermost
// call it only pauses.
func Yield(ctx context.Context, host Host, pause time.Duration) error {
	end := time.Now().Add(pause)
	if yielder, ok := host.(Yielder); ok {
		if err := yielder.Yield(ctx, pause); err != nil {
			return err
		}
	}
	if left := time.Until(end); left > 0 {
		select {
		case <-time.After(left):
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}
