package codec

import (
	"encoding/binary"
	"math"

	"google.golang.org/protobuf/encoding/protowire"
)

// A tag is a field's number times 8 plus one of these wire types. Matching whole
// tags skips a field of the wrong type, as generated code does.
const (
	varint    = uint64(protowire.VarintType)
	fixed64   = uint64(protowire.Fixed64Type)
	delimited = uint64(protowire.BytesType)
	fixed32   = uint64(protowire.Fixed32Type)
)

// fields walks the fields of a message without allocating.
type fields struct {
	rest []byte
	// damaged is shared with the walks of inner messages.
	damaged *bool

	tag    uint64
	number uint64
	bytes  []byte
}

// inner returns a walk of the current field's message.
func (f *fields) inner() fields { return fields{rest: f.bytes, damaged: f.damaged} }

func (f *fields) float() float32 { return math.Float32frombits(uint32(f.number)) }

func (f *fields) next() bool {
	if len(f.rest) == 0 {
		return false
	}
	number, kind, size := protowire.ConsumeTag(f.rest)
	if size < 0 || number > protowire.MaxValidNumber {
		*f.damaged = true
		return false
	}
	f.tag, f.rest = protowire.EncodeTag(number, kind), f.rest[size:]
	switch kind {
	case protowire.VarintType:
		f.number, size = protowire.ConsumeVarint(f.rest)
	case protowire.Fixed64Type:
		f.number, size = protowire.ConsumeFixed64(f.rest)
	case protowire.Fixed32Type:
		var bits uint32
		bits, size = protowire.ConsumeFixed32(f.rest)
		f.number = uint64(bits)
	case protowire.BytesType:
		f.bytes, size = protowire.ConsumeBytes(f.rest)
	default:
		size = protowire.ConsumeFieldValue(number, kind, f.rest)
	}
	if size < 0 {
		*f.damaged = true
		return false
	}
	f.rest = f.rest[size:]
	return true
}

// appendFloats appends the current field of a repeated float, packed or not.
func (f *fields) appendFloats(all []float32) []float32 {
	if f.tag&7 == fixed32 {
		return append(all, f.float())
	}
	packed := f.bytes
	for ; len(packed) >= 4; packed = packed[4:] {
		all = append(all, math.Float32frombits(binary.LittleEndian.Uint32(packed)))
	}
	*f.damaged = *f.damaged || len(packed) > 0
	return all
}

// appendVarints appends the current field of a repeated uint32, packed or not.
func (f *fields) appendVarints(all []uint32) []uint32 {
	if f.tag&7 == varint {
		return append(all, uint32(f.number))
	}
	for packed := f.bytes; len(packed) > 0; {
		number, size := protowire.ConsumeVarint(packed)
		if size < 0 {
			*f.damaged = true
			break
		}
		all, packed = append(all, uint32(number)), packed[size:]
	}
	return all
}
