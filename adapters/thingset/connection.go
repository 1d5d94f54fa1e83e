package thingset

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// settleTime lets the device finish with a message, and stray answers arrive.
const settleTime = 50 * time.Millisecond

// connection matches responses to requests, in either mode.
type connection struct {
	// lines belongs to the reader.
	lines    codec.LineDecoder
	host     point.Host
	tree     *tree
	port     *wire.Port
	exchange *wire.Exchange[codec.Message]
	// outOfSync holds the nodes, "" for the device itself, whose answer may still
	// be on its way. Responses have no id, so it would be taken for the next request's.
	outOfSync map[string]bool
	// syncRequest returns a request that the node is sure to refuse, and a test for that refusal.
	syncRequest func(nodeID string) (frame []byte, isRefusal func(codec.Status) bool)

	// transmit sends a frame and waits for the response that match accepts.
	transmit func(ctx context.Context, frame []byte, match func(codec.Message) bool) (codec.Message, error)
	show     wire.Show

	heardBytes, detected, checksums atomic.Bool
}

// request is one message that awaits a response.
type request struct {
	frame []byte
	// to is the id of a node behind a gateway, or "".
	to string
	// fits, if not nil, tells the response from noise that looks like one.
	fits func(codec.Message) bool
	// use, if not nil, gets a successful response's payload on the reader's goroutine.
	use func(codec.Value)
}

func openConnection(ctx context.Context, host point.Host, tree *tree, show wire.Show) (*connection, error) {
	port, err := wire.Open(ctx, host, 0, show)
	if err != nil {
		return nil, err
	}
	exchange := wire.NewExchange[codec.Message](port)
	return &connection{host: host, tree: tree, port: port, exchange: exchange, transmit: exchange.Ask, show: show, outOfSync: map[string]bool{}}, nil
}

// noAnswerError explains why no probe was answered.
func (c *connection) noAnswerError(check string) error {
	c.host.CountFault(point.FaultTimeout)
	if c.heardBytes.Load() {
		return fmt.Errorf("the device sends data but does not answer as ThingSet; check the baud rate, %s and the wire to its RX pin", check)
	}
	return errors.New("the device does not answer; check its power, the wiring and the baud rate")
}

// isResponseFrom reports whether a response can be to a request for this node. A
// gateway may leave the id out of a refusal of its own, or name itself.
func (c *connection) isResponseFrom(m codec.Message, nodeID string) bool {
	from := strings.TrimPrefix(m.Path, "/")
	if nodeID == "" {
		return from == "" || !c.tree.hasNode(from)
	}
	return from == nodeID || from == "" && !m.Status.Succeeded()
}

func (c *connection) roundTrip(ctx context.Context, r request) (codec.Value, error) {
	if err := c.resync(ctx, r.to); err != nil {
		return codec.Value{}, notSent(err)
	}
	m, err := c.transmit(ctx, r.frame, func(m codec.Message) bool {
		if !c.isResponseFrom(m, r.to) || r.fits != nil && !r.fits(m) {
			return false
		}
		if r.use != nil && failure(m) == nil {
			r.use(m.Payload)
		}
		return true
	})
	if err != nil || m.Unreadable || m.Status == codec.StatusUnreachable {
		c.outOfSync[r.to] = true
	}
	if err != nil {
		return codec.Value{}, err
	}
	return m.Payload, failure(m)
}

// resync makes a request that must be refused. A device answers in order, so
// after that refusal no older answer can follow.
func (c *connection) resync(ctx context.Context, nodeID string) error {
	if !c.outOfSync[nodeID] {
		return nil
	}
	// The pause also lets plain framing get back in sync.
	if err := wake.Pause(ctx, settleTime); err != nil {
		return err
	}
	frame, isRefusal := c.syncRequest(nodeID)
	m, err := c.transmit(ctx, frame, func(m codec.Message) bool {
		return c.isResponseFrom(m, nodeID) && (isRefusal(m.Status) || m.Status == codec.StatusUnreachable || m.Status == codec.StatusNoGateway)
	})
	if err != nil {
		return err
	} else if !isRefusal(m.Status) {
		return failure(m)
	}
	delete(c.outOfSync, nodeID)
	return wake.Pause(ctx, settleTime) // the refusal may have been that of an earlier try
}

// syncPath names an object that no device has.
func syncPath(nodeID string) string {
	if nodeID == "" {
		return "_sync"
	}
	return "/" + nodeID + "/_sync"
}
