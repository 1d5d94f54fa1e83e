package rap

import (
	"context"
	"fmt"
	"time"

	"edgebridge/point"
)

const (
	maxObjects = 5000
	// walkRetries is how often an object is asked for again before it is left out.
	walkRetries = 3
	// maxRefusals in a row end a dictionary whose end the device does not announce properly.
	maxRefusals = 8
	// rewalkRest keeps an object that is listed but unreadable from causing walk after walk.
	rewalkRest = time.Minute
)

// walk is a listing of a node's dictionary that is under way.
type walk struct {
	size     hexField
	next     uint64
	refusals int
	retries  int
	objects  []*object
	names    map[string]bool
}

func (s *session) beginWalk(n *node, size hexField) {
	s.edit(func() { n.phase = walking })
	n.walk, n.lessons, n.walkedAt = walk{size: size, names: map[string]bool{}}, nil, time.Now()
}

// doubtDictionary lists a node again, after a sign that its firmware has changed.
func (s *session) doubtDictionary(n *node) {
	if n.phase == ready {
		s.beginWalk(n, hexField{})
	}
}

// walkOn asks for the type of the next object.
func (s *session) walkOn(ctx context.Context, n *node) error {
	w := &n.walk
	if w.next == maxObjects {
		s.warn(fmt.Sprintf("%s has more objects than the limit of %d; the rest are left out", n, maxObjects))
	}
	if w.next == maxObjects || w.size.given && w.next >= w.size.value || !w.size.given && w.refusals == maxRefusals {
		s.endWalk(n)
		return nil
	}
	reply, err := s.ask(ctx, n, request{command: cmdType, index: given(w.next)})
	switch {
	case statusOf(err) == statusNoSuchIndex:
		s.endWalk(n)
		return nil
	case err == nil:
		w.refusals = 0
		s.takeType(n, reply)
	case refused(err):
		w.refusals++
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
	kind, understood := parseShape(reply.response())
	problem := ""
	switch {
	case !understood:
		problem = fmt.Sprintf("its type %.40q is unknown", reply.response())
	case reply.name == "" || checkField(reply.name) != nil:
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
	w.objects = append(w.objects, &object{entry: entry{Name: reply.name, Shape: kind}, node: n, index: w.next})
}

// endWalk puts the new dictionary in place. Known texts stand until they have been read again.
func (s *session) endWalk(n *node) {
	objects := n.walk.objects
	n.size, n.walk = int(n.walk.next), walk{}
	s.edit(func() {
		for _, o := range objects {
			if known := n.byName[o.Name]; known != nil {
				o.subscribed = known.subscribed
				if known.Shape == o.Shape {
					o.entry = known.entry
				}
			}
		}
		n.setObjects(objects)
		s.declare()
		n.phase = ready
	})
	s.planLessons(n)
	s.remember()
}
