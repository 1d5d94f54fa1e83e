package schema

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/point"
)

// Links turns the ids in link fields into names and back.
type Links interface {
	LinkName(id uint32) string
	// LinkID fails unless the block has the wanted type or interface. 0 wants any.
	LinkID(name string, wanted uint32) (uint32, error)
}

// LinkChecker is a [Links] that may refuse a link whose target fits.
type LinkChecker interface {
	// CheckLink is told whether the link lets its block change the target.
	CheckLink(id uint32, drives bool) error
}

// View says how to show a block's content.
type View struct {
	Links Links
	// Mask hides the fields that have no value.
	Mask record.Mask
	// SettingsOnly leaves read-only members out of JSON.
	SettingsOnly bool
	// Omitted are further fields to leave out of JSON.
	Omitted []record.Path
}

// Read returns the leaf's value in a block's content: zero if it is omitted, and
// null if it is masked or is not coded as the schema says.
func (v View) Read(leaf *Leaf, content []byte) point.Value {
	for _, number := range leaf.Path[:len(leaf.Path)-1] {
		var ok bool
		if content, ok = record.Inner(content, number); !ok {
			return point.Null()
		}
	}
	return v.value(&leaf.Field, leaf.Path, content)
}

// Object returns a whole block as a JSON object, without its secrets.
func (v View) Object(t *Type, content []byte) point.Value { return v.object(&t.Message, nil, content) }

func (v View) value(f *Field, path record.Path, message []byte) point.Value {
	switch {
	case v.Mask.Hides(path):
		return point.Null()
	case f.List:
		return v.list(f, path, message)
	}
	if f.needs != 0 {
		if needed, _ := record.Last(message, f.needs); needed.Bits == 0 {
			return point.Null()
		}
	}
	r, found := record.Last(message, f.Number)
	if found && r.Type != f.WireType() {
		return point.Null()
	}
	return v.single(f, path, r)
}

func (v View) list(f *Field, path record.Path, message []byte) point.Value {
	text := []byte{'['}
	add := func(r record.Record) {
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = appendMember(text, f, v.single(f, path, r))
	}
	if f.WireType() != protowire.BytesType {
		numbers, ok := record.Numbers(message, f.Number, f.WireType())
		if !ok {
			return point.Null()
		}
		for _, number := range numbers {
			add(record.Record{Bits: number})
		}
		return point.JSON(append(text, ']'))
	}
	for r := range record.All(message) {
		if r.Number != f.Number {
			continue
		} else if r.Type != protowire.BytesType {
			return point.Null()
		}
		add(r)
	}
	return point.JSON(append(text, ']'))
}

func (v View) object(m *Message, path record.Path, message []byte) point.Value {
	if !record.Valid(message) {
		return point.Null()
	}
	text := []byte{'{'}
	for _, f := range m.Fields {
		_, found := record.Last(message, f.Number)
		optional := f.Oneof != "" || f.Kind == KindMessage && !f.List
		inner := append(slices.Clip(path), f.Number)
		omitted := slices.ContainsFunc(v.Omitted, func(other record.Path) bool { return slices.Equal(other, inner) })
		if omitted || f.Secret || optional && !found || v.SettingsOnly && (!f.Writable || f.Once) {
			continue
		}
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = append(strconv.AppendQuote(text, f.Name), ':')
		text = appendMember(text, f, v.value(f, inner, message))
	}
	return point.JSON(append(text, '}'))
}

// appendMember keeps an enum's unknown number a number.
func appendMember(text []byte, f *Field, value point.Value) []byte {
	if value.Type() == point.TypeEnum && !slices.ContainsFunc(f.Enum, func(n Named) bool { return n.Name == value.String() }) {
		return append(text, value.String()...)
	}
	return value.AppendJSON(text)
}

func (v View) single(f *Field, path record.Path, r record.Record) point.Value {
	switch f.Kind {
	case KindBool:
		return point.Bool(r.Bits != 0)
	case KindUint:
		return f.scaled(int64(uint32(r.Bits)))
	case KindSint:
		return f.scaled(protowire.DecodeZigZag(r.Bits & math.MaxUint32))
	case KindInt:
		return f.scaled(int64(int32(r.Bits)))
	case KindEnum:
		if at := slices.IndexFunc(f.Enum, func(n Named) bool { return uint64(n.Number) == r.Bits }); at >= 0 {
			return point.Enum(f.Enum[at].Name)
		}
		return point.Enum(strconv.Itoa(int(int32(r.Bits))))
	case KindLink:
		return point.String(v.Links.LinkName(uint32(r.Bits)))
	case KindIP:
		var octets [4]byte
		binary.LittleEndian.PutUint32(octets[:], uint32(r.Bits))
		return point.String(netip.AddrFrom4(octets).String())
	case KindAddress:
		return point.String(fmt.Sprintf("%016X", bits.ReverseBytes64(r.Bits)))
	case KindString:
		return point.String(string(r.Data))
	case KindHex:
		return point.String(fmt.Sprintf("%X", r.Data))
	default:
		return v.object(f.Message, path, r.Data)
	}
}

// scaled returns the shortest decimal that the device would store as this same
// integer, so that 20.1 reads back as 20.1 and not as 20.10009765625.
func (f *Field) scaled(stored int64) point.Value {
	if f.Scale == 1 {
		return point.Int(stored)
	}
	exact := float64(stored) / f.Scale
	for shift := 1.0; shift < 1e10; shift *= 10 {
		if short := math.Round(exact*shift) / shift; math.Round(short*f.Scale) == float64(stored) {
			return point.Float(short)
		}
	}
	return point.Float(exact)
}
