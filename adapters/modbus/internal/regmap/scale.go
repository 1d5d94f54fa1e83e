package regmap

import (
	"errors"
	"math"
	"math/big"
	"strconv"

	"edgebridge/point"
)

// scale is (raw × multiplier + addend) / divisor. All three are whole, so that only the
// division rounds: 2301 at 0.1 is 230.1.
type scale struct{ multiplier, addend, divisor float64 }

var unscaled = scale{1, 0, 1}

// maxExponent is SunSpec's limit, and far beyond any other use.
const maxExponent = 10

func newScale(factor, offset *big.Rat) (scale, error) {
	whole := func(a, b *big.Int) float64 {
		f, _ := new(big.Int).Mul(a, b).Float64()
		return f
	}
	s := scale{whole(factor.Num(), offset.Denom()), whole(offset.Num(), factor.Denom()), whole(factor.Denom(), offset.Denom())}
	if max(math.Abs(s.multiplier), math.Abs(s.addend), s.divisor) > 1e60 {
		return s, errors.New("is too large or has too many digits")
	}
	return s, nil
}

func (s scale) apply(raw float64) float64  { return (raw*s.multiplier + s.addend) / s.divisor }
func (s scale) undo(value float64) float64 { return (value*s.divisor - s.addend) / s.multiplier }

// scaleWith returns the scale, given the value of the Factor. Without a usable one there is none.
func (r *Register) scaleWith(factor point.Value) (s scale, known bool) {
	if s = r.scale; r.Factor == nil {
		return s, true
	}
	number, known := factor.Float()
	switch {
	case !known || !r.factorIsExponent && number == 0:
		return s, false
	case !r.factorIsExponent:
		s.multiplier *= asPrinted(factor)
	case number != math.Trunc(number) || math.Abs(number) > maxExponent:
		return s, false
	case number >= 0:
		s.multiplier *= math.Pow10(int(number))
	default:
		s.addend, s.divisor = s.addend*math.Pow10(int(-number)), s.divisor*math.Pow10(int(-number))
	}
	return s, true
}

// asPrinted returns a float32 as the decimal that it prints as: 230.1, not 230.100006.
func asPrinted(value point.Value) float64 {
	number, _ := value.Float()
	if value.IsFloat32() {
		number, _ = strconv.ParseFloat(strconv.FormatFloat(number, 'e', -1, 32), 64)
	}
	return number
}

// withoutNoise drops the digits that binary arithmetic has added.
func withoutNoise(number float64) float64 {
	number, _ = strconv.ParseFloat(strconv.FormatFloat(number, 'e', 14, 64), 64)
	return number
}
