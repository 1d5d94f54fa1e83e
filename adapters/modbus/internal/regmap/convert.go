package regmap

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/x448/float16"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// Decode returns the value that the register's items hold, or null if they hold a
// marker. factor is the value of its Factor.
func (r *Register) Decode(items []uint16, factor point.Value) point.Value {
	if r.format == text {
		return r.decodeText(items)
	}
	whole := codec.Join(items, r.order)
	raw := whole >> r.shift & r.mask()
	scale, known := r.scaleWith(factor)
	switch {
	case !known || slices.Contains(r.missing, whole):
		return point.Null()
	case r.format == boolean:
		return point.Bool(raw != 0)
	case r.format == float:
		value := DecodeFloat(raw, r.Count)
		if scale == unscaled || value.IsNull() {
			return value
		}
		return point.Float(withoutNoise(scale.apply(asPrinted(value))))
	}
	value := point.Uint(raw)
	if r.format == signed {
		value = point.Int(codec.Signed(raw, int(r.width)))
	}
	number, _ := value.Float()
	switch valueType := r.valueType(); {
	case valueType == point.TypeEnum:
		code, fits := value.Int()
		if name, named := r.names[code]; named && fits {
			return point.Enum(name)
		}
		return point.Enum(value.String())
	case valueType == point.TypeFloat && r.Factor != nil && !r.factorIsExponent:
		return point.Float(withoutNoise(scale.apply(number)))
	case valueType == point.TypeFloat:
		return point.Float(scale.apply(number))
	case scale == unscaled:
		return value
	case math.Abs(scale.apply(number)) >= math.MaxInt64:
		return point.Null()
	default:
		return point.Int(int64(scale.apply(number)))
	}
}

// DecodeFloat returns the float that one, two or four joined registers hold.
func DecodeFloat(raw uint64, registers int) point.Value {
	switch registers {
	case 1:
		return point.Float32(float16.Frombits(uint16(raw)).Float32())
	case 2:
		return point.Float32(math.Float32frombits(uint32(raw)))
	default:
		return point.Float(math.Float64frombits(raw))
	}
}

func (r *Register) decodeText(items []uint16) point.Value {
	if len(r.missing) > 0 && !slices.ContainsFunc(items, func(item uint16) bool { return !slices.Contains(r.missing, uint64(item)) }) {
		return point.Null()
	}
	content := codec.Bytes(items, r.order)
	// Some devices put one character in each register.
	if len(items) > 1 && !slices.ContainsFunc(items, func(item uint16) bool { return item > 0x7F }) {
		content = bytes.ReplaceAll(content, []byte{0}, nil)
	}
	content, _, _ = bytes.Cut(content, []byte{0})
	return point.String(strings.TrimSpace(strings.ToValidUTF8(string(content), "\uFFFD")))
}

// Implausible reports whether items hold a float that no instrument measures, which
// points to a wrong order or address.
func (r *Register) Implausible(items []uint16) bool {
	if r.format != float {
		return false
	}
	number, _ := DecodeFloat(codec.Join(items, r.order), r.Count).Float()
	return number != 0 && (math.Abs(number) < 1e-20 || math.Abs(number) > 1e20)
}

// IsMarker reports whether items hold one of a number's markers for no value.
func (r *Register) IsMarker(items []uint16) bool {
	return r.format != text && slices.Contains(r.missing, codec.Join(items, r.order))
}

// IsRunBy reports whether writing these items does what the action does.
func (r *Register) IsRunBy(items []uint16) bool {
	if r.Write.Value.IsNull() {
		return true
	}
	own, _ := r.Encode(r.Write.Value, point.Null(), make([]uint16, r.Count)) // checked with the map
	return slices.Equal(own, items)
}

// Allows reports whether a value is within the map's limits. Null is only if there are none.
func (r *Register) Allows(value point.Value) bool {
	if r.Write == nil || r.Write.limits.Min == nil && r.Write.limits.Max == nil {
		return true
	}
	return !value.IsNull() && typed.CheckRange(value, r.Write.limits) == nil
}

// Encode returns the items that hold a value. held are the present ones, whose other
// bits are kept. A number is rounded to what the register can hold.
func (r *Register) Encode(value, factor point.Value, held []uint16) ([]uint16, error) {
	if r.format == text {
		if content := value.Bytes(); len(content) > 2*r.Count || bytes.IndexByte(content, 0) >= 0 {
			return nil, fmt.Errorf("the text must fit in %d bytes and hold no NUL", 2*r.Count)
		}
		return codec.Registers(value.Bytes(), r.Count, r.order), nil
	}
	raw, err := r.encodeRaw(value, factor)
	if err != nil {
		return nil, err
	}
	whole := codec.Join(held, r.order)&^(r.mask()<<r.shift) | raw&r.mask()<<r.shift
	if slices.Contains(r.missing, whole) {
		return nil, fmt.Errorf("%s would be written as the marker for no value", value)
	}
	items := codec.Split(whole, r.Count, r.order)
	rounded := r.Decode(items, factor)
	if rounded.IsNull() {
		return nil, fmt.Errorf("%s does not fit in the register", value)
	}
	if r.Write != nil && r.format != float {
		if err := typed.CheckRange(rounded, r.Write.limits); err != nil {
			return nil, fmt.Errorf("%s is rounded, and %w", value, err)
		}
	}
	return items, nil
}

func (r *Register) encodeRaw(value, factor point.Value) (uint64, error) {
	scale, known := r.scaleWith(factor)
	switch {
	case !known:
		return 0, errors.New("the unit gives no scale factor for the value at present")
	case r.format == boolean && value.Bool():
		return 1, nil
	case r.format == boolean:
		return 0, nil
	case r.names != nil:
		for code, name := range r.names {
			if name == value.String() {
				return uint64(code), nil
			}
		}
	}
	number, isNumber := value.Float()
	if !isNumber {
		return 0, fmt.Errorf("%s is not a value of this register", typed.Shorten(value.String()))
	}
	if r.format == float {
		return encodeFloat(scale.undo(number), r.Count), nil
	}
	whole := value
	if scale != unscaled || value.Type() != point.TypeInt {
		// 1.005 at 0.01 is 100.5, whatever binary arithmetic makes of it.
		whole, _ = typed.Int(strconv.FormatFloat(math.Round(withoutNoise(scale.undo(number))), 'f', 0, 64))
	}
	least, most := r.rawRange()
	if n, ok := whole.Uint(); ok && n <= most {
		return n, nil
	} else if n, ok := whole.Int(); ok && least <= n && n < 0 {
		return uint64(n), nil
	}
	a, b := scale.apply(float64(least)), scale.apply(float64(most))
	return 0, fmt.Errorf("%s does not fit in the register, which holds %s to %s", value, point.Float(min(a, b)), point.Float(max(a, b)))
}

func encodeFloat(number float64, registers int) uint64 {
	switch registers {
	case 1:
		return uint64(float16.Fromfloat32(float32(number)).Bits())
	case 2:
		return uint64(math.Float32bits(float32(number)))
	default:
		return math.Float64bits(number)
	}
}
