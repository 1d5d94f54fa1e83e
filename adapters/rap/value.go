package rap

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

func pointType(t codec.ObjectType) point.Type {
	switch {
	case t.IsNumber() && t.Decimals > 0:
		return point.TypeFloat
	case t.IsNumber() || t.Form == codec.FormMask:
		return point.TypeInt
	case t.Form == codec.FormBool:
		return point.TypeBool
	case t.Form == codec.FormState:
		return point.TypeEnum
	case t.Form == codec.FormText:
		return point.TypeString
	default:
		return ""
	}
}

// limits are what the variable's bits can hold, so that no write can wrap round.
func limits(t codec.ObjectType) point.Limits {
	span, scale := math.Ldexp(1, t.Width()), math.Pow10(t.Decimals)
	switch t.Form {
	case codec.FormSigned:
		return point.Range(-span/2/scale, (span/2-1)/scale)
	case codec.FormUnsigned:
		return point.Range(0, (span-1)/scale)
	case codec.FormMask:
		return point.Range(0, span-1)
	default:
		return point.Limits{}
	}
}

// parseValue reads a variable's value from the parts of its reply, or returns null. A state comes as its number.
func parseValue(t codec.ObjectType, parts ...string) point.Value {
	response := strings.Join(parts, "")
	switch t.Form {
	case codec.FormText:
		return point.String(codec.JoinCounted(parts))
	case codec.FormMask:
		if mask, ok := codec.ParseHex(response); ok {
			return point.Uint(mask)
		}
		return point.Null()
	}
	text := strings.TrimSpace(response)
	if strings.Trim(text, "+-.0123456789") != "" || strings.ContainsAny(text, "eExX_") {
		return point.Null()
	}
	if pointType(t) == point.TypeFloat {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return point.Float(number)
		}
		return point.Null()
	}
	number := parseWhole(text)
	if t.Form == codec.FormBool && !number.IsNull() {
		return point.Bool(number != point.Int(0))
	}
	return number
}

func parseWhole(text string) point.Value {
	whole, fraction, _ := strings.Cut(text, ".")
	if strings.Trim(fraction, "0") != "" {
		return point.Null()
	}
	if number, err := strconv.ParseInt(whole, 10, 64); err == nil {
		return point.Int(number)
	}
	if number, err := strconv.ParseUint(whole, 10, 64); err == nil {
		return point.Uint(number)
	}
	return point.Null()
}

// formatValue writes the argument of a set. A state is given as its number.
func formatValue(t codec.ObjectType, value point.Value) (string, error) {
	switch {
	case t.Form == codec.FormText:
		return value.String(), codec.CheckArgument(value.String())
	case t.Form == codec.FormBool && value.Bool():
		return "1", nil
	case t.Form == codec.FormBool:
		return "0", nil
	case t.Form == codec.FormMask:
		mask, ok := value.Uint()
		if !ok || mask>>t.Width() != 0 {
			return "", fmt.Errorf("%s does not fit in a mask of %d bits", value, t.Width())
		}
		return codec.FormatHex(mask), nil
	case pointType(t) == point.TypeFloat:
		return formatDecimal(t, value)
	case value.Type() != point.TypeInt:
		return "", fmt.Errorf("%s is not a whole number", value)
	default:
		return value.String(), nil
	}
}

func formatDecimal(t codec.ObjectType, value point.Value) (string, error) {
	const exactBelow = 1e15 // a float64 keeps 15 digits
	number, ok := value.Float()
	if !ok || math.Abs(number)*math.Pow10(t.Decimals) >= exactBelow {
		return "", fmt.Errorf("%s has more than the limit of 15 digits", value)
	}
	text := strconv.FormatFloat(number, 'f', t.Decimals, 64)
	if written, _ := strconv.ParseFloat(text, 64); written != number {
		return "", fmt.Errorf("%s has more decimal places than the device's %d; the nearest value is %s", value, t.Decimals, text)
	}
	return text, nil
}
