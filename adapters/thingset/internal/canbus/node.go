package canbus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/canframe"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/can"
	"edgebridge/point"
)

// maxHeldBytes bounds the reports that wait for a claim, each counted with a frame more.
const maxHeldBytes = 16 << 10

// Handler takes what a node sends unasked. Its methods must not block or keep what they are given.
type Handler interface {
	Report(report []byte)
	// Items gets single items that were read together, as an object with ids for keys.
	Items(items codec.Value)
	// Unproven counts a report that was dropped because no claim showed whose it is.
	Unproven()
}

// Node is one node at one address. It ends when it restarts or loses that address.
type Node struct {
	tap     *Tap
	version codec.Version
	address canframe.Address
	eui     canframe.EUI
	handler Handler
	life    context.Context
	cancel  context.CancelCauseFunc
	// news wakes the request under way.
	news wake.Signal

	// The bus's lock guards the rest.

	// provenAt is when the node last claimed its address.
	provenAt   time.Time
	reportedAt time.Time
	reports    canframe.Reports
	held       []heldReport
	heldBytes  int
	// items are passed on together, when the read or their run ends.
	items   []codec.Value
	channel channel
}

// heldReport is a report in bytes, or else one item.
type heldReport struct {
	at     time.Time
	report []byte
	value  codec.Value
}

// Attach finds a node, and passes what it sends to the handler until it ends.
func (t *Tap) Attach(ctx context.Context, id NodeID, handler Handler) (*Node, error) {
	if err := t.seek(ctx, id); err != nil {
		return nil, err
	} else if err := t.ruleOutTwin(ctx, id); err != nil {
		return nil, err
	}
	t.bus.mu.Lock()
	defer t.bus.mu.Unlock()
	address := t.locate(id)
	p := &t.bus.places[address]
	switch {
	case t.closed:
		return nil, errors.New("the session has ended")
	case address == 0:
		return nil, errors.New(`the node does not answer; "edgebridge probe" lists those on the bus`)
	case t.version != codec.V06 && p.held():
		return nil, errNotEarly(address)
	case p.contested():
		return nil, errContested(address)
	case p.node != nil:
		return nil, fmt.Errorf("the node is already mirrored by the device %s", p.node.tap.host.Settings().Name)
	}
	p.node = &Node{tap: t, version: t.version, address: address, eui: p.holder, handler: handler, news: wake.New(), provenAt: p.claimedAt}
	p.node.life, p.node.cancel = context.WithCancelCause(context.Background())
	return p.node, nil
}

// ID returns what will find the same node again.
func (n *Node) ID() NodeID {
	if n.version == codec.V06 {
		return NodeID{EUI: n.eui}
	}
	return NodeID{Address: n.address}
}

// Done is closed when the node has ended, and Err then says why.
func (n *Node) Done() <-chan struct{} { return n.life.Done() }

// Err says why the node has ended, or is nil.
func (n *Node) Err() error { return context.Cause(n.life) }

// End stops using the node. Its handler is not called afterwards.
func (n *Node) End(reason error) { n.tap.bus.locked(func() { n.end(reason) }) }

func (n *Node) end(reason error) {
	p := &n.tap.bus.places[n.address]
	if p.node != n {
		return
	}
	n.passItems()
	p.node = nil
	// A node that has fallen silent may be anywhere when it returns.
	if p.askedAt.Sub(p.claimedAt) > claimHolds && !p.contested() {
		p.claimedAt = time.Time{}
	}
	for range n.held {
		n.handler.Unproven()
	}
	n.held = nil
	n.cancel(reason)
}

func (n *Node) proven(now time.Time) bool {
	return n.version != codec.V06 || now.Sub(n.provenAt) < claimHolds
}

// vouchFor notes that the address is still the node's, and passes on what waited for that.
func (n *Node) vouchFor(now time.Time) {
	n.provenAt = now
	n.passHeld(now)
	n.news.Send()
}

func (n *Node) passHeld(now time.Time) {
	for _, held := range n.held {
		if now.Sub(held.at) > latestClaim {
			n.handler.Unproven()
		} else {
			n.deliver(held)
		}
	}
	n.held, n.heldBytes = nil, 0
}

func (n *Node) report(kind canframe.Kind, f can.Frame) {
	now := n.tap.bus.now
	if n.reportedAt = now; n.version == codec.V06 && now.Sub(n.provenAt) > renewAfter {
		n.tap.bus.renew(n.address)
	}
	r, whole := n.assemble(kind, f, now)
	switch size := len(r.report) + can.MaxData; {
	case !whole:
	case n.proven(now):
		n.deliver(r)
	case n.heldBytes+size > maxHeldBytes:
		n.handler.Unproven()
	default:
		r.at, r.report = now, slices.Clone(r.report)
		n.held, n.heldBytes = append(n.held, r), n.heldBytes+size
	}
}

func (n *Node) assemble(kind canframe.Kind, f can.Frame, now time.Time) (r heldReport, whole bool) {
	if kind == canframe.Piece {
		report, lost := n.reports.Feed(f.ID, f.Data, now)
		n.countLoss(lost)
		return heldReport{report: report}, report != nil
	}
	if n.version != codec.V02 {
		r.value, whole = codec.DecodeItem(f.Data)
	} else {
		item, joined, lost := n.reports.FeedLegacy(f.ID, f.Data, now)
		if joined && item == nil && lost == nil {
			return r, false
		} else if item != nil {
			n.countLoss(lost)
		}
		r.value, whole = codec.DecodeLegacyItem(item, joined)
	}
	if r.value.ID, r.value.HasID = canframe.ItemID(f.ID), true; !whole {
		n.tap.Reject(point.FaultDecode, "a publication is not in the format of "+n.version.String()+"; check options.can_version")
	}
	return r, whole
}

func (n *Node) countLoss(lost error) {
	if lost != nil {
		n.tap.Reject(point.FaultFraming, lost.Error())
	}
}

func (n *Node) deliver(r heldReport) {
	if r.report != nil {
		n.passItems()
		n.handler.Report(r.report)
	} else if n.items = append(n.items, r.value); len(n.items) == 1 {
		n.tap.bus.withItems = append(n.tap.bus.withItems, n)
	}
}

func (n *Node) passItems() {
	if items := n.items; len(items) > 0 {
		n.items = items[:0]
		n.handler.Items(codec.Value{Kind: codec.KindObject, Children: items})
	}
}
