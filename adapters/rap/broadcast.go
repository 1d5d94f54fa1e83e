package rap

import (
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const broadcastEvery = 10 * time.Minute

func answersCount(p codec.Packet) bool {
	return p.Routed && p.Command == codec.CmdCount && p.Status != codec.StatusNoRoute && !p.Status.RequestDamaged()
}

// broadcast returns the nodes that answer within the timeout, the attached one among them.
func (s *session) broadcast(ctx context.Context) (ids []codec.NodeID, err error) {
	s.nextBroadcast = time.Now().Add(broadcastEvery)
	count, timeout := codec.Request{Command: codec.CmdCount}, s.host.Settings().Timeout
	if s.options.TaskIDs {
		count.Task = s.client.tasks.next(count)
	}
	// The attached node's id must be known, so that it is not added as a routed one.
	if err := s.learnAttachedID(ctx); err != nil {
		return nil, err
	}
	// The answers are gathered beside other requests, so that the wait holds up none.
	var heard []codec.NodeID
	s.client.broadcast.Store(new(func(p codec.Packet) {
		s.edit(func() {
			// Keep two past the limit: one is the attached node, and the other shows that the limit was passed.
			if answersCount(p) && !slices.Contains(heard, p.From) && len(heard) < maxNodes+2 {
				heard = append(heard, p.From)
			}
		})
	}))
	defer s.client.broadcast.Store(nil)
	if err = s.client.sender(ctx, &route{destination: new("*")}, count)(); err == nil {
		err = point.Yield(ctx, s.host, timeout)
	}
	s.edit(func() { ids = slices.Sorted(slices.Values(heard)) })
	return ids, err
}

func (s *session) findNodes(ctx context.Context) error {
	if s.client.broadcast.Load() != nil {
		return nil // the nodes action is doing the same
	}
	ids, err := s.broadcast(ctx)
	if err == nil && len(ids) == 0 {
		ids, err = s.broadcast(ctx) // not even the attached node answered, so the request was lost
	}
	if err == nil {
		s.addFoundNodes(ids)
	}
	return err
}

func (s *session) addFoundNodes(ids []codec.NodeID) {
	s.edit(func() {
		for _, id := range ids {
			if !s.client.isAttached(id) {
				s.addFoundNode(id)
			}
		}
		s.declare()
	})
}

// addFoundNode adds a node that is not configured, under its id.
func (s *session) addFoundNode(id codec.NodeID) {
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
func (s *session) listNodes(ctx context.Context, _ point.Args) (point.Value, error) {
	ids, err := s.broadcast(ctx)
	if err != nil {
		return point.Null(), err
	}
	if s.options.FindNodes {
		s.edit(func() {
			s.nodes = slices.DeleteFunc(s.nodes, func(n *node) bool { return n.found && n.phase == silent && !slices.Contains(ids, n.id) })
		})
		s.addFoundNodes(ids)
		s.saveCache()
	}
	listings := make([]nodeListing, len(ids))
	for i, id := range ids {
		listings[i] = nodeListing{ID: id.String(), Phone: id.Phone(), Attached: s.client.isAttached(id)}
		if n := s.routedNode(id); n != nil {
			listings[i].Name = n.name
		}
	}
	return point.Marshal(listings), nil
}
