package thingset

import (
	"bytes"
	"context"
	"slices"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/mask"
	"edgebridge/point"
)

// canLink is the connection to one node of a CAN bus, and the [canbus.Handler] of that
// node. It counts and traces whole messages, not the frames that carry them.
type canLink struct {
	// binary is the connection as the clients of both modes need it. It has no port.
	binary *binaryLink
	host   point.Host
	tree   *tree
	tap    *canbus.Tap
	node   *canbus.Node
	// version is that of the frames.
	version codec.Version
}

func newCANLink(host point.Host, tree *tree, tap *canbus.Tap, version codec.Version) *canLink {
	l := &canLink{host: host, tree: tree, tap: tap, version: version}
	l.binary = &binaryLink{connection: &connection{host: host, tree: tree, transmit: l.transmit, outOfSync: map[string]bool{}}}
	l.binary.expected.Store(&codec.Layout{Version: codec.V06})
	return l
}

// client returns the client for the node, and the version of its messages.
func (l *canLink) client(ctx context.Context) (client, codec.Version, error) {
	if l.version != codec.V06 {
		return openEarly(ctx, l)
	}
	return newModernBinary(l.binary), codec.V06, nil
}

// longestRequest is what the vendor's firmware has room for.
func (l *canLink) longestRequest() int {
	switch l.version {
	case codec.V06:
		return 280
	case codec.V05:
		return 600
	default:
		return 100
	}
}

func (l *canLink) transmit(ctx context.Context, request []byte, match func(codec.Message) bool) (codec.Message, error) {
	began := time.Now()
	m, err := l.try(ctx, request, match)
	if err == nil {
		l.host.CountRequest(time.Since(began))
	} else if point.CodeOf(err) == point.CodeTimeout {
		l.host.CountFault(point.FaultTimeout)
	}
	return m, err
}

// try is like transmit, but silence is not counted as a fault.
func (l *canLink) try(ctx context.Context, request []byte, match func(codec.Message) bool) (response codec.Message, err error) {
	if codec.IsText(request[0]) {
		// The library looks for the blank behind a path also in what an earlier request has
		// left in its buffer, so every request has one.
		if request = bytes.TrimSuffix(request, []byte("\n")); !bytes.Contains(request, []byte(" ")) {
			request = append(request, ' ')
		}
	}
	if len(request) > l.longestRequest() {
		return response, notSent(point.Errorf(point.CodeInvalidValue, "it would be longer than the %d bytes that the node takes on CAN", l.longestRequest()))
	}
	l.trace(point.Sent, request, "")
	sent, err := l.node.Request(ctx, request, l.host.Settings().Timeout, func(raw []byte) bool {
		m, fault := l.decodeResponse(raw)
		l.count(raw, fault)
		response = m
		return m.IsResponse && match(m)
	})
	if !sent {
		return codec.Message{}, notSent(err)
	}
	l.host.CountFrame(point.Sent)
	return response, err
}

func (l *canLink) decodeResponse(raw []byte) (codec.Message, codec.Fault) {
	if l.version != codec.V06 {
		return codec.DecodeEarlyResponse(raw)
	}
	m, fault := codec.DecodeWhole(raw, l.binary.Layout())
	return m.Message, fault
}

func (l *canLink) Report(raw []byte) {
	if raw[0] == '#' {
		m, fault := codec.DecodeLine(string(bytes.TrimRight(raw, "\x00")))
		if l.count(raw, fault); fault == "" {
			l.tree.report(m.Path, m.Payload)
		}
		return
	}
	m, fault := codec.DecodePadded(raw)
	if l.count(raw, fault); fault == "" {
		l.tree.binaryReport(m.Endpoint, m.Payload)
	}
}

func (l *canLink) Items(items codec.Value) {
	for range items.Children {
		l.host.CountFrame(point.Received)
	}
	if l.host.Tracing() {
		shown := items
		shown.Children = slices.Clone(items.Children)
		l.tree.edit(func() { l.tree.nameKeys(&shown) })
		masker.Members(&shown, l.tree.mayHoldSecrets.Load())
		l.host.Trace(point.Received, wire.ShowText(onNode(l.tree.root, string(shown.AppendJSON(nil)))), "")
	}
	l.tree.binaryReport(codec.RootID.Value(), items)
}

func (l *canLink) Unproven() { l.tree.dropReading() }

func (l *canLink) count(raw []byte, fault codec.Fault) {
	if fault == "" {
		l.host.CountFrame(point.Received)
	} else {
		l.host.CountFault(point.Fault(fault))
	}
	l.trace(point.Received, raw, point.Fault(fault))
}

func (l *canLink) trace(direction point.Direction, message []byte, fault point.Fault) {
	if !l.host.Tracing() {
		return
	}
	var shown string
	switch hasSecrets := l.tree.mayHoldSecrets.Load(); {
	case l.version == codec.V06:
		shown = l.binary.show(direction, message)
	case codec.IsText(message[0]):
		shown = showLine(direction, string(message), hasSecrets)
	default: // a listing by id may hold any value
		shown = masker.Binary(direction == point.Sent, message, mask.Device{HasSecrets: true, NameKeys: func(*codec.Value) {}})
	}
	l.host.Trace(direction, onNode(l.tree.root, shown), fault)
}
