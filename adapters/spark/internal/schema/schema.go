// Package schema describes a Spark's blocks as data, and converts between their
// protobuf bytes and point values.
package schema

import (
	"cmp"
	"slices"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/point"
)

// Schema is the block types of firmware with one protocol date.
type Schema struct {
	Types      []*Type
	Interfaces []Named
}

// Named is a number with a name: a value of an enum, or an interface.
type Named struct {
	Number uint32
	Name   string
}

// Type is one type of block.
type Type struct {
	Message
	ID uint32
	// System blocks cannot be created.
	System     bool
	Leaves     []*Leaf
	interfaces []uint32
}

// Message is a list of fields.
type Message struct {
	Name   string
	Fields []*Field
	loose  bool
	// plain means that its fields are in no oneof yet at this date.
	plain bool
}

// Kind is how a field is coded and shown.
type Kind uint8

// The kinds of field.
const (
	KindBool    Kind = iota
	KindUint         // uint32
	KindSint         // sint32
	KindInt          // int32
	KindEnum         // by name
	KindLink         // a block's id, shown as its name
	KindIP           // uint32, lowest byte first
	KindAddress      // a 1-Wire address in a fixed64
	KindString
	KindHex // bytes, shown as hex digits
	KindMessage
)

// Field is one field of a message. blocks.schema explains the attributes.
type Field struct {
	Number   protowire.Number
	Name     string
	Kind     Kind
	Enum     []Named
	Message  *Message
	Scale    float64
	Min, Max float64
	Unit     string
	Category point.Category
	Size     int
	List     bool
	MaxItems int
	Oneof    string
	With     protowire.Number

	Writable, Admin, Secret, Once, Merged bool

	watches, timestamp, required bool
	needs                        protowire.Number
	label, except                string
	step                         float64
	target                       uint32
}

// Leaf is a field that is one point: a scalar or a list, at any depth. Its
// Writable and Admin take its parents into account.
type Leaf struct {
	Field
	// Route is the names that lead to the field, joined with "/".
	Route string
	Path  record.Path
}

// Type returns the block type with this id, or nil.
func (s *Schema) Type(id uint32) *Type {
	return find(s.Types, func(t *Type) bool { return t.ID == id })
}

// TypeNamed returns the block type with this name, or nil.
func (s *Schema) TypeNamed(name string) *Type {
	return find(s.Types, func(t *Type) bool { return t.Name == name })
}

// Leaf returns the leaf at a route, or nil.
func (t *Type) Leaf(route string) *Leaf {
	return find(t.Leaves, func(l *Leaf) bool { return l.Route == route })
}

// LeafAt returns the leaf at a path, or nil.
func (t *Type) LeafAt(path record.Path) *Leaf {
	return find(t.Leaves, func(l *Leaf) bool { return slices.Equal(l.Path, path) })
}

// IsSetting reports whether the leaf can be written and then reads back.
func (l *Leaf) IsSetting() bool { return l.Writable && !l.Secret && !l.Once }

// Is reports whether the type has this id or implements this interface.
func (t *Type) Is(id uint32) bool {
	const anyBlock = 255
	return id == anyBlock || id == t.ID || slices.Contains(t.interfaces, id)
}

func find[T any](all []*T, wanted func(*T) bool) *T {
	if at := slices.IndexFunc(all, wanted); at >= 0 {
		return all[at]
	}
	return nil
}

func (m *Message) leaves(parent *Leaf) (leaves []*Leaf) {
	for _, field := range m.Fields {
		leaf := &Leaf{Field: *field, Route: strings.TrimPrefix(parent.Route+"/"+field.Name, "/"), Path: append(slices.Clone(parent.Path), field.Number)}
		leaf.Writable, leaf.Admin = field.Writable && parent.Writable, field.Admin || parent.Admin
		if field.Kind == KindMessage && !field.List {
			leaves = append(leaves, field.Message.leaves(leaf)...)
		} else {
			leaves = append(leaves, leaf)
		}
	}
	return leaves
}

// Point describes the leaf as a point of the block with this path and label.
func (l *Leaf) Point(blockPath, blockLabel string) point.Point {
	p := point.Point{
		Path: blockPath + "/" + l.Route, Kind: point.KindState, Type: point.TypeJSON, Category: l.Category,
		Label:    blockLabel + " " + cmp.Or(l.label, strings.ToLower(strings.Join(point.Words(l.Route), " "))),
		Writable: l.Writable, Admin: l.Admin && l.Writable, Secret: l.Secret, UnixTime: l.timestamp,
		NoNumbers: l.List && !l.numeric(),
	}
	if !l.List {
		p.Type, p.Unit, p.Step = l.scalarType(), l.Unit, l.Step()
		if l.Writable || l.Kind == KindEnum {
			p.Limits = l.Limits()
		}
	}
	return p
}

// Step is the smallest difference that the field can be trusted to hold, or 0.
func (f *Field) Step() float64 {
	if f.Scale != 1 {
		return 1 / f.Scale
	}
	return f.step
}

func (f *Field) numeric() bool { return f.Kind == KindUint || f.Kind == KindSint || f.Kind == KindInt }

func (f *Field) scalarType() point.Type {
	switch {
	case f.Kind == KindBool:
		return point.TypeBool
	case f.Kind == KindEnum:
		return point.TypeEnum
	case !f.numeric():
		return point.TypeString
	case f.Scale == 1:
		return point.TypeInt
	default:
		return point.TypeFloat
	}
}

// Limits are the values that may be written to the field.
func (f *Field) Limits() (limits point.Limits) {
	if f.numeric() {
		return point.Range(f.Min, f.Max)
	}
	for _, option := range f.Enum {
		if option.Name != f.except {
			limits.Options = append(limits.Options, option.Name)
		}
	}
	return limits
}

// WireType is how one value of the field is coded.
func (f *Field) WireType() protowire.Type {
	switch f.Kind {
	case KindAddress:
		return protowire.Fixed64Type
	case KindString, KindHex, KindMessage:
		return protowire.BytesType
	default:
		return protowire.VarintType
	}
}
