package spark

import (
	"context"
	"fmt"
	"math"
	"strconv"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// allUserGroups leaves out the top bit, which marks system blocks.
const allUserGroups = 0x7F

// firstGroup is where a new block goes unless told otherwise.
const firstGroup = 1

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	b, route, err := s.blocks.at(path)
	switch {
	case err != nil:
		return point.Outcome{}, err
	case route == routeGroups:
		return s.setGroups(ctx, b, value)
	case b.layout == nil || b.layout.Leaf(route) == nil || !b.layout.Leaf(route).Writable:
		return point.Outcome{}, point.Errorf(point.CodeReadOnly, "the device does not let %s be set", path)
	default:
		return s.setField(ctx, b, b.layout.Leaf(route), value)
	}
}

func (s *session) setField(ctx context.Context, b *block, leaf *schema.Leaf, value point.Value) (point.Outcome, error) {
	change, err := s.editOf(leaf, value)
	if err == nil {
		err = s.blocks.checkDriverSet(b, leaf, value, change.records)
	} else if point.CodeOf(err) == point.CodeForbidden && s.holdsLink(ctx, b, leaf, value) {
		return point.Outcome{Value: s.heldValue(b, leaf), ReadBack: true, Compared: true}, nil
	}
	if err != nil {
		return point.Outcome{}, err
	}
	edits := []edit{change}
	if leaf.With != 0 {
		edits = append(edits, edit{record.Path{leaf.With}, record.AppendVarint(nil, leaf.With, 1)})
	}
	if !leaf.IsSetting() {
		return s.change(ctx, b, edits, readback{})
	}
	check := readback{held: func() point.Value { return s.heldValue(b, leaf) }, taken: func() bool { return s.hasTaken(b, leaf, change) }}
	if outcome, err := s.change(ctx, b, edits, check); err != nil {
		return outcome, err
	}
	return s.checkReadback(b, leaf, value, change)
}

func (s *session) editOf(leaf *schema.Leaf, value point.Value) (edit, error) {
	records, err := leaf.Encode(string(value.AppendJSON(nil)), s.blocks)
	return edit{leaf.Path, records}, invalidUnlessForbidden(err)
}

func (s *session) setGroups(ctx context.Context, b *block, value point.Value) (point.Outcome, error) {
	if err := s.refresh(ctx, b); err != nil {
		return point.Outcome{}, fmt.Errorf("nothing was written: %w", err)
	}
	// An inactive block is written as its placeholder, and gets its stored settings back when it becomes active.
	groups, _ := value.Int()
	request := b.latest
	request.Groups = byte(groups)
	held := func() point.Value { return b.extraValue(routeGroups) }
	if outcome, err := s.write(ctx, b, request, readback{held, func() bool { return held() == value }}); err != nil {
		return outcome, err
	}
	return point.Outcome{Value: held(), ReadBack: true}, nil
}

func (s *session) heldValue(b *block, leaf *schema.Leaf) point.Value {
	if b.inactive() || b.unreadable {
		return point.Null()
	}
	return schema.View{Links: s.blocks, Mask: b.latest.Mask}.Read(leaf, b.latest.Content)
}

// checkReadback compares what the device holds with what was sent. The bridge compares
// values as they are spelt, which would miss an entry that has kept an old
// member, and would not see that a block's id and its name are the same link.
func (s *session) checkReadback(b *block, leaf *schema.Leaf, requested point.Value, sent edit) (point.Outcome, error) {
	held, taken := s.heldValue(b, leaf), s.hasTaken(b, leaf, sent)
	want, _ := requested.Float()
	got, _ := held.Float()
	const mostOfAStep, float32Error = 0.99, 1.0 / (1 << 23)
	isFloat, distance := held.Type() == point.TypeFloat, math.Abs(want-got)
	switch {
	case taken && leaf.Merged:
		return point.Outcome{Value: held, ReadBack: true, Compared: true}, nil
	case leaf.Merged && len(sent.records) == 0:
		return point.Outcome{}, point.Errorf(point.CodeMismatch, `the device merges entries by name, so an empty list deletes none; give each the value {"empty":true}`)
	case taken && held != requested && (!isFloat || distance >= leaf.Step()*mostOfAStep):
		return point.Outcome{}, nil
	case !taken && (leaf.List || isFloat && distance <= max(leaf.Step(), math.Abs(want)*float32Error)):
		return point.Outcome{}, point.Errorf(point.CodeMismatch, "the device took the request but now holds %.200s", held.String())
	default:
		return point.Outcome{Value: held, ReadBack: true}, nil
	}
}

func (s *session) hasTaken(b *block, leaf *schema.Leaf, sent edit) bool {
	wanted, _ := record.Replace(nil, sent.path, sent.records)
	switch {
	case s.heldValue(b, leaf).IsNull():
		return false
	case leaf.Merged:
		return settingsView.HasMerged(leaf, wanted, b.latest.Content)
	default:
		return settingsView.Read(leaf, wanted) == settingsView.Read(leaf, b.latest.Content)
	}
}

// settingsView shows settings in a form in which they can be compared.
var settingsView = schema.View{Links: linksByID{}, SettingsOnly: true}

// linksByID shows links without looking at the device's blocks.
type linksByID struct{ schema.Links }

func (linksByID) LinkName(id uint32) string { return strconv.FormatUint(uint64(id), 10) }
