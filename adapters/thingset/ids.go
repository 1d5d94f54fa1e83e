package thingset

import (
	"cmp"
	"context"
	"slices"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// refreshIDsEvery catches new firmware that differs in nothing but its ids.
const refreshIDsEvery = 5 * time.Minute

// idTarget is what an id stands for. The fields of all records share their ids, so
// their parent here is the records object itself.
type idTarget struct {
	parent *object
	name   string
}

// setIDs notes the ids of a group's children, given two listings in the same order.
func (t *tree) setIDs(group *object, ids codec.Value, names []string) error {
	if len(ids.Children) != len(names) || slices.ContainsFunc(ids.Children, func(n codec.Value) bool { _, ok := n.AsID(); return !ok }) {
		return point.Errorf(point.CodeRejected, "the device's lists of ids and names for %q do not match", group.devicePath)
	}
	t.edit(func() {
		for _, id := range group.ids {
			if t.byID[id].parent == group {
				delete(t.byID, id)
			}
		}
		group.ids = make(map[string]codec.ID, len(names))
		for i, name := range names {
			id, _ := ids.Children[i].AsID()
			group.ids[name], t.byID[id] = id, idTarget{group, name}
		}
	})
	return nil
}

func (t *tree) idOf(o *object) (id codec.ID, known bool) {
	t.edit(func() { id, known = o.parent.ids[o.name] })
	return id, known
}

func (t *tree) hasIDs() (some bool) {
	t.edit(func() { some = len(t.byID) > 0 })
	return some
}

func (t *tree) lookUpID(id codec.ID) (found *object) {
	t.edit(func() { found = t.objectOf(id) })
	return found
}

func (t *tree) objectOf(id codec.ID) *object {
	if at, known := t.byID[id]; known {
		return at.parent.byName[at.name]
	}
	return nil
}

// nameKeys gives members that came with an id their names, where these are known.
func (t *tree) nameKeys(n *codec.Value) {
	for i := range n.Children {
		child := &n.Children[i]
		if child.HasID {
			child.Key = t.byID[child.ID].name
		}
		t.nameKeys(child)
	}
}

// refreshIDs fetches the ids again if objects have come or gone, or the ids are
// old. It skips the nodes behind a gateway, for which only paths work.
func (s *session) refreshIDs(ctx context.Context) error {
	numbered, isBinary := s.client.(idClient)
	if !isBinary {
		return nil
	}
	var changes uint64
	s.tree.edit(func() { changes = s.tree.structureChanges })
	if changes == s.idsStructure && time.Since(s.idsFetchedAt) < refreshIDsEvery {
		return nil
	}
	for _, group := range s.tree.selectObjects(s.tree.root, func(o *object) bool {
		return o.nodeID() == "" && (o.role == roleRecords && o.requestable() || o.listable(s.tree.version) && !o.isRecord())
	}) {
		fetch := func(ctx context.Context) error { return numbered.fetchIDs(ctx, group) }
		if err := s.setUp(ctx, "the ids of "+cmp.Or(group.path, "the root")+", which its reports need, could not be read", fetch); refused(err) {
			s.host.Logger().Warn("reports of a group cannot be read without its ids", "group", group.path, "error", err)
		} else if err != nil {
			return err
		}
	}
	s.idsStructure, s.idsFetchedAt = changes, time.Now()
	return nil
}
