package thingset

import (
	"slices"
	"strconv"

	"edgebridge/adapters/thingset/internal/codec"
)

// binaryReport applies an unsolicited message of binary mode.
func (t *tree) binaryReport(endpoint, payload codec.Value) {
	t.reports.Add(1)
	t.edit(func() {
		if t.discovered {
			t.applyBinaryReport(endpoint, payload)
		} else {
			payload.Children = slices.Clone(payload.Children) // a CAN bus uses them again
			t.hold(heldReading{endpoint: new(endpoint), value: payload})
		}
	})
}

func (t *tree) applyBinaryReport(endpoint, payload codec.Value) {
	source := t.sourceOf(endpoint)
	hasIDs := len(payload.Children) > 0 && payload.Children[0].HasID
	switch {
	case source != nil && source.role == roleSubset && payload.Kind == codec.KindArray:
		t.applyInMemberOrder(source, payload)
	case !hasIDs && endpoint.Kind == codec.KindString:
		t.applyReport(endpoint.Text(), payload)
	case source == nil || source.nodeID() != "": // the ids of a node are not the gateway's
		t.dropReading()
	case !hasIDs && source == t.root:
		t.applyReport("", payload)
	case !hasIDs || source.isRecord() || source.name == codec.LogGroup:
		t.nameKeys(&payload)
		t.applyReport(source.devicePath, payload)
	default:
		for i := range payload.Children {
			member := &payload.Children[i]
			if o := t.objectOf(member.ID); o != nil && member.HasID {
				t.nameKeys(member)
				t.applyValue(o, *member, false)
			} else {
				t.dropReading()
			}
		}
	}
}

// sourceOf returns the object that a report's endpoint names, or nil.
func (t *tree) sourceOf(endpoint codec.Value) *object {
	id, isID := endpoint.AsID()
	records, index, isRecord := endpoint.AsRecord()
	switch {
	case isID && (id != codec.RootID || t.version == codec.V02):
		return t.objectOf(id)
	case isRecord:
		return t.objectOf(records).find(strconv.FormatUint(index, 10))
	default:
		nodeRoot, path := t.splitNodeRoot(endpoint.Text())
		return nodeRoot.find(path)
	}
}

// applyInMemberOrder applies a subset's values, sent without keys.
func (t *tree) applyInMemberOrder(subset *object, values codec.Value) {
	if len(values.Children) != len(subset.members) {
		t.dropReading()
		return
	}
	for i, member := range subset.members {
		if o := subset.nodeRoot().find(member); o != nil {
			t.applyValue(o, values.Children[i], false)
		} else {
			t.dropReading()
		}
	}
}
