package bridge

import (
	"math"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// exactWholes is the size from which a float64 skips whole numbers.
const exactWholes = 1 << 53

func (a *adjusted) scaled() bool { return a.scale != 1 || a.offset != 0 }

func (a *adjusted) scaleDescription() {
	if a.declared.Type == point.TypeInt {
		a.shown.Type, a.shown.Step = point.TypeFloat, max(a.shown.Step, 1)
	}
	step := a.shown.Step * math.Abs(a.scale)
	a.shown.Step = shortestWithin(step, arithmeticNoise(step, 0))
	for _, limit := range []**float64{&a.shown.Min, &a.shown.Max} {
		if *limit != nil {
			*limit = new(a.scaleUp(**limit, 0))
		}
	}
	if a.scale < 0 {
		a.shown.Min, a.shown.Max = a.shown.Max, a.shown.Min
	}
}

// arithmeticNoise bounds the error of adding a product of two decimals to a third in float64.
func arithmeticNoise(product, term float64) float64 {
	return (5*math.Abs(product) + 3*math.Abs(term)) / exactWholes
}

// shortestWithin returns the number with the fewest decimals that is within noise
// of f: 0.30000000000000004 becomes 0.3. It never rounds to tens.
func shortestWithin(f, noise float64) float64 {
	for unit := 1.0; unit <= 1e22 && math.Abs(f*unit) < exactWholes; unit *= 10 {
		if rounded := math.Round(f*unit) / unit; math.Abs(rounded-f) <= noise {
			return rounded
		}
	}
	return f
}

// scaleUp converts a number that binary storage may have put off by rawNoise.
func (a *adjusted) scaleUp(raw, rawNoise float64) float64 {
	product := raw * a.scale
	return shortestWithin(product+a.offset, max(arithmeticNoise(product, a.offset), rawNoise*math.Abs(a.scale)))
}

// scaleReading converts a number, without the digits that come only from storing
// it in binary: 18.3333 °C in steps of 1/4096 is 65 °F, not 64.99994.
func (a *adjusted) scaleReading(v point.Value) point.Value {
	raw, _ := v.Float()
	const coarsestFixedPoint, almostHalf = 1.0 / 1024, 0.499
	step := a.declared.Step
	fraction, _ := math.Frexp(step)
	switch {
	case v.Type() == point.TypeInt && max(math.Abs(raw), math.Abs(raw*a.scale))+math.Abs(a.offset) >= exactWholes:
		return nearestValue(a.exactShown(decimalOf(v)))
	case raw == math.Trunc(raw):
		return point.Float(a.scaleUp(raw, 0))
	case v.IsFloat32():
		size := float32(math.Abs(raw))
		return point.Float(a.scaleUp(raw, float64(size-math.Nextafter32(size, 0))/2))
	case fraction == 0.5 && step <= coarsestFixedPoint:
		return point.Float(a.scaleUp(math.Round(raw/step)*step, step*almostHalf))
	default:
		return point.Float(a.scaleUp(raw, 0))
	}
}

// fromDevice turns a reading into the value that users see. ok is false if the
// reading does not have the point's type.
func (a *adjusted) fromDevice(v point.Value) (shown point.Value, ok bool) {
	if v.IsNull() {
		return v, true
	}
	switch number, numeric := v.Float(); {
	case a.declared.Type == point.TypeJSON:
		return a.fromDeviceJSON(v), true
	case numeric && a.scaled():
		return a.scaleReading(v), true
	case v.Type() == a.declared.Type:
		return v, true
	case numeric && a.declared.Type == point.TypeFloat:
		if math.Abs(number) >= exactWholes {
			return v, true // a float64 would lose digits
		}
		return point.Float(number), true
	default:
		return point.Null(), false
	}
}

func (a *adjusted) fromDeviceJSON(v point.Value) point.Value {
	if v.Type() != point.TypeJSON {
		v = point.JSON(v.AppendJSON(nil))
	}
	if !a.scaled() {
		return v
	}
	numbers, ok := typed.Numbers(v)
	if !ok {
		return v
	}
	for i, number := range numbers {
		if !number.IsNull() {
			numbers[i] = a.scaleReading(number)
		}
	}
	return point.Marshal(numbers)
}
