package thingset

import (
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"edgebridge/point"
)

// objectID is an object's number in binary mode.
type objectID uint16

const (
	maxObjectID = math.MaxUint16
	// relearnIDsEvery catches new firmware that differs in nothing but its ids.
	relearnIDsEvery = 5 * time.Minute
)

func (id objectID) node() node { return wholeNode(point.Int(int64(id))) }

func (n *node) asID() (objectID, bool) {
	number, ok := n.scalar.Uint()
	return objectID(number), ok && number <= maxObjectID
}

// asRecord reads the endpoint [records id, index].
func (n *node) asRecord() (records objectID, index uint64, ok bool) {
	if n.kind != kindArray || len(n.children) != 2 {
		return 0, 0, false
	}
	records, isID := n.children[0].asID()
	index, isIndex := n.children[1].scalar.Uint()
	return records, index, isID && isIndex
}

// place is what an id stands for. The fields of all records share their ids, so
// their parent here is the records object itself.
type place struct {
	parent *object
	name   string
}

// pair notes the ids of a group's children, given two listings in the same order.
func (t *tree) pair(group *object, ids node, names []string) error {
	if len(ids.children) != len(names) || slices.ContainsFunc(ids.children, func(n node) bool { _, ok := n.asID(); return !ok }) {
		return point.Errorf(point.CodeRejected, "the device's lists of ids and names for %q do not match", group.devicePath)
	}
	t.edit(func() {
		for _, id := range group.ids {
			if t.byID[id].parent == group {
				delete(t.byID, id)
			}
		}
		group.ids = make(map[string]objectID, len(names))
		for i, name := range names {
			id, _ := ids.children[i].asID()
			group.ids[name], t.byID[id] = id, place{group, name}
		}
	})
	return nil
}

func (t *tree) idOf(o *object) (id objectID, known bool) {
	t.edit(func() { id, known = o.parent.ids[o.name] })
	return id, known
}

func (t *tree) lookUpID(id objectID) (found *object) {
	t.edit(func() { found = t.objectOf(id) })
	return found
}

func (t *tree) objectOf(id objectID) *object {
	if at, known := t.byID[id]; known {
		return at.parent.byName[at.name]
	}
	return nil
}

// nameKeys gives members that came with an id their names, where these are known.
func (t *tree) nameKeys(n *node) {
	for i := range n.children {
		child := &n.children[i]
		if child.hasID {
			child.key = t.byID[child.id].name
		}
		t.nameKeys(child)
	}
}

// refreshIDs learns ids anew if the tree has changed shape or they are old.
// Through a gateway only paths work.
func (s *session) refreshIDs(ctx context.Context) error {
	numbered, isBinary := s.client.(idClient)
	if !isBinary {
		return nil
	}
	var shape uint64
	s.tree.edit(func() { shape = s.tree.shape })
	if shape == s.pairedShape && time.Since(s.pairedAt) < relearnIDsEvery {
		return nil
	}
	for _, group := range s.tree.selectObjects(s.tree.root, func(o *object) bool {
		return o.nodeID() == "" && (o.role == roleRecords && o.requestable() || o.listable(s.tree.version) && !o.isRecord())
	}) {
		if err := patiently(func() error { return numbered.learnIDs(ctx, group) }); refused(err) {
			s.host.Logger().Warn("reports of a group cannot be read without its ids", "group", group.path, "error", err)
		} else if err != nil {
			return err
		}
	}
	s.pairedShape, s.pairedAt = shape, time.Now()
	return nil
}

// binaryReport takes in an unsolicited message of binary mode.
func (t *tree) binaryReport(endpoint, payload node) {
	t.reports.Add(1)
	t.edit(func() {
		if t.discovered {
			t.placeBinaryReport(endpoint, payload)
		} else {
			t.hold(heldReading{endpoint: new(endpoint), value: payload})
		}
	})
}

func (t *tree) placeBinaryReport(endpoint, payload node) {
	source := t.sourceOf(endpoint)
	hasIDs := len(payload.children) > 0 && payload.children[0].hasID
	switch {
	case source != nil && source.role == roleSubset && payload.kind == kindArray:
		t.placeInOrder(source, payload)
	case !hasIDs && endpoint.kind == kindString:
		t.placeReport(endpoint.text(), payload)
	case source == nil || source.nodeID() != "": // the ids of a node are not the gateway's
		t.dropReading()
	case !hasIDs && source == t.root:
		t.placeReport("", payload)
	case !hasIDs || source.isRecord() || source.name == logGroup:
		t.nameKeys(&payload)
		t.placeReport(source.devicePath, payload)
	default:
		for i := range payload.children {
			member := &payload.children[i]
			if o := t.objectOf(member.id); o != nil && member.hasID {
				t.nameKeys(member)
				t.absorb(o, *member, false)
			} else {
				t.dropReading()
			}
		}
	}
}

// sourceOf returns the object that a report's endpoint names, or nil.
func (t *tree) sourceOf(endpoint node) *object {
	id, isID := endpoint.asID()
	records, index, isRecord := endpoint.asRecord()
	switch {
	case isID && (id != rootID || t.version == v02):
		return t.objectOf(id)
	case isRecord:
		return t.objectOf(records).find(strconv.FormatUint(index, 10))
	default:
		home, path := t.splitHome(endpoint.text())
		return home.find(path)
	}
}

// placeInOrder takes in a subset's values, sent without keys.
func (t *tree) placeInOrder(subset *object, values node) {
	if len(values.children) != len(subset.members) {
		t.dropReading()
		return
	}
	for i, member := range subset.members {
		if o := subset.home().find(member); o != nil {
			t.absorb(o, values.children[i], false)
		} else {
			t.dropReading()
		}
	}
}
