package simulator

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"

	"github.com/fxamacker/cbor/v2"
)

const (
	bufferBytes = 512
	cborNull    = "\xf6"
)

func isShort(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

var encoding = sync.OnceValue(func() cbor.EncMode {
	mode, _ := cbor.EncOptions{NaNConvert: cbor.NaNConvertNone, InfConvert: cbor.InfConvertNone, NilContainers: cbor.NilContainerAsEmpty}.EncMode() // the options are fixed
	return mode
})

func toCBOR[T any](value T) string {
	encoded, _ := encoding().Marshal(value) // only plain values are given
	return string(encoded)
}

func fromCBOR[T any](item string) (value T, ok bool) {
	ok = item != cborNull && cbor.Unmarshal([]byte(item), &value) == nil
	return value, ok
}

// cborItems splits a sequence of items, up to the first that is damaged.
func cborItems(data string) (items []string) {
	for rest := []byte(data); len(rest) > 0; {
		var item cbor.RawMessage
		var err error
		if rest, err = cbor.UnmarshalFirst(rest, &item); err != nil {
			break
		}
		items = append(items, string(item))
	}
	return items
}

// cborMap keeps the order of its pairs, which the library would not.
func cborMap(objects []*object, key, value func(*object) string) string {
	head := []byte(toCBOR(len(objects)))
	head[0] |= 0xa0
	var encoded strings.Builder
	encoded.Write(head)
	for _, o := range objects {
		encoded.WriteString(key(o) + value(o))
	}
	return encoded.String()
}

func cborArray(objects []*object, element func(*object) string) string {
	elements := make([]cbor.RawMessage, len(objects))
	for i, o := range objects {
		elements[i] = cbor.RawMessage(element(o))
	}
	return toCBOR(elements)
}

// onePair returns the key and the value of a map that has one pair.
func onePair(item string) (key, value string, ok bool) {
	if parts := cborItems(item[1:]); item[0] == 0xa1 && len(parts) == 2 {
		return parts[0], parts[1], true
	}
	return "", "", false
}

func (o *object) encodeID() string   { return toCBOR(o.id) }
func (o *object) encodeName() string { return toCBOR(o.name) }

// encode writes the value as firmware does: a float without decimals as an integer.
func (o *object) encode() string {
	switch o.kind {
	case kindBool:
		return toCBOR(o.read() != 0)
	case kindText:
		return toCBOR(o.text)
	case kindGroup:
		return cborNull
	case kindRecords:
		return toCBOR(len(o.children))
	case kindSubset, kindFunction:
		return toCBOR(o.names)
	case kindFloats:
		numbers := make([]float32, len(o.numbers))
		for i, number := range o.numbers {
			numbers[i] = float32(number + o.read())
		}
		return toCBOR(numbers)
	default:
		if o.decimals == 0 {
			return toCBOR(int64(math.Round(o.read())))
		}
		return toCBOR(float32(o.read()))
	}
}

// asJSON lets the binary simulators share the text ones' stores and functions.
// Like firmware, it takes no float64.
func asJSON(item string) (json.RawMessage, bool) {
	if elements, isArray := fromCBOR[[]cbor.RawMessage](item); isArray {
		parts := make([]string, len(elements))
		for i, element := range elements {
			part, ok := asJSON(string(element))
			if !ok {
				return nil, false
			}
			parts[i] = string(part)
		}
		return json.RawMessage("[" + strings.Join(parts, ",") + "]"), true
	}
	if text, isText := fromCBOR[string](item); isText {
		return json.RawMessage(`"` + text + `"`), true
	}
	if on, isBool := fromCBOR[bool](item); isBool {
		return strconv.AppendBool(nil, on), true
	}
	number, isNumber := fromCBOR[float64](item)
	return strconv.AppendFloat(nil, number, 'f', -1, 64), isNumber && item[0] != 0xfb
}

// takes is the check of types and widths that only binary mode makes.
func (o *object) takes(item string) (json.RawMessage, bool) {
	value, ok := asJSON(item)
	if o.kind == kindInt {
		whole, isWhole := fromCBOR[uint64](item)
		ok = isWhole && whole < 1<<o.bits
	}
	return value, ok
}

// numberObjects gives ids from first on. The fields of all records share theirs.
func (d *state) numberObjects(first uint16) {
	d.firstID, d.byID = first, map[uint16]*object{}
	var number func(parent *object)
	number = func(parent *object) {
		for _, o := range parent.children {
			o.id, o.parent, d.byID[first] = first, parent, o
			if first++; o.kind != kindRecords {
				number(o)
				continue
			}
			for _, record := range o.children {
				for i, field := range record.children {
					field.id = first + uint16(i)
				}
			}
			first += uint16(len(o.children[0].children))
		}
	}
	number(d.root)
}

// objectWithID returns the object whose id is in item, or nil.
func (d *state) objectWithID(item string) *object {
	if id, isID := fromCBOR[uint16](item); isID {
		return d.byID[id]
	}
	return nil
}
