package thingset

import (
	"context"
	"slices"

	"edgebridge/adapters/thingset/internal/codec"
)

// absencesUntilGone keeps one damaged answer from clearing a point's retained state.
const absencesUntilGone = 2

// notePresence removes an object that the device has denied having in polls in a row.
func (t *tree) notePresence(o *object, present bool) {
	switch {
	case present:
		o.absences = 0
	case o.role == roleIgnored || o.parent == nil || o.isRecord(): // records are removed when their count falls
	case t.version == codec.V02 && o.parent == t.root: // categories are not listed, so none could return
	default:
		if o.absences++; o.absences >= absencesUntilGone {
			t.remove(o)
		}
	}
}

// noteRead notes whether a read by an object's own path found it. Other refusals
// say nothing: the object may be waiting for a login.
func (s *session) noteRead(o *object, err error) {
	if err == nil || isNotFound(err) {
		s.tree.edit(func() { s.tree.notePresence(o, err == nil) })
	}
}

// checkUnlisted deals with the children that a group's listing left out and
// that cannot be read singly, such as functions.
func (s *session) checkUnlisted(ctx context.Context, group *object, listing uint64) error {
	t := s.tree
	unlisted := t.selectChildren(group, func(o *object) bool {
		return o.seen < listing && o.point.Path != "" && (o.role == roleFunction || !o.requestable() || s.isShadowed(o))
	})
	if len(unlisted) == 0 {
		return nil
	}
	names, err := s.client.list(ctx, group)
	if err == nil {
		t.edit(func() {
			for _, o := range unlisted {
				t.notePresence(o, slices.Contains(names, o.name))
			}
		})
	}
	return err
}
