package spark

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// allUserGroups leaves out the top bit, which marks system blocks.
const allUserGroups = 0x7F

// firstGroup is where a new block goes unless told otherwise.
const firstGroup = 1

// edit gives the field at a path new records.
type edit struct {
	path    record.Path
	records []byte
}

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
		err = s.blocks.checkProfile(b, leaf, change.records)
	}
	if err != nil {
		return point.Outcome{}, err
	}
	edits := []edit{change}
	if leaf.With != 0 {
		edits = append(edits, edit{record.Path{leaf.With}, record.AppendVarint(nil, leaf.With, 1)})
	}
	if err := s.change(ctx, b, edits); err != nil || leaf.Once || leaf.Secret {
		return point.Outcome{}, err
	}
	return s.checkReadback(b, leaf, value, change)
}

func (s *session) editOf(leaf *schema.Leaf, value point.Value) (edit, error) {
	records, err := leaf.Encode(string(value.AppendJSON(nil)), s.blocks)
	return edit{leaf.Path, records}, invalidUnlessForbidden(err)
}

// change writes some fields of a block and leaves all else as it is.
func (s *session) change(ctx context.Context, b *block, edits []edit) error {
	dialect := s.client.dialect
	request := codec.Block{ID: b.id, Type: b.typeID}
	// Read first where no mask can name the field, because its neighbours are then written too.
	if dialect < codec.FlatMasks || dialect == codec.FlatMasks && len(edits[0].path) > 1 {
		if err := s.refresh(ctx, b); err != nil {
			return fmt.Errorf("nothing was written: %w", err)
		} else if b.inactive() {
			return point.Errorf(point.CodeRejected, "the block %s is inactive; set %[1]s/groups to an active group first", b.name)
		}
		if lost := lostByRewriting(b, edits[0].path, dialect); lost != nil {
			return point.Errorf(point.CodeRejected, "nothing was written: the device does not report %s/%s just now, and a write would set it to 0", b.name, lost.Route)
		}
		request.Groups, request.Content = b.latest.Groups, b.latest.Content
		if dialect == codec.FlatMasks {
			request.Content = record.Only(request.Content, edits[0].path[0])
		}
	}
	for _, e := range edits {
		var ok bool
		if request.Content, ok = record.Replace(request.Content, e.path, e.records); !ok {
			return point.Errorf(point.CodeRejected, "nothing was written: the block %s is not laid out as expected", b.name)
		}
		if dialect >= codec.FlatMasks {
			request.Mask = record.Mask{Mode: record.MaskOnly, Paths: append(request.Mask.Paths, e.path)}
		}
	}
	return s.write(ctx, b, request)
}

// lostByRewriting returns another setting that would be written although it could not be read.
func lostByRewriting(b *block, edited record.Path, dialect codec.Dialect) *schema.Leaf {
	for _, leaf := range b.leaves() {
		rewritten := dialect < codec.FlatMasks || leaf.Path[0] == edited[0]
		if rewritten && leaf.Writable && !leaf.Secret && !leaf.Once && !slices.Equal(leaf.Path, edited) && b.latest.Mask.Hides(leaf.Path) {
			return leaf
		}
	}
	return nil
}

// write sends a block and reports what the device then holds.
func (s *session) write(ctx context.Context, b *block, request codec.Block) error {
	s.client.secrets.rememberPassword(request)
	reply, err := s.client.write(ctx, request)
	damaged := reply.Fault != "" && !reply.Garbled
	switch {
	case err == nil && len(reply.Blocks) == 1:
		return s.applyAnswer(b, reply)
	case err != nil && !damaged:
		return err
	}
	return wire.Unconfirmed(s.refresh(ctx, b))
}

func (s *session) setGroups(ctx context.Context, b *block, value point.Value) (point.Outcome, error) {
	if err := s.refresh(ctx, b); err != nil {
		return point.Outcome{}, fmt.Errorf("nothing was written: %w", err)
	}
	// An inactive block is written as its placeholder, and gets its stored settings back when it becomes active.
	groups, _ := value.Int()
	request := b.latest
	request.Groups = byte(groups)
	err := s.write(ctx, b, request)
	return point.Outcome{Value: point.Int(int64(b.latest.Groups)), ReadBack: true}, err
}

func (s *session) heldValue(b *block, leaf *schema.Leaf) point.Value {
	if b.inactive() {
		return point.Null()
	}
	return schema.View{Links: s.blocks, Mask: b.latest.Mask}.Read(leaf, b.latest.Content)
}

// checkReadback compares what the device holds with what was sent. The bridge compares
// values as they are spelt, which would miss an entry that has kept an old
// member, and would not see that a block's id and its name are the same link.
func (s *session) checkReadback(b *block, leaf *schema.Leaf, requested point.Value, sent edit) (point.Outcome, error) {
	settings := schema.View{Links: linksByID{}, SettingsOnly: true}
	wanted, _ := record.Replace(nil, sent.path, sent.records)
	held := s.heldValue(b, leaf)
	taken := !held.IsNull() && settings.Read(leaf, wanted) == settings.Read(leaf, b.latest.Content)

	want, _ := requested.Float()
	got, _ := held.Float()
	const mostOfAStep, float32Error = 0.99, 1.0 / (1 << 23)
	isFloat, distance := held.Type() == point.TypeFloat, math.Abs(want-got)
	switch {
	case taken && held != requested && (!isFloat || distance >= leaf.Step()*mostOfAStep):
		return point.Outcome{}, nil
	case !taken && (leaf.List || isFloat && distance <= max(leaf.Step(), math.Abs(want)*float32Error)):
		return point.Outcome{}, point.Errorf(point.CodeMismatch, "the device took the request but now holds %.200s", held.String())
	default:
		return point.Outcome{Value: held, ReadBack: true}, nil
	}
}

// linksByID shows links without looking at the device's blocks.
type linksByID struct{ schema.Links }

func (linksByID) LinkName(id uint32) string { return strconv.FormatUint(uint64(id), 10) }
