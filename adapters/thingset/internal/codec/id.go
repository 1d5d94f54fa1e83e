package codec

import "math"

// ID is an object's number in binary mode.
type ID uint16

const (
	// RootID is the id of the root in v0.6.
	RootID ID = 0x00
	// PathsID is the id of v0.6's _Paths overlay, which gives the path of an id.
	PathsID ID = 0x17
	// MaxID is the highest id.
	MaxID = math.MaxUint16
)

// Value returns the id as a number.
func (id ID) Value() Value { return Int(int64(id)) }

// AsID reads a number as an id.
func (n *Value) AsID() (ID, bool) {
	whole, ok := n.Uint()
	return ID(whole), ok && whole <= MaxID
}

// AsRecord reads the endpoint [records id, index].
func (n *Value) AsRecord() (records ID, index uint64, ok bool) {
	if n.Kind != KindArray || len(n.Children) != 2 {
		return 0, 0, false
	}
	records, isID := n.Children[0].AsID()
	index, isIndex := n.Children[1].Uint()
	return records, index, isID && isIndex
}
