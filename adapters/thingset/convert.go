package thingset

import (
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// valueOf returns a payload as a point's value. Arrays and objects become json.
func valueOf(payload *codec.Value) point.Value {
	if payload.Kind == codec.KindArray || payload.Kind == codec.KindObject {
		return point.JSON(payload.AppendJSON(nil))
	}
	return scalarOf(payload)
}

// scalarOf is like valueOf, but gives null for arrays and objects.
func scalarOf(payload *codec.Value) point.Value {
	switch payload.Kind {
	case codec.KindNumber:
		return numberOf(payload)
	case codec.KindBool:
		return point.Bool(payload.Bool())
	case codec.KindString:
		return point.String(payload.Text())
	case codec.KindBytes:
		return point.Bytes(payload.Bytes())
	default:
		return point.Null()
	}
}

func numberOf(payload *codec.Value) point.Value {
	if signed, ok := payload.Int(); ok {
		return point.Int(signed)
	} else if unsigned, ok := payload.Uint(); ok {
		return point.Uint(unsigned)
	}
	switch number, ok := payload.Float(); {
	case !ok:
		return point.Null()
	case payload.IsFloat32():
		return point.Float32(float32(number))
	default:
		return point.Float(number)
	}
}

// payloadOf returns a point's value as a payload. A json value that the codec
// cannot read is absent, which no request takes.
func payloadOf(value point.Value) codec.Value {
	switch value.Type() {
	case "":
		return codec.Null()
	case point.TypeBool:
		return codec.Bool(value.Bool())
	case point.TypeInt:
		if signed, ok := value.Int(); ok {
			return codec.Int(signed)
		}
		unsigned, _ := value.Uint()
		return codec.Uint(unsigned)
	case point.TypeFloat:
		number, _ := value.Float()
		return codec.Float(number)
	case point.TypeBytes:
		return codec.Bytes(value.Bytes())
	case point.TypeJSON:
		if parsed, ok := codec.ParseJSON(value.String()); ok {
			return parsed
		}
		return codec.Value{}
	default:
		return codec.Text(value.String())
	}
}

// binaryValue converts and checks a value that is to be sent in binary mode.
func binaryValue(value point.Value) (codec.Value, error) {
	if value.IsNull() {
		return codec.Null(), nil
	}
	payload := payloadOf(value)
	return payload, wire.Invalid(codec.CheckBinary(payload))
}

func binaryArray(values []point.Value) (codec.Value, error) {
	array := codec.Array()
	for _, value := range values {
		element, err := binaryValue(value)
		if err != nil {
			return codec.Value{}, err
		}
		array.Children = append(array.Children, element)
	}
	return array, nil
}

// checkElementTypes refuses an array whose elements are not like those the item holds,
// which the device would store as zeros or cut to whole numbers.
func checkElementTypes(value point.Value, element point.Type) error {
	parsed, _ := codec.ParseJSON(value.String())
	if parsed.Kind != codec.KindArray {
		return point.Errorf(point.CodeInvalidValue, "expected an array")
	}
	for _, child := range parsed.Children {
		given := valueOf(&child).Type()
		if element != "" && given != element && (given != point.TypeInt || element != point.TypeFloat) {
			return point.Errorf(point.CodeInvalidValue, "expected an array of %s values", element)
		}
	}
	return nil
}
