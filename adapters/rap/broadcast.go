package rap

import (
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/point"
)

const broadcastEvery = 10 * time.Minute

// broadcast returns the nodes that answer within the timeout, the attached one among them.
func (s *session) broadcast(ctx context.Context) (ids []nodeID, err error) {
	s.nextBroadcast = time.Now().Add(broadcastEvery)
	count, timeout := request{command: cmdCount}, s.host.Settings().Timeout
	if s.options.TaskIDs {
		count.task = s.client.tasks.next(count)
	}
	answersCount := func(p packet) bool {
		return p.routed && p.command == cmdCount && p.status != statusNoRoute && !p.status.requestDamaged()
	}
	// An empty destination is the attached node, which must not be listed as a second one.
	if s.client.attached.Load() == nil {
		err = s.client.gather(ctx, &route{destination: new(""), timeout: timeout}, count, func(p packet) bool {
			ours := answersCount(p) && (p.task == count.task || !s.nodes[0].copiesTasks() && !s.isRoutedNode(p.from))
			if ours {
				s.client.attached.Store(new(p.from))
			}
			return ours
		})
	}
	if err != nil {
		return nil, err
	}
	err = s.client.gather(ctx, &route{destination: new("*"), timeout: timeout}, count, func(p packet) bool {
		// Two more than fit, so that the attached node aside, an excess still shows.
		if answersCount(p) && !slices.Contains(ids, p.from) && len(ids) < maxNodes+2 {
			ids = append(ids, p.from)
		}
		return false
	})
	slices.Sort(ids)
	return ids, err
}

func (s *session) findNodes(ctx context.Context) error {
	ids, err := s.broadcast(ctx)
	if err == nil {
		s.adoptAll(ids)
	}
	return err
}

func (s *session) adoptAll(ids []nodeID) {
	s.edit(func() {
		for _, id := range ids {
			if !s.client.isAttached(id) {
				s.adopt(id)
			}
		}
		s.declare()
	})
}

// adopt adds a node that is not configured, under its id.
func (s *session) adopt(id nodeID) {
	switch {
	case s.routedNode(id) != nil:
	case s.namedNode(id.String()) != nil:
		s.warn(fmt.Sprintf("the node %s is left out, because another has its id for a name", id))
	case len(s.nodes) > maxNodes:
		s.warn(fmt.Sprintf("the node %s is left out, because the limit is %d nodes", id, maxNodes))
	default:
		s.addNode(nodeOptions{Name: id.String(), ID: id.String()}).found = true
	}
}

func (s *session) namedNode(name string) *node {
	for _, n := range s.nodes {
		if n.name == name {
			return n
		}
	}
	return nil
}

type nodeListing struct {
	ID       string `json:"node_id"`
	Phone    string `json:"phone,omitempty"`
	Name     string `json:"name,omitempty"`
	Attached bool   `json:"attached,omitempty"`
}

// listNodes broadcasts on request. Only this forgets a found node that has gone.
func (s *session) listNodes(ctx context.Context) (point.Value, error) {
	ids, err := s.broadcast(ctx)
	if err != nil {
		return point.Null(), err
	}
	if s.options.FindNodes {
		s.edit(func() {
			s.nodes = slices.DeleteFunc(s.nodes, func(n *node) bool { return n.found && n.phase == silent && !slices.Contains(ids, n.id) })
		})
		s.adoptAll(ids)
		s.remember()
	}
	listings := make([]nodeListing, len(ids))
	for i, id := range ids {
		listings[i] = nodeListing{ID: id.String(), Phone: id.phone(), Attached: s.client.isAttached(id)}
		if n := s.routedNode(id); n != nil {
			listings[i].Name = n.name
		}
	}
	return point.Marshal(listings), nil
}
