package thingset

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// client makes requests in the mode and the version of one device.
type client interface {
	// read gets an object's value: for a group, the values of its children. use
	// gets it in wire order with the reports around it.
	read(ctx context.Context, o *object, use func(node)) error
	// list gets the names of a group's children.
	list(ctx context.Context, group *object) ([]string, error)
	write(ctx context.Context, item *object, value point.Value) error
	exec(ctx context.Context, function *object, args []point.Value) (node, error)
}

// treeClient is what versions from v0.3 on add.
type treeClient interface {
	// types asks the optional _Metadata overlay about items of one node, in order.
	types(ctx context.Context, items []*object) ([]string, error)
	// setMember adds a member to a subset or removes it.
	setMember(ctx context.Context, subset *object, member string, wanted bool) error
}

// legacyClient is what v0.2 adds.
type legacyClient interface {
	// request uses the pub or the log function. An absent payload asks for a list.
	request(ctx context.Context, function legacyFunction, payload node) (node, error)
	// reference returns what stands for an item in a payload.
	reference(ctx context.Context, item *object) (node, error)
}

// idClient is what binary mode adds.
type idClient interface {
	// learnIDs tells the tree the ids of a group's children.
	learnIDs(ctx context.Context, group *object) error
	nameOf(ctx context.Context, id objectID) (string, error)
}

const (
	// maxRequestBytes is the smallest default buffer of any version.
	maxRequestBytes = 499
	// settleTime lets the device finish with a message, and stray answers arrive.
	settleTime = 50 * time.Millisecond
)

var (
	// errNotSent wraps the failure of a request that never left.
	errNotSent        = errors.New("the request was not sent")
	errRequestTooLong = point.Errorf(point.CodeInvalidValue, "the request would be longer than the %d bytes that the device takes", maxRequestBytes)
)

func notSent(cause error) error { return fmt.Errorf("%w: %w", errNotSent, cause) }

// conversation keeps requests and responses in step, in either mode.
type conversation struct {
	host     point.Host
	tree     *tree
	port     *wire.Port
	exchange *wire.Exchange[message]
	// outOfStep holds the nodes, "" for the device itself, whose answer may still
	// be on its way. Responses have no id, so it would be taken for the next request's.
	outOfStep map[string]bool
	// marker returns a request that the node is sure to refuse, and how it does.
	marker func(nodeID string) (frame []byte, isRefusal func(status) bool)

	heardBytes, detected, checksums, shell atomic.Bool
}

// request is one message that awaits a response.
type request struct {
	frame []byte
	// to is the id of a node behind a gateway, or "".
	to string
	// fits, if not nil, tells the response from noise that looks like one.
	fits func(message) bool
	// use, if not nil, gets a successful response's payload on the reader's goroutine.
	use func(node)
}

func openConversation(ctx context.Context, host point.Host, tree *tree, show wire.Show) (*conversation, error) {
	port, err := wire.Open(ctx, host, 0, show)
	if err != nil {
		return nil, err
	}
	return &conversation{host: host, tree: tree, port: port, exchange: wire.NewExchange[message](port), outOfStep: map[string]bool{}}, nil
}

// silence explains why no probe was answered.
func (c *conversation) silence(check string) error {
	c.host.CountFault(point.FaultTimeout)
	if c.heardBytes.Load() {
		return fmt.Errorf("the device sends data but does not answer as ThingSet; check the baud rate, %s and the wire to its RX pin", check)
	}
	return errors.New("the device does not answer; check its power, the wiring and the baud rate")
}

// answers reports whether a response can be to a request for this node. A
// gateway may leave the id out of a refusal of its own, or name itself.
func (c *conversation) answers(m message, nodeID string) bool {
	from := strings.TrimPrefix(m.path, "/")
	if nodeID == "" {
		return from == "" || !c.tree.hasNode(from)
	}
	return from == nodeID || from == "" && !m.status.succeeded()
}

func (c *conversation) roundTrip(ctx context.Context, r request) (node, error) {
	if err := c.getInStep(ctx, r.to); err != nil {
		return node{}, notSent(err)
	}
	m, err := c.exchange.Ask(ctx, r.frame, func(m message) bool {
		if !c.answers(m, r.to) || r.fits != nil && !r.fits(m) {
			return false
		}
		if r.use != nil && m.failure() == nil {
			r.use(m.payload)
		}
		return true
	})
	if err != nil || m.unreadable || m.status == statusUnreachable {
		c.outOfStep[r.to] = true
	}
	if err != nil {
		return node{}, err
	}
	return m.payload, m.failure()
}

// getInStep makes a request that must be refused. A device answers in order, so
// after that refusal no older answer can follow.
func (c *conversation) getInStep(ctx context.Context, nodeID string) error {
	if !c.outOfStep[nodeID] {
		return nil
	}
	// The pause also lets plain framing find its place.
	if err := wake.Pause(ctx, settleTime); err != nil {
		return err
	}
	frame, isRefusal := c.marker(nodeID)
	m, err := c.exchange.Ask(ctx, frame, func(m message) bool {
		return c.answers(m, nodeID) && (isRefusal(m.status) || m.status == statusUnreachable || m.status == statusNoGateway)
	})
	if err != nil {
		return err
	} else if !isRefusal(m.status) {
		return m.failure()
	}
	delete(c.outOfStep, nodeID)
	return wake.Pause(ctx, settleTime) // the refusal may have been that of an earlier try
}

// markerPath names an object that no device has.
func markerPath(nodeID string) string {
	if nodeID == "" {
		return "_sync"
	}
	return "/" + nodeID + "/_sync"
}

// metadataRequest returns the path and the payload that ask for the types of items.
func metadataRequest(items []*object) (string, node) {
	paths := arrayNode()
	for _, item := range items {
		paths.children = append(paths.children, textNode(item.localPath()))
	}
	return items[0].home().pathOf("_Metadata"), paths
}

func typesIn(answer node) []string {
	types := make([]string, len(answer.children))
	for i, entry := range answer.children {
		found, _ := entry.member("type")
		types[i] = found.text()
	}
	return types
}
