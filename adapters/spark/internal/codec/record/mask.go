package record

import (
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// Path names a nested field by the numbers that lead to it.
type Path []protowire.Number

// MaskMode says how a mask's paths are meant.
type MaskMode uint8

// The modes, numbered as on the wire.
const (
	MaskNone MaskMode = iota
	MaskOnly
	MaskExcept
)

// Mask says which fields of a message count. A path covers all below it.
type Mask struct {
	Mode  MaskMode
	Paths []Path
}

// Hides reports whether the field at path has no value.
func (m Mask) Hides(path Path) bool {
	for _, listed := range m.Paths {
		shared := min(len(listed), len(path))
		if slices.Equal(listed[:shared], path[:shared]) && (m.Mode == MaskOnly || shared == len(listed)) {
			return m.Mode == MaskExcept
		}
	}
	return m.Mode == MaskOnly
}

// Equal reports whether two masks are written alike.
func (m Mask) Equal(other Mask) bool {
	return m.Mode == other.Mode && slices.EqualFunc(m.Paths, other.Paths, slices.Equal)
}
