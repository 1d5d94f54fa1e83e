package rap

import (
	"context"
	"fmt"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

const (
	maxObjects = 5000
	// walkRetries is how often an object is asked for again before it is left out.
	walkRetries = 3
	// maxRefusals is how many refusals in a row end a walk, for a device that does not mark the end.
	maxRefusals = 8
	// minRewalkInterval keeps an object that is listed but unreadable from causing walk after walk.
	minRewalkInterval = time.Minute
)

// walk is a listing of a node's dictionary that is under way.
type walk struct {
	size     codec.Number
	next     uint64
	refusals int
	retries  int
	objects  []*object
	names    map[string]bool
}

func (s *session) beginWalk(n *node, size codec.Number) {
	s.edit(func() { n.phase = walking })
	n.walk, n.setupSteps, n.walkedAt = walk{size: size, names: map[string]bool{}}, nil, time.Now()
}

// rereadDictionary lists a node again, after a sign that its firmware has changed.
func (s *session) rereadDictionary(n *node) {
	if n.phase == ready {
		s.beginWalk(n, codec.Number{})
	}
}

// walkOn asks for the type of the next object.
func (s *session) walkOn(ctx context.Context, n *node) error {
	w := &n.walk
	if w.next == maxObjects {
		s.warn(fmt.Sprintf("%s has more objects than the limit of %d; the rest are left out", n, maxObjects))
	}
	if w.next == maxObjects || w.size.Given && w.next >= w.size.Value || !w.size.Given && w.refusals == maxRefusals {
		s.endWalk(n)
		return nil
	}
	reply, err := s.ask(ctx, n, codec.Request{Command: codec.CmdType, Index: codec.NumberOf(w.next)})
	switch {
	case statusOf(err) == codec.StatusNoSuchIndex:
		s.endWalk(n)
		return nil
	case err == nil:
		w.refusals = 0
		s.takeType(n, reply)
	case refused(err):
		// Without a size, a refusal may be how the device marks the end.
		if w.refusals++; w.size.Given || statusOf(err) == codec.StatusFirmwareFault {
			s.warn(fmt.Sprintf("object %d of %s is left out: %v", w.next, n, err))
		}
	case fatal(err) != nil || w.retries < walkRetries:
		w.retries++
		return err
	default:
		s.warn(fmt.Sprintf("object %d of %s is left out: %v", w.next, n, err))
		w.refusals++
	}
	w.next, w.retries = w.next+1, 0
	return nil
}

func (s *session) takeType(n *node, reply answer) {
	w := &n.walk
	kind, understood := codec.ParseObjectType(reply.response())
	problem := ""
	switch {
	case !understood:
		problem = fmt.Sprintf("its type %.40q is unknown", reply.response())
	case reply.name == "" || codec.CheckField(reply.name) != nil:
		problem = "no request can carry its name"
	case w.names[reply.name]:
		problem = "an earlier object has its name"
	}
	if problem != "" {
		s.host.CountFault(point.FaultDecode)
		s.warn(fmt.Sprintf("object %d of %s, %.40q, is left out: %s", w.next, n, reply.name, problem))
		return
	}
	w.names[reply.name] = true
	w.objects = append(w.objects, &object{entry: entry{Name: reply.name, Type: kind}, node: n, index: w.next})
}

// endWalk puts the new dictionary in place. Known texts stand until they have been read again.
func (s *session) endWalk(n *node) {
	objects := n.walk.objects
	n.size, n.walk = int(n.walk.next), walk{}
	s.edit(func() {
		for _, o := range objects {
			if known := n.byName[o.Name]; known != nil {
				o.subscribed = known.subscribed
				if known.Type == o.Type {
					o.entry = known.entry
				}
			}
		}
		n.setObjects(objects)
		s.declare()
		n.phase = ready
	})
	s.planSetup(n)
	s.saveCache()
}
