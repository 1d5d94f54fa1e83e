package thingset

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// maxIDs is far more than a node publishes, and bounds what another protocol's frames can add.
	maxIDs = 1000
	// timeoutsOfSilence without a publication end a session that cannot ask.
	timeoutsOfSilence = 5
	// askAgainEvery finds a node that was only slow to answer.
	askAgainEvery = time.Minute
)

var errOnlyPublishes = point.Errorf(point.CodeUnsupported, "the node only publishes; it takes no requests on CAN")

// idSession mirrors a node that only publishes. Its points are named by their ids.
type idSession struct {
	host   point.Host
	prefix string
	// points belongs to the reader's goroutine.
	points map[codec.ID]*point.Point
	heard  atomic.Bool
	first  wake.Signal
}

func (d *nodeDriver) openByID(ctx context.Context, host point.Host, tap *canbus.Tap) (point.Session, *canbus.Node, error) {
	s := &idSession{host: host, prefix: d.prefix, points: map[codec.ID]*point.Point{}, first: wake.New()}
	node, err := tap.Attach(ctx, d.id, s)
	if err != nil {
		return nil, nil, err
	}
	patience := timeoutsOfSilence * host.Settings().Timeout
	select {
	case <-s.first:
	case <-node.Done():
		return nil, nil, node.Err()
	case <-time.After(patience):
		err = errors.New("the node neither answers nor publishes; check options.node and options.can_version")
		node.End(err)
		return nil, nil, err
	}
	version := d.options.canVersion()
	host.SetInfo(map[string]string{"protocol_version": version.String()})
	link := newCANLink(host, newTree(host, nil), tap, version)
	link.node = node
	host.Go(func(ctx context.Context) error {
		node.End(s.watch(ctx, link, patience))
		return nil
	})
	return s, node, nil
}

// watch returns when the node has fallen silent, or answers requests after all.
func (s *idSession) watch(ctx context.Context, link *canLink, patience time.Duration) error {
	for asked := time.Now(); ; {
		s.heard.Store(false)
		select {
		case <-link.node.Done():
			return link.node.Err()
		case <-time.After(patience):
		}
		if !s.heard.Load() {
			return fmt.Errorf("the node has published nothing for %s", patience)
		} else if link.version == codec.V02 || time.Since(asked) < askAgainEvery {
			continue
		}
		asked = time.Now()
		if _, err := probeEarly(ctx, link); err == nil {
			return errors.New("the node answers requests now, so its points get their names")
		}
	}
}

func (s *idSession) Items(items codec.Value) {
	if s.host.Tracing() {
		s.host.Trace(point.Received, wire.ShowText(string(items.AppendJSON(nil))), "")
	}
	samples := make([]point.Sample, len(items.Children))
	for i := range items.Children {
		s.host.CountFrame(point.Received)
		value := valueOf(&items.Children[i])
		samples[i] = point.Sample{Path: s.declare(items.Children[i].ID, value), Value: value}
	}
	s.host.Update(samples...)
	s.heard.Store(true)
	s.first.Send()
}

// declare makes or corrects an item's point, and returns its path, or "" past the limit.
func (s *idSession) declare(id codec.ID, value point.Value) string {
	p := s.points[id]
	switch {
	case p == nil && len(s.points) == maxIDs:
		return ""
	case p == nil:
		name := fmt.Sprintf("0x%02X", uint16(id))
		p = &point.Point{Path: name, Label: name, Kind: point.KindState, Type: value.Type()}
		if s.prefix != "" {
			p.Path, p.Label = s.prefix+"/"+name, s.prefix+": "+name
		}
		if value.IsNull() { // only a float can be without a value
			p.Type = point.TypeFloat
		}
		s.points[id] = p
		s.host.AddPoints(*p)
	case p.Type == point.TypeInt && value.Type() == point.TypeFloat:
		p.Type = point.TypeFloat
		s.host.AddPoints(*p)
	}
	return p.Path
}

// Report is never called: before v0.6 there are only items.
func (s *idSession) Report([]byte) {}

func (s *idSession) Unproven() { s.host.Update(point.Sample{}) }

func (s *idSession) Poll() []point.Step { return nil }

func (s *idSession) Get(context.Context, string) error { return errOnlyPublishes }

func (s *idSession) Set(context.Context, string, point.Value) (point.Outcome, error) {
	return point.Outcome{}, errOnlyPublishes
}

func (s *idSession) Call(context.Context, string, point.Args) (point.Outcome, error) {
	return point.Outcome{}, errOnlyPublishes
}
