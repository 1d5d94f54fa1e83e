package thingset

import (
	"context"
	"errors"
	"fmt"
	"time"

	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// nodeDriver opens one node of a CAN bus, and keeps what outlasts its sessions.
type nodeDriver struct {
	options *options
	// id is the node's EUI-64 from the first contact on, also if an address was configured.
	id canbus.NodeID
	// prefix starts its paths. It is "" if the node is the device.
	prefix     string
	fractional map[string]bool
	// hasAnswered keeps a node before v0.6 from being mirrored by id after a lost request.
	hasAnswered bool
}

func newNodeDriver(o options, id canbus.NodeID, prefix string) *nodeDriver {
	if o.Mode, o.Nodes = modeText, nil; o.canVersion() == codec.V06 {
		o.Mode = modeBinary
	}
	return &nodeDriver{options: &o, id: id, prefix: prefix, fractional: map[string]bool{}}
}

func (d *nodeDriver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	tap, err := canbus.Join(ctx, host, d.options.canVersion())
	if err != nil {
		return nil, err
	}
	session, node, err := d.open(ctx, host, tap)
	if err != nil {
		return nil, tap.Explain(err)
	}
	host.Go(func(context.Context) error {
		<-node.Done()
		return node.Err()
	})
	return session, nil
}

// open returns a session that works until its node ends.
func (d *nodeDriver) open(ctx context.Context, host point.Host, tap *canbus.Tap) (point.Session, *canbus.Node, error) {
	if d.options.canVersion() != codec.V02 {
		session, node, err := d.openWithRequests(ctx, host, tap)
		if !errors.Is(err, errNoRequests) || d.hasAnswered {
			return session, node, err
		}
	}
	return d.openByID(ctx, host, tap)
}

func (d *nodeDriver) openWithRequests(ctx context.Context, host point.Host, tap *canbus.Tap) (point.Session, *canbus.Node, error) {
	s := newSession(host, d.options, d.fractional)
	s.tree.root.path, s.onCAN = d.prefix, true
	link := newCANLink(host, s.tree, tap, d.options.canVersion())
	node, err := tap.Attach(ctx, d.id, link)
	if err != nil {
		return nil, nil, err
	}
	link.node = node
	var version codec.Version
	if s.client, version, err = link.client(ctx); err == nil {
		d.hasAnswered = true
		s.tree.begin(version)
		err = s.discover(ctx)
	}
	if err != nil {
		node.End(err)
		return nil, nil, err
	}
	d.id = node.ID()
	return s, node, nil
}

// searchCAN lists the nodes of a bus.
func searchCAN(ctx context.Context, search point.Search) (options []string, err error) {
	const listenTime = 1200 * time.Millisecond // nodes publish once a second
	link, err := search.Dial(ctx)
	if err != nil {
		return nil, err
	}
	found, err := canbus.Survey(ctx, link, listenTime)
	for _, node := range found {
		if node.Version == codec.V06 {
			options = append(options, fmt.Sprintf("{node: %q}", node.ID))
		} else {
			options = append(options, fmt.Sprintf("{node: %s, can_version: %s}", node.ID, node.Version))
		}
	}
	return options, err
}
