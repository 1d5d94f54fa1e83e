package thingset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"edgebridge/adapters/internal/action"
	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	// sweepEvery finds a node that was plugged in while running, and sends no reports.
	sweepEvery = 5 * time.Minute
	// openingTime is how long a bus waits for its first node, and then for the slower ones.
	openingTime = 3 * time.Second
)

// busDriver mirrors every node of a CAN bus, each below its id.
type busDriver struct {
	options *options

	mu sync.Mutex
	// members stay when they fall silent, so that their points do.
	members []*member
}

func newBusDriver(o *options) *busDriver {
	d := &busDriver{options: o}
	for _, entry := range o.Nodes {
		id, _ := canbus.ParseNodeID(entry.ID) // it has been validated
		d.add(id, cmp.Or(entry.Name, id.String()))
	}
	return d
}

// add returns nil if the node is known, or one too many.
func (d *busDriver) add(id canbus.NodeID, prefix string) *member {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.members) == maxNodes || slices.ContainsFunc(d.members, func(m *member) bool { return m.prefix == prefix }) {
		return nil
	}
	own := *d.options
	own.Reports = slices.DeleteFunc(slices.Clone(own.Reports), func(r reportSettings) bool { return !strings.HasPrefix(r.Name, prefix+"/") })
	m := &member{nodeDriver: newNodeDriver(own, id, prefix), points: map[string]point.Point{}}
	d.members = append(d.members, m)
	return m
}

func (d *busDriver) all() []*member {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.members)
}

// busSession passes polls and commands to the sessions of the members.
type busSession struct {
	*busDriver
	host point.Host
	tap  *canbus.Tap
	// changed is sent when a member's status has.
	changed wake.Signal
}

func (d *busDriver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	tap, err := canbus.Join(ctx, host, d.options.canVersion())
	if err != nil {
		return nil, err
	}
	s := &busSession{busDriver: d, host: host, tap: tap, changed: wake.New()}
	if err := tap.Sweep(ctx); err != nil {
		return nil, err
	}
	for _, m := range d.all() {
		s.start(m)
	}
	if len(d.options.Nodes) == 0 {
		s.addFound()
		host.Go(s.keepLooking)
	}
	if err := s.awaitMembers(ctx); err != nil {
		return nil, tap.Explain(err)
	}
	host.SetInfo(map[string]string{"protocol_version": d.options.canVersion().String()})
	host.AddPoints(s.actions().Points()...)
	host.Go(s.watchMembers)
	return s, nil
}

func (s *busSession) start(m *member) {
	m.setStatus(memberStatus{})
	s.host.Go(func(ctx context.Context) error {
		m.keepOpen(ctx, s.host, s.tap, s.changed.Send)
		return nil
	})
}

func (s *busSession) addFound() {
	for _, id := range s.tap.Nodes() {
		if m := s.add(id, id.String()); m != nil {
			s.start(m)
		} else if s.memberAt(id.String()) == nil {
			s.host.Update(point.Sample{}) // counted as a reading without a point
		}
	}
}

func (s *busSession) keepLooking(ctx context.Context) error {
	for sweeps := time.Tick(sweepEvery); ; s.addFound() {
		select {
		case <-s.tap.Changed():
		case <-sweeps:
			if err := s.tap.Sweep(ctx); err != nil {
				return err
			}
		case <-ctx.Done():
			return nil
		}
	}
}

// census counts the members that are open and that are being opened. If neither has
// any, failure says why.
func (s *busSession) census() (open, opening int, failure error) {
	for _, m := range s.all() {
		switch status := m.current(); {
		case status.session != nil:
			open++
		case status.failure == nil:
			opening++
		case failure == nil:
			failure = fmt.Errorf("no node can be reached; %s: %w", m.prefix, status.failure)
		}
	}
	if open+opening > 0 {
		failure = nil
	}
	return open, opening, failure
}

// awaitMembers returns once a node is open, and the others are or have had their time.
func (s *busSession) awaitMembers(ctx context.Context) error {
	for end := time.Now().Add(openingTime); ; {
		open, opening, failure := s.census()
		until, late := end, !time.Now().Before(end)
		switch {
		case open > 0 && (opening == 0 || late):
			return nil
		case late && opening == 0:
			return cmp.Or(failure, errors.New("no ThingSet node is found on the bus; check options.can_version"))
		case late:
			until = time.Time{}
		}
		if err := s.changed.Await(ctx, until); err != nil {
			return err
		}
	}
}

// watchMembers takes the device offline with its last node.
func (s *busSession) watchMembers(ctx context.Context) error {
	for {
		if _, _, failure := s.census(); failure != nil {
			return failure
		} else if s.changed.Await(ctx, time.Time{}) != nil {
			return nil
		}
	}
}

func (s *busSession) Poll() (steps []point.Step) {
	for _, m := range s.all() {
		if status := m.current(); status.session != nil {
			for _, step := range status.session.Poll() {
				steps = append(steps, s.confine(status.node, step))
			}
		}
	}
	return steps
}

// confine keeps the trouble of one node from ending the session of all. The bridge
// tries a step again after a timeout, and a second one ends the node.
func (s *busSession) confine(node *canbus.Node, step point.Step) point.Step {
	timedOut := false
	return func(ctx context.Context) error {
		if node.Err() != nil {
			return nil
		}
		err := step(ctx)
		if isFirstTimeout := point.CodeOf(err) == point.CodeTimeout && !timedOut; err == nil || refused(err) || isFirstTimeout {
			timedOut = isFirstTimeout
			return err
		}
		node.End(err)
		return cmp.Or(context.Cause(ctx), s.tap.Err())
	}
}

// memberAt returns the member that a path starts with, or nil.
func (s *busSession) memberAt(path string) *member {
	prefix, _, _ := strings.Cut(path, "/")
	members := s.all()
	if at := slices.IndexFunc(members, func(m *member) bool { return m.prefix == prefix }); at >= 0 {
		return members[at]
	}
	return nil
}

// command runs a command on the node that a path starts with.
func (s *busSession) command(ctx context.Context, path string, run func(point.Session) (point.Outcome, error)) (point.Outcome, error) {
	m := s.memberAt(path)
	if m == nil {
		return point.Outcome{}, point.Errorf(point.CodeInvalidValue, "%.60q does not start with a node of this bus", path)
	}
	status := m.current()
	if status.session == nil || status.node.Err() != nil {
		return point.Outcome{}, point.Errorf(point.CodeOffline, "the node %s cannot be reached: %v", m.prefix, cmp.Or(status.failure, errors.New("it is being read anew")))
	}
	outcome, err := run(status.session)
	if err == nil || point.CodeOf(err) != "" || ctx.Err() != nil || s.tap.Err() != nil {
		return outcome, err
	}
	if status.node.End(err); errors.Is(err, errNotSent) {
		return outcome, point.Errorf(point.CodeOffline, "%v", err)
	}
	return outcome, point.Errorf(point.CodeTimeout, "the node was lost before it answered, so a change may or may not have taken effect: %v", err)
}

func (s *busSession) Get(ctx context.Context, path string) error {
	_, err := s.command(ctx, path, func(node point.Session) (point.Outcome, error) { return point.Outcome{}, node.Get(ctx, path) })
	return err
}

func (s *busSession) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	return s.command(ctx, path, func(node point.Session) (point.Outcome, error) { return node.Set(ctx, path, value) })
}

func (s *busSession) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if own := s.actions(); own.Has(path) {
		return own.Call(ctx, path, args)
	}
	return s.command(ctx, path, func(node point.Session) (point.Outcome, error) { return node.Call(ctx, path, args) })
}

func (s *busSession) actions() action.Table {
	if s.options.canVersion() == codec.V02 {
		return nil
	}
	return reportActions(s.reportStates, func(ctx context.Context, args point.Args) (point.Value, error) {
		outcome, err := s.command(ctx, args["name"].String(), func(node point.Session) (point.Outcome, error) {
			return node.Call(ctx, point.DeviceActions+"/"+setReportAction, args)
		})
		return outcome.Value, err
	})
}

// reportStates lists the reports of the nodes that are open.
func (s *busSession) reportStates(ctx context.Context) ([]reportState, error) {
	all := []reportState{}
	for _, m := range s.all() {
		if named, takesRequests := m.current().session.(*session); takesRequests {
			if _, err := s.command(ctx, m.prefix, func(point.Session) (point.Outcome, error) {
				states, err := named.reportStates(ctx)
				all = append(all, states...)
				return point.Outcome{}, err
			}); err != nil {
				return nil, err
			}
		}
	}
	return all, nil
}
