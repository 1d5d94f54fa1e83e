package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// A read that is refused as busy, or whose reply is in doubt, is sent this often.
	readTries = 3
	busyPause = 100 * time.Millisecond
)

// Options say how a client reaches its unit.
type Options struct {
	Unit byte
	RTU  bool
	// ConnectPause is the least time from connecting to a request, RequestPause that
	// from any reply.
	ConnectPause, RequestPause time.Duration
	// Hidden reports whether a span holds a value that the trace must not show.
	Hidden func(codec.Span) bool
}

// Client is one session's way to its unit. It is for one goroutine.
type Client struct {
	Options
	host    point.Host
	line    point.Line
	bus     *Bus
	unit    *unit
	timeout time.Duration
	// characterTime is 0 unless the link is a serial port.
	characterTime time.Duration
}

// Join puts a session on its line, and ends the session when the line fails.
func Join(ctx context.Context, host point.Host, options Options) (*Client, error) {
	settings := host.Settings()
	c := &Client{Options: options, host: host, timeout: settings.Timeout}
	if settings.Baud > 0 {
		c.characterTime = time.Duration(settings.CharacterBits()) * time.Second / time.Duration(settings.Baud)
	}
	var err error
	if c.line, err = point.JoinLine(ctx, host, func() point.LineListener { return New(options.RTU) }); err != nil {
		return nil, c.explainLoss(err)
	}
	c.bus = c.line.Listener().(*Bus)
	c.locked(func() {
		if c.unit = c.bus.units[c.Unit]; c.unit == nil {
			c.unit = new(unit)
			c.bus.units[c.Unit] = c.unit
		}
		c.unit.client = c
	})
	host.Go(func(ctx context.Context) error {
		defer c.locked(func() { c.unit.answering = false })
		select {
		case <-c.line.Done():
			return c.explainLoss(c.line.Err())
		case <-ctx.Done():
			return nil
		}
	})
	return c, nil
}

func (c *Client) locked(work func()) {
	c.bus.mu.Lock()
	defer c.bus.mu.Unlock()
	work()
}

// Read returns the items of a span. On a serial line they may be those that the unit
// sent for an earlier, unanswered read of the same span.
func (c *Client) Read(ctx context.Context, span codec.Span) ([]uint16, error) {
	return c.read(ctx, codec.Read(span), false)
}

// ReadFresh is like Read, but never takes the reply to an earlier read.
func (c *Client) ReadFresh(ctx context.Context, span codec.Span) ([]uint16, error) {
	return c.read(ctx, codec.Read(span), true)
}

func (c *Client) read(ctx context.Context, request codec.Request, fresh bool) ([]uint16, error) {
	for try := 1; ; try++ {
		a, err := c.transact(ctx, request, fresh)
		if err == nil {
			err = c.refusalIn(a)
		}
		switch {
		case err == nil:
			return request.Items(a.reply), nil
		case point.CodeOf(err) != point.CodeBusy || try == readTries:
			return nil, err
		case a.doubtful:
			fresh = true
		default:
			if err := wake.Pause(ctx, busyPause); err != nil {
				return nil, err
			}
		}
	}
}

// Write sends a write, once.
func (c *Client) Write(ctx context.Context, request codec.Request) error {
	a, err := c.transact(ctx, request, true)
	switch {
	case err != nil && a == nil:
		return NotSent(err)
	case err != nil:
		return err
	case a.doubtful:
		return point.Errorf(point.CodeTimeout, "the reply to %s may belong to an earlier request", request)
	default:
		return c.refusalIn(a)
	}
}

// NotSent words the failure of a read that had to come before a write.
func NotSent(err error) error {
	if point.CodeOf(err) == point.CodeTimeout {
		return point.Errorf(point.CodeTimeout, "nothing was written, because %v", err)
	}
	return err
}

// transact takes a turn and sends a request. The attempt is nil if it was not sent.
func (c *Client) transact(ctx context.Context, request codec.Request, fresh bool) (*attempt, error) {
	release, err := c.line.Take(ctx)
	if err != nil {
		return nil, err
	}
	defer release()
	if c.RTU {
		if err := c.clearDoubt(ctx, request, fresh); err != nil {
			return nil, err
		}
	}
	a := &attempt{client: c, request: request}
	return a, c.exchange(ctx, a)
}

// refusalIn turns a reply that grants nothing into an error.
func (c *Client) refusalIn(a *attempt) error {
	if a.doubtful {
		return point.Errorf(point.CodeBusy, "the reply to %s may belong to an earlier request", a.request)
	} else if !codec.IsException(a.reply) {
		return nil
	}
	exception, code := codec.Exception(a.reply[1]), point.CodeRejected
	switch exception {
	case codec.IllegalFunction:
		code = point.CodeUnsupported
	case codec.Busy:
		code = point.CodeBusy
	case codec.Acknowledge:
		code = point.CodeTimeout // a write may yet take effect
	}
	return point.Errorf(code, "unit %d answered %s with %s", c.Unit, a.request, exception).WithDeviceCode(int(exception))
}

// ExceptionOf returns the exception with which a unit refused a request, or 0.
func ExceptionOf(err error) codec.Exception {
	if failure, ok := errors.AsType[*point.Error](err); ok && failure.DeviceCode != nil {
		return codec.Exception(*failure.DeviceCode)
	}
	return 0
}

// Absent reports whether an error says that the unit does not offer all that was read.
func Absent(err error) bool {
	exception := ExceptionOf(err)
	return exception == codec.IllegalFunction || exception == codec.IllegalAddress || exception == codec.IllegalValue
}

// Silent reports whether an error is a timeout, ours or a gateway's.
func Silent(err error) bool {
	return point.CodeOf(err) == point.CodeTimeout && ExceptionOf(err) != codec.Acknowledge
}

func (c *Client) trace(direction point.Direction, request codec.Request, frame []byte) {
	if !c.host.Tracing() {
		return
	}
	if holdsValues := !request.IsRead() || direction == point.Received; holdsValues && c.Hidden(request.Span) {
		c.host.Trace(direction, fmt.Sprintf("%s %s", request.Span, wire.ShowHidden(len(frame))), "")
	} else {
		c.host.Trace(direction, wire.ShowHex(frame), "")
	}
}

func (c *Client) traceRejected(bytes int, fault point.Fault, detail string) {
	if c.host.Tracing() {
		c.host.Trace(point.Received, wire.ShowHidden(bytes)+" "+detail, fault)
	}
}
