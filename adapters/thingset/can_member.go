package thingset

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/internal/base/backoff"
	"edgebridge/point"
)

// member is one node of a bus that is mirrored as a whole. It has a session and a tree of
// its own, because ids and even versions differ from node to node.
type member struct {
	*nodeDriver

	mu sync.Mutex
	// points are those that it has declared, by path. They outlast the bus's sessions.
	points map[string]point.Point
	status memberStatus
}

// memberStatus starts afresh with each session of the bus.
type memberStatus struct {
	// session and node are nil while the node is not open.
	session point.Session
	node    *canbus.Node
	// failure is why the last try to open it failed, or nil.
	failure error
}

func (m *member) current() memberStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.status
}

func (m *member) setStatus(status memberStatus) (before memberStatus) {
	m.mu.Lock()
	defer m.mu.Unlock()
	before, m.status = m.status, status
	return before
}

// keepOpen opens the node again and again, beside the polls and commands of the others,
// until the bus's session ends. changed is called after each change of its status.
func (m *member) keepOpen(ctx context.Context, host point.Host, tap *canbus.Tap, changed func()) {
	var delay backoff.Backoff
	for {
		var lasted time.Duration
		session, node, err := m.open(ctx, memberHost{host, point.RulesOf(host), m}, tap)
		if ctx.Err() != nil || tap.Err() != nil {
			return
		}
		before := m.setStatus(memberStatus{session, node, err})
		if err != nil && before.failure == nil {
			m.markUnreachable(host, err)
		}
		changed()
		if err == nil {
			opened := time.Now()
			<-node.Done()
			m.setStatus(memberStatus{})
			if lasted = time.Since(opened); ctx.Err() == nil && tap.Err() == nil {
				host.Logger().Info("a node is read anew", "node", m.prefix, "reason", node.Err())
			}
		}
		if !delay.Wait(ctx, lasted) {
			return
		}
	}
}

// markUnreachable marks the node's values as missing, since the device's status cannot say so.
func (m *member) markUnreachable(host point.Host, cause error) {
	var missing []point.Sample
	m.mu.Lock()
	for path, p := range m.points {
		if p.Kind == point.KindState {
			missing = append(missing, point.Sample{Path: path})
		}
	}
	m.mu.Unlock()
	warn(host, "the node "+m.prefix+" cannot be reached", cause)
	host.Update(missing...)
}

// memberHost keeps a member's session to its own points. The bus has no identity, and
// one set of the adapter's actions.
type memberHost struct {
	point.Host
	point.Rules
	member *member
}

func (memberHost) SetInfo(map[string]string) {}

func (h memberHost) SetPoints(points []point.Point) { h.declare(points, true) }

func (h memberHost) AddPoints(points ...point.Point) { h.declare(points, false) }

func (h memberHost) declare(points []point.Point, replace bool) {
	m := h.member
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.points
	if replace {
		m.points = make(map[string]point.Point, len(points))
	}
	points = slices.DeleteFunc(slices.Clone(points), func(p point.Point) bool { return strings.HasPrefix(p.Path, point.DeviceActions+"/") })
	for i := range points {
		points[i].InfoKey = ""
		m.points[points[i].Path] = points[i]
	}
	var gone []string
	for path := range before {
		if _, kept := m.points[path]; !kept {
			gone = append(gone, path)
		}
	}
	if len(gone) > 0 {
		h.Host.RemovePoints(gone...)
	}
	h.Host.AddPoints(points...)
}
