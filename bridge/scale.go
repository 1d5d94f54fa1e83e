package bridge

import (
	"math"
	"strconv"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

func (a *adjusted) scaled() bool { return a.scale != 1 || a.offset != 0 }

func (a *adjusted) scaleDescription() {
	if a.declared.Type == point.TypeInt {
		a.shown.Type, a.shown.Step = point.TypeFloat, max(a.shown.Step, 1)
	}
	a.shown.Step = tidy(a.shown.Step * math.Abs(a.scale))
	for _, limit := range []**float64{&a.shown.Min, &a.shown.Max} {
		if *limit != nil {
			*limit = new(tidy(**limit*a.scale + a.offset))
		}
	}
	if a.scale < 0 {
		a.shown.Min, a.shown.Max = a.shown.Max, a.shown.Min
	}
}

// tidy removes the noise that arithmetic leaves: 0.30000000000000004 becomes 0.3.
func tidy(f float64) float64 {
	var buffer [32]byte
	tidied, _ := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], f, 'e', 12, 64)), 64)
	return tidied
}

// scaleUp gives a float no more decimals than the device's resolution supports:
// 18.3333 °C in steps of 1/4096 is 65 °F, not 64.99994.
func (a *adjusted) scaleUp(raw float64) float64 {
	exact := raw*a.scale + a.offset
	if a.declared.Type == point.TypeFloat && a.shown.Step > 0 {
		for unit := 1.0; unit < 1e12; unit *= 10 {
			if rounded := math.Round(exact*unit) / unit; math.Abs(rounded-exact) < a.shown.Step/2 {
				return rounded
			}
		}
	}
	return tidy(exact)
}

func (a *adjusted) scaleDown(shown float64) float64 { return tidy((shown - a.offset) / a.scale) }

// mapNumbers converts each number of a JSON array. ok is false for any other value.
func mapNumbers(v point.Value, convert func(float64) float64) (mapped point.Value, ok bool) {
	numbers, ok := typed.Numbers(v)
	if !ok {
		return v, false
	}
	for i, element := range numbers {
		if number, present := element.Float(); present {
			numbers[i] = point.Float(convert(number))
		}
	}
	return point.Marshal(numbers), true
}

// fromDevice turns a reading into the value that users see. ok is false if the
// reading does not have the point's type.
func (a *adjusted) fromDevice(v point.Value) (shown point.Value, ok bool) {
	if v.IsNull() {
		return v, true
	}
	switch number, numeric := v.Float(); {
	case a.declared.Type == point.TypeJSON:
		if v.Type() != point.TypeJSON {
			v = point.JSON(v.AppendJSON(nil))
		}
		if a.scaled() {
			v, _ = mapNumbers(v, a.scaleUp)
		}
		return v, true
	case numeric && a.scaled() && v.IsFloat32():
		return point.Float32(float32(number*a.scale + a.offset)), true
	case numeric && a.scaled():
		return point.Float(a.scaleUp(number)), true
	case v.Type() == a.declared.Type:
		return v, true
	case numeric && a.declared.Type == point.TypeFloat:
		if math.Abs(number) >= 1<<53 {
			return v, true // a float64 would lose digits
		}
		return point.Float(number), true
	default:
		return point.Null(), false
	}
}

// toDevice undoes scale and offset. An int point gets the nearest whole number.
func (a *adjusted) toDevice(v point.Value) (point.Value, *point.Error) {
	if !a.scaled() {
		return v, nil
	}
	if a.declared.Type == point.TypeJSON {
		raw, ok := mapNumbers(v, a.scaleDown)
		if !ok {
			return v, point.Errorf(point.CodeInvalidValue, "a rule scales this point, so its value must be an array of numbers")
		}
		return raw, nil
	}
	number, _ := v.Float()
	raw := a.scaleDown(number)
	if !(math.Abs(raw) < 1<<63) {
		return v, point.Errorf(point.CodeInvalidValue, "%s is too large for the device", v)
	}
	if a.declared.Type != point.TypeInt {
		return point.Float(raw), nil
	}
	// Rounding must not carry the value past a limit.
	raw = math.Round(raw)
	return point.Int(int64(raw)), invalid(typed.CheckRange(point.Float(a.scaleUp(raw)), a.shown.Limits), &a.shown)
}
