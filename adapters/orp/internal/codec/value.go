package codec

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"strings"
)

// DataType is byte 1 of a create or a push.
type DataType byte

// The data types. A push with TypeUnspecified has the type of its resource.
const (
	TypeTrigger     DataType = 'T'
	TypeBoolean     DataType = 'B'
	TypeNumeric     DataType = 'N'
	TypeString      DataType = 'S'
	TypeJSON        DataType = 'J'
	TypeUnspecified DataType = ' '
)

// Check refuses a type that no resource can have.
func (t DataType) Check() *Refusal {
	if strings.IndexByte("TBNSJ", byte(t)) < 0 {
		return Refuse(StatusBadParameter, "the data type %q is not T, B, N, S or J", byte(t))
	}
	return nil
}

// Value is a resource's value. It can be NaN, and keeps JSON as the asset wrote it.
// The zero Value is no value.
type Value struct {
	Type   DataType
	Number float64 // 1 or 0 for a boolean
	Text   string
}

// Boolean returns a boolean value.
func Boolean(b bool) Value {
	if b {
		return Value{Type: TypeBoolean, Number: 1}
	}
	return Value{Type: TypeBoolean}
}

// Numeric returns a numeric value.
func Numeric(f float64) Value { return Value{Type: TypeNumeric, Number: f} }

// Exists is false for the zero Value.
func (v Value) Exists() bool { return v.Type != 0 }

// ParseValue reads pushed text. Spaces round a number or boolean do not count,
// because firmware often prints to a fixed width.
func ParseValue(kind DataType, text []byte) (Value, *Refusal) {
	switch kind {
	case TypeTrigger:
		return Value{Type: kind}, nil
	case TypeBoolean:
		switch word := bytes.TrimSpace(text); {
		case string(word) == "1" || bytes.EqualFold(word, []byte("true")):
			return Boolean(true), nil
		case string(word) == "0" || bytes.EqualFold(word, []byte("false")):
			return Boolean(false), nil
		}
		return Value{}, Refuse(StatusFormatError, "a boolean is true, false, 1 or 0")
	case TypeNumeric:
		number, err := strconv.ParseFloat(string(bytes.TrimSpace(text)), 64)
		switch {
		case err == nil && !bytes.Contains(text, []byte{'_'}):
			return Numeric(number), nil
		case bytes.EqualFold(bytes.TrimSpace(text), []byte("-nan")): // as C prints 0.0/0.0
			return Numeric(math.NaN()), nil
		}
		return Value{}, Refuse(StatusFormatError, "the data is not a number that fits a double")
	case TypeJSON:
		if !json.Valid(text) {
			return Value{}, Refuse(StatusBadParameter, "the data is not valid JSON")
		}
		fallthrough
	case TypeString:
		return Value{Type: kind, Text: string(text)}, nil
	default:
		return Value{}, kind.Check()
	}
}

// WireText returns the text of the value's D field.
func (v Value) WireText() string {
	switch {
	case v.Type == TypeBoolean:
		return strconv.FormatBool(v.Number != 0)
	case v.Type != TypeNumeric:
		return v.Text
	case math.IsNaN(v.Number):
		return "nan"
	case math.IsInf(v.Number, 1):
		return "inf"
	case math.IsInf(v.Number, -1):
		return "-inf"
	default:
		return strconv.FormatFloat(v.Number, 'f', 6, 64)
	}
}
