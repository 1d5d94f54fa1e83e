package codec

import (
	"math"

	"github.com/fxamacker/cbor/v2"
)

// MarshalCBOR writes a value in the only forms that every device takes.
func (n *Value) MarshalCBOR() ([]byte, error) {
	switch n.Kind {
	case KindBool:
		return cbor.Marshal(n.on)
	case KindNumber:
		return marshalNumber(n)
	case KindString:
		return cbor.Marshal(n.Text())
	case KindBytes:
		return cbor.Marshal(append([]byte{}, n.content...)) // nil would be null
	case KindArray:
		return cbor.Marshal(append([]Value{}, n.Children...))
	case KindObject: // a request holds one pair, so that it cannot be half done
		member := &n.Children[0]
		if member.HasID {
			return cbor.Marshal(map[ID]*Value{member.ID: member})
		}
		return cbor.Marshal(map[string]*Value{member.Key: member})
	default:
		return []byte{cborNull}, nil
	}
}

// marshalNumber never writes a float64, which no item takes. A whole number goes
// as an integer, which both integer and float items take.
func marshalNumber(value *Value) ([]byte, error) {
	if signed, ok := value.Int(); ok {
		return cbor.Marshal(signed)
	} else if unsigned, ok := value.Uint(); ok {
		return cbor.Marshal(unsigned)
	}
	f, _ := value.Float()
	if f == math.Trunc(f) && math.Abs(f) <= math.MaxInt32 {
		return cbor.Marshal(int32(f))
	}
	return cbor.Marshal(float32(f))
}
