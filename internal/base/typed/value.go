package typed

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"edgebridge/point"
)

// MaxDepth is how deeply JSON in a command may nest.
const MaxDepth = 32

// Trim removes the white space and byte-order mark round typed text.
func Trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' })
}

// Value reads text, bare or as JSON, as a value of the given type within limits.
func Value(text string, as point.Type, limits point.Limits) (point.Value, error) {
	switch text = Trim(text); {
	case !utf8.ValidString(text):
		return point.Null(), errors.New("the value is not UTF-8 text")
	case text == "":
		return point.Null(), errors.New(`the value is missing; empty text is written ""`)
	case text == "null":
		return point.Null(), errors.New("null is not a value")
	case as == point.TypeJSON:
		return jsonValue(text, limits)
	case text[0] == '{' || text[0] == '[' && json.Valid([]byte(text)):
		return point.Null(), fmt.Errorf(`expected one %s value, or an object with only the keys "value" and "id"`, as)
	case text[0] == '"':
		if json.Unmarshal([]byte(text), &text) != nil {
			return point.Null(), errors.New("the value starts with a quote but is not a JSON string")
		}
	}
	if as == point.TypeString {
		return point.String(text), nil
	}
	value, err := scalar(Trim(text), as, limits.Options)
	if err != nil {
		return point.Null(), err
	}
	return value, CheckRange(value, limits)
}

func scalar(text string, as point.Type, options []string) (point.Value, error) {
	switch as {
	case point.TypeBool:
		b, err := Bool(text)
		return point.Bool(b), err
	case point.TypeInt:
		return Int(text)
	case point.TypeFloat:
		f, err := Float(text)
		return point.Float(f), err
	case point.TypeEnum:
		return enum(text, options)
	case point.TypeBytes:
		unpadded := strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "="))
		data, err := base64.RawStdEncoding.DecodeString(unpadded)
		if err != nil {
			return point.Null(), errors.New("bytes are written in base64")
		}
		return point.Bytes(data), nil
	default:
		return point.Null(), errors.New("the point takes no value")
	}
}

func enum(text string, options []string) (point.Value, error) {
	if slices.Contains(options, text) {
		return point.Enum(text), nil
	}
	alike := slices.DeleteFunc(slices.Clone(options), func(option string) bool { return !strings.EqualFold(option, text) })
	if len(alike) != 1 {
		return point.Null(), fmt.Errorf("%s is not one of: %s", Shorten(text), strings.Join(options, ", "))
	}
	return point.Enum(alike[0]), nil
}

// CheckRange returns an error if value is a number outside the limits.
func CheckRange(value point.Value, limits point.Limits) error {
	switch numeric := value.Type().Numeric(); {
	case numeric && limits.Min != nil && compare(value, *limits.Min) < 0:
		return fmt.Errorf("%s is below the minimum of %s", value, point.Float(*limits.Min))
	case numeric && limits.Max != nil && compare(value, *limits.Max) > 0:
		return fmt.Errorf("%s is above the maximum of %s", value, point.Float(*limits.Max))
	default:
		return nil
	}
}

// compare is exact also for whole numbers that a float64 cannot tell apart.
func compare(value point.Value, limit float64) int {
	number, _ := value.Float()
	if number != limit || value.Type() != point.TypeInt {
		return cmp.Compare(number, limit)
	}
	whole, _ := Exact(value.String())
	return whole.Cmp(new(big.Rat).SetFloat64(limit))
}

func jsonValue(text string, limits point.Limits) (point.Value, error) {
	if err := CheckDepth(text); err != nil {
		return point.Null(), err
	}
	value := point.JSON([]byte(text))
	if value.IsNull() {
		return value, errors.New("the value is not valid JSON")
	}
	if limits.Min == nil && limits.Max == nil {
		return value, nil
	}
	numbers, ok := Numbers(value)
	if !ok || slices.Contains(numbers, point.Null()) {
		return point.Null(), errors.New("the point has a range, so its value must be an array of numbers")
	}
	for _, number := range numbers {
		if err := CheckRange(number, limits); err != nil {
			return point.Null(), err
		}
	}
	return value, nil
}

// Numbers returns the elements of a JSON array that holds only numbers and nulls.
func Numbers(array point.Value) (numbers []point.Value, ok bool) {
	var elements []json.RawMessage
	if array.Type() != point.TypeJSON || json.Unmarshal(array.Bytes(), &elements) != nil {
		return nil, false
	}
	numbers = make([]point.Value, len(elements))
	for i, element := range elements {
		if string(element) == "null" {
			continue
		}
		number, err := strconv.ParseFloat(string(element), 64)
		if err != nil {
			return nil, false
		}
		numbers[i] = point.Float(number)
		if math.Abs(number) >= 1<<53 { // a float64 would lose digits
			if whole, err := Int(string(element)); err == nil {
				numbers[i] = whole
			}
		}
	}
	return numbers, true
}

// CheckDepth returns an error if text nests brackets more than MaxDepth deep.
func CheckDepth(text string) error {
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[' || c == '{':
			if depth++; depth > MaxDepth {
				return fmt.Errorf("the value nests deeper than the limit of %d levels", MaxDepth)
			}
		case c == ']' || c == '}':
			depth--
		}
	}
	return nil
}

// Object splits a JSON object into its members. ok is false if text is not one.
// A key that is given twice is an error, where encoding/json would pick the last.
func Object(text string) (members map[string]string, ok bool, err error) {
	if !strings.HasPrefix(text, "{") || !json.Valid([]byte(text)) {
		return nil, false, nil
	}
	members = map[string]string{}
	decoder := json.NewDecoder(strings.NewReader(text))
	_, err = decoder.Token()
	for err == nil && decoder.More() {
		var key json.Token
		var value json.RawMessage
		if key, err = decoder.Token(); err == nil {
			err = decoder.Decode(&value)
		}
		name, _ := key.(string)
		if _, repeated := members[name]; repeated {
			err = fmt.Errorf("the key %s is given twice", Shorten(name))
		}
		members[name] = string(value)
	}
	return members, true, err
}
