package rap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	maxLineBytes = 4096
	// listTimeouts is how many timeouts a reply that is a whole table may take.
	listTimeouts = 4
)

// route is the way to one node, and what its replies have shown of its habits.
type route struct {
	// destination is nil for the attached node.
	destination *string
	id          nodeID
	timeout     time.Duration
	crc         crcStyle
	// copiedTasks counts replies in a row that carried their request's task id.
	copiedTasks int
	// settled means that no reply to an earlier request can still be on its way.
	settled bool
	// abandoned is the last set or call that got no answer.
	abandoned request
	// size is the number of objects, and fences the number of times settle has asked about one.
	size, fences int
}

func (r *route) routed() bool { return r.destination != nil }

// copiesTasks needs two copies, because a constant could fit once by chance.
func (r *route) copiesTasks() bool { return r.copiedTasks >= 2 }

// listener is the session as the link's reader sees it.
type listener interface {
	// hearValue takes every reply to ?v, in wire order. asked is nil if no request was waiting for it.
	hearValue(asked *route, name string, p packet)
	isRoutedNode(id nodeID) bool
}

// client makes requests on one link, one at a time.
type client struct {
	host     point.Host
	options  *options
	tasks    *taskIDs
	listener listener
	port     *wire.Port
	exchange *wire.Exchange[packet]
	// attached is the id of the attached node, once a reply has shown it.
	attached     atomic.Pointer[nodeID]
	secretsInUse atomic.Bool
}

func (c *client) open(ctx context.Context) (err error) {
	c.secretsInUse.Store(c.options.Password != "")
	c.port, err = wire.Open(ctx, c.host, 0, func(direction point.Direction, frame []byte) string {
		return showLine(direction, string(frame), c.secretsInUse.Load())
	})
	if err != nil {
		return err
	}
	c.exchange = wire.NewExchange[packet](c.port)
	lines := wire.Lines{Max: maxLineBytes, Line: c.receive, TooLong: func() { c.port.Reject([]byte("(an endless line)"), point.FaultFraming) }}
	c.host.Go(func(context.Context) error { return c.port.Read(lines.Feed) })
	return nil
}

func (c *client) receive(line []byte) {
	p, err := decodeLine(string(line))
	switch {
	case errors.Is(err, errComment):
	case err != nil:
		c.port.Reject(line, faultOf(err))
	default:
		if strings.Contains(p.skipped, "$") {
			c.host.CountFault(point.FaultFraming)
		}
		c.port.Accept(line)
		// A request is a peer's or our own echo, and is never answered.
		if p.isReply && !c.exchange.Offer(p) && p.command == cmdValue && p.status == statusOK {
			c.listener.hearValue(nil, p.name, p)
		}
	}
}

func faultOf(err error) point.Fault {
	switch {
	case errors.Is(err, errWrongCRC), errors.Is(err, errNoCRC), errors.Is(err, errMalformedCRC):
		return point.FaultChecksum
	case errors.Is(err, errFieldCount), errors.Is(err, errNotHex):
		return point.FaultDecode
	default:
		return point.FaultFraming
	}
}

func (c *client) isAttached(id nodeID) bool {
	attached := c.attached.Load()
	return attached != nil && *attached == id
}

// sender returns a function that sends the request, character by character if so configured.
func (c *client) sender(ctx context.Context, to *route, r request) func() error {
	return func() error {
		// Callers check first; this is the one gate that every request passes.
		if err := cmp.Or(checkField(r.name), checkField(r.args)); err != nil {
			return wire.Invalid(err)
		}
		if mentionsSecret(r.name) && (r.changes() || r.command == cmdValue) {
			c.secretsInUse.Store(true)
		}
		line := r.encode(to.destination, to.crc)
		if c.options.CharacterDelay == 0 {
			return c.port.Send(line)
		}
		return c.port.SendWith(line, func(w io.Writer) error {
			for i := range line {
				if err := wake.Pause(ctx, c.options.CharacterDelay); err != nil {
					return err
				}
				if _, err := w.Write(line[i : i+1]); err != nil {
					return err
				}
			}
			return nil
		})
	}
}

// notSent marks the failure of something that had to come before a request.
// It keeps only the codes, so that nothing else is taken for news of the request itself.
func notSent(step string, err error) error {
	if failure, ok := errors.AsType[*point.Error](err); ok {
		err = &point.Error{Code: failure.Code, Message: err.Error(), DeviceCode: failure.DeviceCode}
	}
	return fmt.Errorf("the request was not sent, because %s failed: %w", step, err)
}

// ask makes a request. Only a query is repeated, once, if it or its reply was damaged.
func (c *client) ask(ctx context.Context, to *route, r request) (answer, error) {
	if r.changes() || r.args != "" {
		if err := c.settle(ctx, to); err != nil {
			return answer{}, notSent("the check for late replies", err)
		}
	}
	reply, err := c.askOnce(ctx, to, r)
	if !r.changes() && (statusOf(err).requestDamaged() || errors.Is(err, errIncomplete)) {
		return c.askOnce(ctx, to, r)
	}
	return reply, err
}

// settle flushes out late replies where no task id would give them away: once a
// new question has its answer, those to older ones have come or are lost.
func (c *client) settle(ctx context.Context, to *route) error {
	if to.settled || to.copiesTasks() {
		return nil
	}
	// Another object each time, so that the late answer to an earlier check does not fit.
	to.fences++
	_, err := c.ask(ctx, to, request{command: cmdType, index: given(uint64(to.fences % max(to.size, 2)))})
	if err != nil && !refused(err) {
		return err
	}
	to.settled = true
	return nil
}

func (c *client) askOnce(ctx context.Context, to *route, r request) (answer, error) {
	// Periodic replies are stopped by "the same request", so theirs must not vary.
	if c.options.TaskIDs && !r.seq.given {
		r.task = c.tasks.next(r)
	}
	timeout := to.timeout
	if r.lists() {
		timeout *= listTimeouts
	}
	w := &waiter{client: c, to: to, request: r}
	last, err := c.exchange.AskWith(ctx, timeout, c.sender(ctx, to, r), w.offer)
	if err != nil || last.status.requestDamaged() {
		to.settled = false
	}
	if err != nil {
		if r.changes() {
			to.abandoned = r
			c.tasks.retire(r.task)
		}
		return answer{}, w.explain(err)
	}
	if w.ownTask(last) {
		to.copiedTasks++
	} else if !to.copiesTasks() {
		to.copiedTasks = 0
	}
	return w.result(last)
}

// gather sends a query to which silence is no fault, and shows hear its replies
// until hear returns true or the time is up.
func (c *client) gather(ctx context.Context, to *route, r request, hear func(packet) bool) error {
	_, _, err := c.exchange.Try(ctx, to.timeout, c.sender(ctx, to, r), hear)
	return err
}
