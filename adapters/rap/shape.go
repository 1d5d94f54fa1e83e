package rap

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"edgebridge/point"
)

// The letters for what an object is.
const (
	roleReadOnly = "r"
	roleWritable = "w"
	roleFunction = "f"
)

// The letters for how a variable's value is written.
const (
	formSigned   = "s"
	formUnsigned = "u"
	formBool     = "b"
	formState    = "v"
	formMask     = "m"
	formText     = "t"
)

// shape is an object's type. Only variables have more than a role.
type shape struct {
	Role     string `json:"role"`
	Bits     int    `json:"bits,omitempty"`
	Form     string `json:"form,omitempty"`
	Decimals int    `json:"decimals,omitempty"`
}

func parseShape(response string) (shape, bool) {
	parts := strings.Split(response, ",")
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	s := shape{Role: parts[0]}
	if !s.isVariable() {
		return s, s.valid()
	}
	if len(parts) != 4 {
		return s, false
	}
	var bitsErr, decimalsErr error
	s.Form = parts[2]
	s.Bits, bitsErr = strconv.Atoi(parts[1])
	if parts[3] != "" || s.isNumber() {
		s.Decimals, decimalsErr = strconv.Atoi(parts[3])
	}
	return s, bitsErr == nil && decimalsErr == nil && s.valid()
}

func (s shape) valid() bool {
	const maxDecimals = 15
	if !s.isVariable() {
		return s.Role == roleFunction || s.uiType() != ""
	}
	return s.pointType() != "" && s.Bits >= 0 && s.Decimals >= 0 && s.Decimals <= maxDecimals
}

func (s shape) isVariable() bool { return s.Role == roleReadOnly || s.Role == roleWritable }
func (s shape) isNumber() bool   { return s.Form == formSigned || s.Form == formUnsigned }

// width is the number of bits, or the most there can be if the device's figure is of no use.
func (s shape) width() int {
	if s.Bits < 1 || s.Bits > 64 {
		return 64
	}
	return s.Bits
}

func (s shape) pointType() point.Type {
	switch {
	case s.isNumber() && s.Decimals > 0:
		return point.TypeFloat
	case s.isNumber() || s.Form == formMask:
		return point.TypeInt
	case s.Form == formBool:
		return point.TypeBool
	case s.Form == formState:
		return point.TypeEnum
	case s.Form == formText:
		return point.TypeString
	default:
		return ""
	}
}

// limits are what the variable's bits can hold, so that no write can wrap round.
func (s shape) limits() point.Limits {
	span, scale := math.Ldexp(1, s.width()), math.Pow10(s.Decimals)
	switch s.Form {
	case formSigned:
		return point.Range(-span/2/scale, (span/2-1)/scale)
	case formUnsigned:
		return point.Range(0, (span-1)/scale)
	case formMask:
		return point.Range(0, span-1)
	default:
		return point.Limits{}
	}
}

// parseValue reads a variable's value, or returns null. A state comes as its number.
func (s shape) parseValue(response string) point.Value {
	switch s.Form {
	case formText:
		return point.String(countedText(response))
	case formMask:
		if mask, ok := parseHex(response); ok {
			return point.Uint(mask)
		}
		return point.Null()
	}
	text := strings.TrimSpace(response)
	if strings.Trim(text, "+-.0123456789") != "" || strings.ContainsAny(text, "eExX_") {
		return point.Null()
	}
	if s.pointType() == point.TypeFloat {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			return point.Float(number)
		}
		return point.Null()
	}
	number := parseWhole(text)
	if s.Form == formBool && !number.IsNull() {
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
func (s shape) formatValue(value point.Value) (string, error) {
	switch {
	case s.Form == formText:
		return value.String(), checkArgument(value.String())
	case s.Form == formBool && value.Bool():
		return "1", nil
	case s.Form == formBool:
		return "0", nil
	case s.Form == formMask:
		mask, ok := value.Uint()
		if !ok || mask>>s.width() != 0 {
			return "", fmt.Errorf("%s does not fit in a mask of %d bits", value, s.width())
		}
		return formatHex(mask), nil
	case s.pointType() == point.TypeFloat:
		return s.formatDecimal(value)
	case value.Type() != point.TypeInt:
		return "", fmt.Errorf("%s is not a whole number", value)
	default:
		return value.String(), nil
	}
}

func (s shape) formatDecimal(value point.Value) (string, error) {
	const exactBelow = 1e15 // a float64 keeps 15 digits
	number, ok := value.Float()
	if !ok || math.Abs(number)*math.Pow10(s.Decimals) >= exactBelow {
		return "", fmt.Errorf("%s has more than the limit of 15 digits", value)
	}
	text := strconv.FormatFloat(number, 'f', s.Decimals, 64)
	if written, _ := strconv.ParseFloat(text, 64); written != number {
		return "", fmt.Errorf("%s has more decimal places than the device's %d; the nearest value is %s", value, s.Decimals, text)
	}
	return text, nil
}
