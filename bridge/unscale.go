package bridge

import (
	"errors"
	"fmt"
	"math"
	"math/big"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// A set is converted in exact fractions, from the decimals that people wrote.

// decimalOf returns the number that a value prints as, or 0 for an infinite one.
func decimalOf(v point.Value) *big.Rat {
	if exact, ok := typed.Exact(v.String()); ok {
		return exact
	}
	return new(big.Rat)
}

func (a *adjusted) exactShown(raw *big.Rat) *big.Rat {
	shown := new(big.Rat).Mul(raw, decimalOf(point.Float(a.scale)))
	return shown.Add(shown, decimalOf(point.Float(a.offset)))
}

// nearestValue is an int where a float would lose digits of a whole number.
func nearestValue(exact *big.Rat) point.Value {
	nearest, _ := exact.Float64()
	if exact.IsInt() && math.Abs(nearest) >= exactWholes {
		if whole, err := typed.Int(exact.Num().String()); err == nil {
			return whole
		}
	}
	return point.Float(nearest)
}

func distance(a, b *big.Rat) float64 {
	difference, _ := new(big.Rat).Sub(a, b).Float64()
	return math.Abs(difference)
}

// toDevice undoes scale and offset. requested is what input was read as.
func (a *adjusted) toDevice(requested point.Value, input string) (point.Value, error) {
	switch {
	case requested.Type() == point.TypeFloat:
		wanted, ok := typed.Exact(input)
		if !ok {
			wanted = decimalOf(requested)
		}
		return a.unscale(wanted, requested)
	case !a.scaled():
		return requested, nil
	}
	numbers, ok := typed.Numbers(requested)
	if !ok {
		return requested, errors.New("a rule scales this point, so its value must be an array of numbers")
	}
	for i, number := range numbers {
		if !number.IsNull() {
			var err error
			if numbers[i], err = a.unscale(decimalOf(number), number); err != nil {
				return requested, err
			}
		}
	}
	return point.Marshal(numbers), nil
}

// unscale gives an int point its nearest step, and refuses a number whose digits would be lost.
func (a *adjusted) unscale(wanted *big.Rat, requested point.Value) (point.Value, error) {
	exact := new(big.Rat).Sub(wanted, decimalOf(point.Float(a.offset)))
	exact.Quo(exact, decimalOf(point.Float(a.scale)))
	inexact := fmt.Errorf("a number near %s has more digits than this point can carry, so it cannot be set exactly", requested)
	nearest, _ := exact.Float64()
	if math.IsInf(nearest, 0) || a.scaled() && math.Abs(nearest) >= 1<<64 {
		return requested, fmt.Errorf("%s is too large for the device", requested)
	}
	if a.declared.Type == point.TypeInt {
		raw, err := typed.Int(exact.FloatString(0))
		if err != nil {
			return requested, fmt.Errorf("%s is too large for the device", requested)
		}
		shown := a.scaleReading(raw)
		if distance(decimalOf(shown), a.exactShown(decimalOf(raw))) >= math.Abs(a.scale)/2 {
			return requested, inexact
		}
		// Rounding must not carry the value past a limit.
		if err := typed.CheckRange(shown, a.shown.Limits); err != nil {
			return requested, err
		}
		return raw, typed.CheckRange(raw, a.declared.Limits)
	}
	const significantError = 1e-12
	size, _ := requested.Float()
	written := decimalOf(point.Float(nearest))
	if lost := distance(a.exactShown(written), wanted); exact.IsInt() && lost > 0 || lost > significantError*max(math.Abs(size), 1) {
		return requested, inexact
	}
	// A published limit is rounded, so its way back may end a last digit outside the device's.
	if low := a.declared.Min; low != nil {
		nearest = max(nearest, *low)
	}
	if high := a.declared.Max; high != nil {
		nearest = min(nearest, *high)
	}
	return point.Float(nearest), nil
}
