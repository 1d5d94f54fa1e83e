package bus

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

const (
	// longestArrival is how many timeouts a reply may take while it keeps arriving.
	longestArrival = 5
	// A TCP connection on which no unit answers is kept this long. Some inverters ignore
	// the first seconds of a connection, so redialling at each timeout would never work.
	deadConnectionAfter    = 30 * time.Second
	deadConnectionSilences = 3
	shortestFrameGap       = 1750 * time.Microsecond
)

// exchange sends a request and waits for its reply. The client has the turn.
func (c *Client) exchange(ctx context.Context, a *attempt) error {
	if err := c.awaitFreeLine(ctx); err != nil {
		return err
	}
	c.locked(func() { c.begin(a) })
	c.trace(point.Sent, a.request, a.frame)
	sent := time.Now()
	if _, err := c.line.Write(a.frame); err != nil {
		return c.explainLoss(err)
	}
	c.host.CountFrame(point.Sent)
	if err := c.awaitEnd(ctx, a); err != nil {
		return err
	}
	granted := a.reply != nil && !codec.IsException(a.reply)
	if c.RTU && a.request.IsRead() && !a.doubtful {
		c.locked(func() {
			if granted {
				c.unit.noteGranted(a.request)
			} else {
				c.unit.noteFailed(a.request)
			}
		})
	}
	if a.reply == nil {
		c.host.CountFault(point.FaultTimeout)
		c.dropDeadConnection()
		return point.Errorf(point.CodeTimeout, "unit %d did not answer within %s", c.Unit, c.timeout)
	}
	if exception := codec.Exception(a.reply[1]); !granted && exception.FromGateway() {
		c.host.CountFault(point.FaultTimeout)
		return point.Errorf(point.CodeTimeout, "unit %d did not answer: %s", c.Unit, exception).WithDeviceCode(int(exception))
	}
	c.host.CountFrame(point.Received)
	c.host.CountRequest(time.Since(sent))
	return nil
}

// begin makes an attempt the current one. It needs the bus's lock.
func (c *Client) begin(a *attempt) {
	b := c.bus
	if c.RTU {
		b.discardInput()
		a.frame = codec.RTU(c.Unit, a.request.PDU())
		if c.unit.noteSent(a.request, c.timeout); !a.isFence {
			c.unit.askedAt = time.Now()
		}
	} else {
		b.lastID++
		a.id, a.frame = b.lastID, codec.TCPFrame{ID: b.lastID, Unit: c.Unit, PDU: a.request.PDU()}.Bytes()
	}
	onTheWire := time.Duration(len(a.frame)+a.request.ReplyBytes()+codec.RTUOverhead) * c.characterTime
	a.deadline, a.done = time.Now().Add(c.timeout+onTheWire), make(chan struct{})
	b.current, b.asker = a, c
	b.silences++
}

// awaitEnd waits until an attempt has been answered or has timed out. After an error
// it stays the current one, so that the next request does not run into its reply.
func (c *Client) awaitEnd(ctx context.Context, a *attempt) error {
	b, timeout := c.bus, a.client.timeout
	limit := a.deadline.Add((longestArrival - 1) * timeout)
	for until := a.deadline; ; {
		err := c.sleep(ctx, until, a.done)
		var over bool
		c.locked(func() {
			if until = b.heardAt.Add(timeout); until.After(limit) {
				until = limit
			}
			arriving := len(b.input) > 0 && !b.skipping && time.Now().Before(until)
			if over = b.current != a || err == nil && !arriving; over && b.current == a {
				b.current = nil
			}
		})
		if over && (err == nil || a.reply != nil) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// awaitFreeLine waits for a stopped session's request, and for the pauses between frames.
func (c *Client) awaitFreeLine(ctx context.Context) error {
	var abandoned *attempt
	var connectedAt time.Time
	c.locked(func() { abandoned, connectedAt = c.bus.current, c.bus.connectedAt })
	if abandoned != nil {
		if err := c.awaitEnd(ctx, abandoned); err != nil {
			return err
		}
	}
	if err := c.sleep(ctx, connectedAt.Add(c.ConnectPause), nil); err != nil {
		return err
	}
	gap := c.RequestPause
	if c.RTU {
		// 3.5 characters of 11 bits, whatever the line's own character has.
		gap = max(gap, shortestFrameGap, c.characterTime*385/time.Duration(10*c.host.Settings().CharacterBits()))
	}
	return c.awaitSilence(ctx, gap)
}

// awaitSilence waits until nothing has come for a while, or gives up a timeout later.
func (c *Client) awaitSilence(ctx context.Context, length time.Duration) error {
	for limit := time.Now().Add(length + c.timeout); ; {
		var until time.Time
		c.locked(func() { until = c.bus.heardAt.Add(length) })
		if !time.Now().Before(until) || until.After(limit) {
			return nil
		}
		if err := c.sleep(ctx, until, nil); err != nil {
			return err
		}
	}
}

func (c *Client) sleep(ctx context.Context, until time.Time, wakeUp <-chan struct{}) error {
	if left := time.Until(until); left > 0 {
		timer := time.NewTimer(left)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-wakeUp:
		case <-c.line.Done():
		case <-ctx.Done():
		}
	}
	if err := c.line.Err(); err != nil {
		return c.explainLoss(err)
	}
	return context.Cause(ctx)
}

func (c *Client) dropDeadConnection() {
	var dead bool
	c.locked(func() {
		dead = c.bus.silences >= deadConnectionSilences && time.Since(c.bus.answeredAt) > deadConnectionAfter+c.ConnectPause
		c.unit.answering = false
		// One that is rarely polled will find out for itself.
		for _, u := range c.bus.units {
			dead = dead && !u.answering
		}
	})
	if dead && c.characterTime == 0 {
		c.line.HangUp(errors.New("no unit answers on the connection"))
	}
}

// explainLoss adds the usual causes to a TCP connection that is refused or closed.
func (c *Client) explainLoss(err error) error {
	turnedAway := errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, io.EOF)
	if turnedAway && c.characterTime == 0 {
		return fmt.Errorf("%w; Modbus may be turned off, or another client may hold the device's only connection", err)
	}
	return err
}
