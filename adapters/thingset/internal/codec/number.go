package codec

import "math"

type numberForm uint8

const (
	formNone numberForm = iota // not a number, or one beyond the range of a float64
	formInt
	formUint // only above the range of int64
	formFloat32
	formFloat64
)

// number keeps whole numbers exact over 64 bits, and floats with their width.
type number struct {
	bits uint64
	form numberForm
}

func intNumber(whole int64) number { return number{uint64(whole), formInt} }

func uintNumber(whole uint64) number {
	if whole > math.MaxInt64 {
		return number{whole, formUint}
	}
	return number{whole, formInt}
}

func floatNumber(f float64, form numberForm) number {
	switch {
	case math.IsNaN(f) || math.IsInf(f, 0):
		return number{}
	case f == 0: // -0 is 0, as it is in a point
		return number{0, form}
	default:
		return number{math.Float64bits(f), form}
	}
}

// Int returns a whole number.
func Int(whole int64) Value { return Value{Kind: KindNumber, decimal: true, number: intNumber(whole)} }

// Uint returns a whole number that may be above the range of int64.
func Uint(whole uint64) Value {
	return Value{Kind: KindNumber, decimal: true, number: uintNumber(whole)}
}

// Float returns a float, or null for NaN and infinity.
func Float(f float64) Value { return floatValue(f, formFloat64) }

func floatValue(f float64, form numberForm) Value {
	if finite := floatNumber(f, form); finite.form != formNone {
		return Value{Kind: KindNumber, number: finite}
	}
	return Null()
}

// IsWhole reports whether the value is an integer. 1.0 is not.
func (n *Value) IsWhole() bool { return n.number.form == formInt || n.number.form == formUint }

// IsFloat32 reports whether the value came with at most the precision of a float32.
func (n *Value) IsFloat32() bool { return n.number.form == formFloat32 }

// Int returns a whole number, if it is in the range of int64.
func (n *Value) Int() (whole int64, ok bool) {
	if n.number.form != formInt {
		return 0, false
	}
	return int64(n.number.bits), true
}

// Uint returns a whole number, if it is not negative.
func (n *Value) Uint() (whole uint64, ok bool) {
	if signed, _ := n.Int(); signed < 0 || !n.IsWhole() {
		return 0, false
	}
	return n.number.bits, true
}

// Float returns any number as the nearest float64. ok is false for other kinds,
// and for a number such as 1e999.
func (n *Value) Float() (f float64, ok bool) {
	switch n.number.form {
	case formInt:
		return float64(int64(n.number.bits)), true
	case formUint:
		return float64(n.number.bits), true
	default:
		return math.Float64frombits(n.number.bits), n.number.form != formNone
	}
}

// Step is the value of a number's last digit: 0.01 for 14.20, 0.001 for 1234e-3,
// and 0 for a binary float. For an array it is that of the first number.
func (n *Value) Step() float64 {
	if n.decimal {
		return math.Pow10(int(n.exponent))
	}
	for _, child := range n.Children {
		if child.Kind == KindNumber {
			return child.Step()
		}
	}
	return 0
}
