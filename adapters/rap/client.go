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
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	maxLineBytes = 4096
	// listTimeouts is how many timeouts a reply that is a whole table may take.
	listTimeouts = 4
)

// route is the way to one node, and what its replies have shown about its CRCs and task ids.
type route struct {
	// destination is nil for the attached node.
	destination *string
	id          codec.NodeID
	timeout     time.Duration
	crc         codec.CRCStyle
	// copiedTasks counts replies in a row that carried their request's task id.
	copiedTasks int
	// noLateReplies means that no reply to an earlier request can still be on its way.
	noLateReplies bool
	// abandoned is the last set or call that got no answer.
	abandoned codec.Request
	// size is the number of objects, and fences the number of times flushLateReplies has asked about one.
	size, flushes int
}

func (r *route) routed() bool { return r.destination != nil }

// copiesTasks needs two copies, because a constant could fit once by chance.
func (r *route) copiesTasks() bool { return r.copiedTasks >= 2 }

// listener is the session as the link's reader sees it.
type listener interface {
	// receiveValue takes every value, in wire order: the last packet of its reply, and the text
	// of its parts. asked is nil if no request was waiting for it.
	receiveValue(asked *route, name string, last codec.Packet, parts []string)
	holdsText(asked *route, name string) bool
	isRoutedNode(id codec.NodeID) bool
}

// client makes requests on one link, one at a time.
type client struct {
	host     point.Host
	options  *options
	tasks    *taskIDs
	listener listener
	port     *wire.Port
	exchange *wire.Exchange[codec.Packet]
	// attached is the id of the attached node, once a reply has shown it.
	attached     atomic.Pointer[codec.NodeID]
	secretsInUse atomic.Bool
	// claimed belongs to the reader. It means that the packet at hand is part of an awaited reply.
	claimed bool
	// broadcast hears every reply while a broadcast is open, beside any request.
	broadcast atomic.Pointer[func(codec.Packet)]
}

func (c *client) open(ctx context.Context) (err error) {
	c.secretsInUse.Store(c.options.Password != "")
	c.port, err = wire.Open(ctx, c.host, 0, func(direction point.Direction, frame []byte) string {
		return showLine(direction, string(frame), c.secretsInUse.Load())
	})
	if err != nil {
		return err
	}
	c.exchange = wire.NewExchange[codec.Packet](c.port)
	lines := wire.Lines{Max: maxLineBytes, Line: c.receive, TooLong: func() { c.port.Reject([]byte("(an endless line)"), point.FaultFraming) }}
	c.host.Go(func(context.Context) error { return c.port.Read(lines.Feed) })
	return nil
}

func (c *client) receive(line []byte) {
	p, err := codec.DecodeLine(string(line))
	switch {
	case errors.Is(err, codec.ErrComment):
	case err != nil:
		c.port.RejectBecause(line, faultOf(err), codec.ExplainCRC(err))
	default:
		if strings.Contains(p.Skipped, "$") {
			c.host.CountFault(point.FaultFraming)
		}
		c.port.Accept(line)
		if hear := c.broadcast.Load(); hear != nil && p.IsReply {
			(*hear)(p)
		}
		// A request is a peer's or our own echo, and is never answered.
		c.claimed = false
		if p.IsReply && !c.exchange.Offer(p) && !c.claimed && p.Command == codec.CmdValue && p.Status == codec.StatusOK {
			c.listener.receiveValue(nil, p.Name, p, []string{p.Response})
		}
	}
}

func faultOf(err error) point.Fault {
	switch {
	case codec.IsCRCError(err):
		return point.FaultChecksum
	case codec.IsFieldError(err):
		return point.FaultDecode
	default:
		return point.FaultFraming
	}
}

func (c *client) isAttached(id codec.NodeID) bool {
	attached := c.attached.Load()
	return attached != nil && *attached == id
}

// sender returns a function that sends the request, character by character if so configured.
func (c *client) sender(ctx context.Context, to *route, r codec.Request) func() error {
	return func() error {
		// Callers have checked the text, but check again here, where every request passes.
		if err := cmp.Or(codec.CheckField(r.Name), codec.CheckField(r.Args)); err != nil {
			return wire.Invalid(err)
		}
		if mentionsSecret(r.Name) && (r.Changes() || r.Command == codec.CmdValue) {
			c.secretsInUse.Store(true)
		}
		line := r.Encode(to.destination, to.crc)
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
// It keeps only the codes, so that callers do not take the cause for an error of the request itself.
func notSent(step string, err error) error {
	if failure, ok := errors.AsType[*point.Error](err); ok {
		err = &point.Error{Code: failure.Code, Message: err.Error(), DeviceCode: failure.DeviceCode}
	}
	return fmt.Errorf("the request was not sent, because %s failed: %w", step, err)
}

// ask makes a request. Only a query is repeated, once, if it or its reply was
// damaged or the firmware had a fault.
func (c *client) ask(ctx context.Context, to *route, r codec.Request) (answer, error) {
	if r.Changes() || r.Args != "" {
		if err := c.flushLateReplies(ctx, to); err != nil {
			return answer{}, notSent("the check for late replies", err)
		}
	}
	reply, err := c.askOnce(ctx, to, r)
	if !r.Changes() && (statusOf(err).RequestDamaged() || statusOf(err) == codec.StatusFirmwareFault || errors.Is(err, errIncomplete)) {
		return c.askOnce(ctx, to, r)
	}
	return reply, err
}

// flushLateReplies is for nodes that copy no task ids. It asks a new question, because
// once that is answered the replies to older ones have come or are lost.
func (c *client) flushLateReplies(ctx context.Context, to *route) error {
	if to.noLateReplies || to.copiesTasks() {
		return nil
	}
	// Another object each time, so that the late answer to an earlier check does not fit.
	to.flushes++
	_, err := c.ask(ctx, to, codec.Request{Command: codec.CmdType, Index: codec.NumberOf(uint64(to.flushes % max(to.size, 2)))})
	if err != nil && !refused(err) {
		return err
	}
	to.noLateReplies = true
	return nil
}

func (c *client) askOnce(ctx context.Context, to *route, r codec.Request) (answer, error) {
	// A request with a period gets no task id, because "the same request" must stop its replies.
	if c.options.TaskIDs && !r.Seq.Given {
		r.Task = c.tasks.next(r)
	}
	timeout := to.timeout
	if r.Lists() {
		timeout *= listTimeouts
	}
	w := &replyMatcher{client: c, to: to, request: r}
	last, err := c.exchange.AskWith(ctx, timeout, c.sender(ctx, to, r), w.offer)
	if err != nil || last.Status.RequestDamaged() {
		to.noLateReplies = false
	}
	if err != nil {
		if r.Changes() {
			to.abandoned = r
			c.tasks.reserve(r.Task)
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

// collectReplies sends a query to which silence is no fault, and shows hear its replies
// until hear returns true or the time is up.
func (c *client) collectReplies(ctx context.Context, to *route, r codec.Request, hear func(codec.Packet) bool) error {
	_, _, err := c.exchange.Try(ctx, to.timeout, c.sender(ctx, to, r), hear)
	return err
}
