package canbus

import (
	"context"
	"errors"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/adapters/thingset/internal/codec/isotp"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// longestTransfer is how many timeouts a request, or its response, may take while it keeps moving.
const longestTransfer = 5

// channel is the state of the request under way.
type channel struct {
	// flow is the node's latest flow control, until it is used.
	flow *isotp.Flow
	// accept is set from the request's last frame until its response.
	accept   func(response []byte) bool
	receiver isotp.Receiver
	// owed is a flow control that the node waits for.
	owed       *isotp.FlowStatus
	advancedAt time.Time
}

// Request sends a message and waits for a response that accept takes. accept runs on the
// reader's goroutine, in wire order with the reports, and never after Request has returned.
// sent is false if the node cannot have got the whole message. One request runs at a time.
func (n *Node) Request(ctx context.Context, message []byte, timeout time.Duration, accept func(response []byte) bool) (sent bool, err error) {
	if err := n.prove(ctx, timeout); err != nil {
		return false, err
	}
	defer n.tap.bus.locked(func() {
		n.countLoss(n.channel.receiver.Abandon())
		n.channel = channel{receiver: n.channel.receiver}
	})
	frames := isotp.Split(message)
	if err := n.sendAllButLast(ctx, frames, timeout); err != nil {
		return false, err
	}
	// A slow transfer may have outlasted the claim, but a new holder would lack its first frame.
	var ended error
	if n.tap.bus.locked(func() { ended, n.channel.accept, n.channel.advancedAt = n.Err(), accept, time.Now() }); ended != nil {
		return false, ended
	}
	if err := n.write(frames[len(frames)-1]); err != nil {
		return true, err
	}
	return true, n.awaitResponse(ctx, timeout)
}

func (n *Node) write(data []byte) error {
	_, err := n.tap.line.Write(can.Frame{ID: canframe.RequestID(n.version, n.address), Data: data}.AppendLine(nil))
	return err
}

// await returns when there is news or the time has come. An error means that waiting is over for good.
func (n *Node) await(ctx context.Context, until time.Time) error {
	timer := time.NewTimer(time.Until(until))
	defer timer.Stop()
	select {
	case <-n.news:
	case <-timer.C:
	case <-n.Done():
		return n.Err()
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}

func errTimeout(timeout time.Duration) error {
	return point.Errorf(point.CodeTimeout, "the node did not answer within %s", timeout)
}

// prove returns once the address is surely this node's, and no other's.
func (n *Node) prove(ctx context.Context, timeout time.Duration) error {
	if n.version != codec.V06 {
		return n.Err()
	}
	for end := time.Now().Add(timeout); ; {
		var proven bool
		var claimedAt, askAt time.Time
		now := time.Now()
		n.tap.bus.locked(func() {
			p := &n.tap.bus.places[n.address]
			proven, claimedAt, askAt = n.proven(now), p.claimedAt, p.askedAt.Add(renewAfter)
		})
		switch {
		case n.Err() != nil:
			return n.Err()
		case proven && now.Sub(claimedAt) >= rivalTime:
			return nil
		case proven:
			askAt = claimedAt.Add(rivalTime)
		case !now.Before(end):
			return errTimeout(timeout)
		case !now.Before(askAt):
			if err := n.tap.ask(n.address); err != nil {
				return err
			}
			continue
		case askAt.After(end):
			askAt = end
		}
		if err := n.await(ctx, askAt); err != nil {
			return err
		}
	}
}

// sendAllButLast returns when the node's flow control allows the last frame.
func (n *Node) sendAllButLast(ctx context.Context, frames [][]byte, timeout time.Duration) error {
	var flow isotp.Flow
	n.tap.bus.locked(func() { n.channel.flow = nil })
	for i, allowed, end := 0, 1, time.Now().Add(longestTransfer*timeout); i < len(frames)-1; i++ {
		err := n.write(frames[i])
		if allowed--; err == nil && allowed == 0 {
			flow, err = n.awaitFlow(ctx, timeout, end)
			allowed = flow.Block // 0 never counts down to 0
		}
		if err == nil && i > 0 {
			// Sticks drop what comes faster than the bus takes it.
			err = wake.Pause(ctx, max(flow.Gap, time.Millisecond))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) awaitFlow(ctx context.Context, timeout time.Duration, latest time.Time) (isotp.Flow, error) {
	for end := time.Now().Add(timeout); ; {
		var flow *isotp.Flow
		n.tap.bus.locked(func() { flow, n.channel.flow = n.channel.flow, nil })
		switch now := time.Now(); {
		case flow == nil && !now.Before(end), now.After(latest):
			return isotp.Flow{}, errTimeout(timeout)
		case flow == nil:
		case flow.Status == isotp.GoOn:
			return *flow, nil
		case flow.Status == isotp.Wait:
			end = now.Add(timeout)
		default:
			return isotp.Flow{}, point.Errorf(point.CodeInvalidValue, "the request is too long for the node")
		}
		if err := n.await(ctx, end); err != nil {
			return isotp.Flow{}, err
		}
	}
}

func (n *Node) awaitResponse(ctx context.Context, timeout time.Duration) error {
	var failure error
	for latest := time.Now().Add(longestTransfer * timeout); ; {
		var state channel
		n.tap.bus.locked(func() {
			state, n.channel.owed = n.channel, nil
			if now := time.Now(); failure == nil && (now.Sub(state.advancedAt) >= timeout || now.After(latest)) {
				failure = errTimeout(timeout)
			}
			if failure != nil {
				n.channel.accept = nil
			}
		})
		switch {
		case state.accept == nil: // also if it came just before a failure
			return nil
		case failure != nil:
			return failure
		case state.owed != nil:
			failure = n.write(state.owed.Frame())
		default:
			failure = n.await(ctx, state.advancedAt.Add(timeout))
		}
	}
}

// response takes an ISO-TP frame, on the reader's goroutine.
func (n *Node) response(data []byte) {
	c, now := &n.channel, n.tap.bus.now
	if flow, isFlow := isotp.ParseFlow(data); isFlow {
		c.flow = &flow
		n.news.Send()
		return
	} else if c.accept == nil { // late, and without our flow control it goes no further
		return
	}
	progress := c.receiver.Feed(data)
	n.countLoss(progress.Lost)
	if progress.Advanced {
		c.advancedAt = now
	}
	switch {
	case progress.Began:
		c.owed = new(isotp.GoOn)
	case errors.Is(progress.Lost, isotp.ErrTooLong):
		c.owed = new(isotp.TooLarge)
	case progress.Message == nil:
		return
	default:
		// Only the node that got the request can answer it. Reports that wait are older than the answer.
		// It is no claim, though: it would not show a second node at the address.
		n.passHeld(now)
		n.passItems()
		if c.accept(progress.Message) {
			c.accept = nil
		}
	}
	n.news.Send()
}
