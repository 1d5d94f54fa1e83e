package thingset

import (
	"math"

	"github.com/fxamacker/cbor/v2"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// MarshalCBOR writes a node in the only forms that every device takes.
func (n *node) MarshalCBOR() ([]byte, error) {
	switch n.kind {
	case kindBool:
		return cbor.Marshal(n.scalar.Bool())
	case kindNumber:
		return marshalNumber(n.scalar)
	case kindString:
		return cbor.Marshal(n.text())
	case kindBytes:
		return cbor.Marshal(append([]byte{}, n.scalar.Bytes()...)) // nil would be null
	case kindArray:
		return cbor.Marshal(append([]node{}, n.children...))
	case kindObject: // a request holds one pair, so that it cannot be half done
		member := &n.children[0]
		if member.hasID {
			return cbor.Marshal(map[objectID]*node{member.id: member})
		}
		return cbor.Marshal(map[string]*node{member.key: member})
	default:
		return []byte{cborNull}, nil
	}
}

// marshalNumber never writes a float64, which no item takes. A whole number goes
// as an integer, which both integer and float items take.
func marshalNumber(value point.Value) ([]byte, error) {
	if signed, ok := value.Int(); ok {
		return cbor.Marshal(signed)
	} else if unsigned, ok := value.Uint(); ok {
		return cbor.Marshal(unsigned)
	}
	number, _ := value.Float()
	if number == math.Trunc(number) && math.Abs(number) <= math.MaxInt32 {
		return cbor.Marshal(int32(number))
	}
	return cbor.Marshal(float32(number))
}

// binaryValue checks a value that is to be sent in binary mode.
func binaryValue(value point.Value) (node, error) {
	switch value.Type() {
	case point.TypeBool:
		return boolNode(value.Bool()), nil
	case point.TypeInt:
		return wholeNode(value), nil
	case point.TypeFloat:
		if number, _ := value.Float(); math.Abs(number) > math.MaxFloat32 {
			return node{}, point.Errorf(point.CodeInvalidValue, "the number is too large for the device's 32-bit floats")
		}
		return node{kind: kindNumber, scalar: value}, nil
	case point.TypeBytes:
		return node{kind: kindBytes, scalar: value}, nil
	case point.TypeJSON:
		elements, isArray, err := flatElements(value)
		if err != nil {
			return node{}, err
		} else if isArray {
			return binaryArray(elements)
		}
		return binaryValue(elements[0])
	default:
		return textNode(value.String()), checkBinaryText(value.String())
	}
}

func binaryArray(values []point.Value) (node, error) {
	array := arrayNode()
	for _, value := range values {
		element, err := binaryValue(value)
		if err != nil {
			return node{}, err
		}
		array.children = append(array.children, element)
	}
	return array, nil
}

// checkBinaryText holds binary mode to the rules of text mode: the device would
// print the text unescaped to a client on another interface.
func checkBinaryText(text string) error {
	if err := checkText(text); err != nil {
		return wire.Invalid(err)
	}
	return nil
}

// encodeRequest returns a function's code followed by its items.
func encodeRequest(code byte, items ...node) ([]byte, error) {
	encoded := []byte{code}
	for _, item := range items {
		part, err := item.MarshalCBOR()
		if err != nil {
			return nil, wire.Invalid(err)
		}
		encoded = append(encoded, part...)
	}
	if len(encoded) > maxRequestBytes {
		return nil, errRequestTooLong
	}
	return encoded, nil
}
