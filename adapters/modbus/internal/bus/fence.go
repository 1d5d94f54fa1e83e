package bus

import (
	"context"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

const (
	maxFences = 3
	// longSilence is how many timeouts a unit must say nothing before its unanswered
	// requests are given up without a fence.
	longSilence = 4
)

// clearDoubt returns once no earlier reply, and no echo, can pass for the request's.
func (c *Client) clearDoubt(ctx context.Context, request codec.Request, fresh bool) error {
	for answered, ignored := 0, 0; ; {
		var needed, echoUnknown, reliable bool
		var quiet time.Duration
		fence := &attempt{client: c, isFence: true}
		c.locked(func() {
			echoUnknown = !request.IsRead() && !c.bus.echo.known
			if needed = c.unit.needsFence(request, fresh) || echoUnknown; needed {
				fence.request, reliable = c.unit.fenceFor(request)
				quiet = time.Until(c.unit.givenUpAt())
			}
		})
		switch {
		case !needed:
			return nil
		case echoUnknown && answered == maxFences:
			return point.Errorf(point.CodeTimeout, "the line is too noisy to tell whether it echoes")
		case ignored > 0 && !reliable && !echoUnknown && quiet <= 0:
			c.locked(func() { c.unit.forget(ignored) })
			return nil
		case answered == maxFences && quiet <= 0:
			c.locked(func() { c.unit.forget(0) })
			return nil
		case answered == maxFences:
			if err := c.sleep(ctx, time.Now().Add(quiet), nil); err != nil {
				return err
			}
			c.locked(func() { quiet = time.Until(c.unit.givenUpAt()) })
			if quiet > 0 {
				return point.Errorf(point.CodeTimeout, "unit %d is still answering earlier requests", c.Unit)
			}
			continue
		}
		switch err := c.exchange(ctx, fence); {
		case err == nil:
			answered++
			c.locked(func() { c.unit.fencesWork = true })
		case !Silent(err) || ExceptionOf(err) != 0:
			return err
		// The unit may ignore one read that it used to grant, so that gets a second.
		case (reliable || echoUnknown) && ignored > 0 || ignored > 2*longSilence:
			return err
		default:
			ignored++
		}
	}
}
