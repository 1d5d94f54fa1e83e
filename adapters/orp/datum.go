package orp

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"edgebridge/point"
)

// dataType is byte 1 of a create or a push.
type dataType byte

const (
	typeTrigger     dataType = 'T'
	typeBoolean     dataType = 'B'
	typeNumeric     dataType = 'N'
	typeString      dataType = 'S'
	typeJSON        dataType = 'J'
	typeUnspecified dataType = ' '
)

// numericStep is what six decimals can tell apart.
const numericStep = 1e-6

func (t dataType) valid() bool { return strings.IndexByte("TBNSJ", byte(t)) >= 0 }

func (t dataType) pointType() point.Type {
	switch t {
	case typeBoolean:
		return point.TypeBool
	case typeNumeric:
		return point.TypeFloat
	case typeString:
		return point.TypeString
	case typeJSON:
		return point.TypeJSON
	default:
		return ""
	}
}

// datum is a value in the hub. Unlike a [point.Value] it can be NaN, and keeps
// JSON as the asset wrote it. The zero datum is no value.
type datum struct {
	kind   dataType
	number float64 // 1 or 0 for a boolean
	text   string
}

func boolean(b bool) datum {
	if b {
		return datum{kind: typeBoolean, number: 1}
	}
	return datum{kind: typeBoolean}
}

func numeric(f float64) datum { return datum{kind: typeNumeric, number: f} }

func jsonDatum[T any](v T) datum { return datum{kind: typeJSON, text: point.Marshal(v).String()} }

func (d datum) exists() bool { return d.kind != 0 }

// parseDatum reads pushed text. Spaces round a number or boolean do not count,
// because firmware often prints to a fixed width.
func parseDatum(kind dataType, text []byte) (datum, *refusal) {
	switch kind {
	case typeTrigger:
		return datum{kind: kind}, nil
	case typeBoolean:
		switch word := bytes.TrimSpace(text); {
		case string(word) == "1" || bytes.EqualFold(word, []byte("true")):
			return boolean(true), nil
		case string(word) == "0" || bytes.EqualFold(word, []byte("false")):
			return boolean(false), nil
		}
		return datum{}, refuse(statusFormatError, "a boolean is true, false, 1 or 0")
	case typeNumeric:
		number, err := strconv.ParseFloat(string(bytes.TrimSpace(text)), 64)
		switch {
		case err == nil && !bytes.Contains(text, []byte{'_'}):
			return numeric(number), nil
		case bytes.EqualFold(bytes.TrimSpace(text), []byte("-nan")): // as C prints 0.0/0.0
			return numeric(math.NaN()), nil
		}
		return datum{}, refuse(statusFormatError, "the data is not a number that fits a double")
	case typeJSON:
		if !json.Valid(text) {
			return datum{}, refuse(statusBadParameter, "the data is not valid JSON")
		}
		fallthrough
	case typeString:
		return datum{kind: kind, text: string(text)}, nil
	default:
		return datum{}, refuseType(kind)
	}
}

func refuseType(kind dataType) *refusal {
	return refuse(statusBadParameter, "the data type %q is not T, B, N, S or J", byte(kind))
}

// fromPoint returns what the asset will make of a checked value from a set.
func fromPoint(kind dataType, value point.Value) datum {
	switch kind {
	case typeBoolean:
		return boolean(value.Bool())
	case typeNumeric:
		exact, _ := value.Float()
		rounded, _ := strconv.ParseFloat(numeric(exact).wireText(), 64)
		return numeric(rounded)
	default:
		return datum{kind: kind, text: value.String()}
	}
}

func (d datum) pointValue() point.Value {
	switch d.kind {
	case typeBoolean:
		return point.Bool(d.number != 0)
	case typeNumeric:
		return point.Float(d.number)
	case typeString:
		return point.String(d.text)
	case typeJSON:
		return point.JSON([]byte(d.text))
	default:
		return point.Null()
	}
}

func (d datum) wireText() string {
	switch {
	case d.kind == typeBoolean:
		return strconv.FormatBool(d.number != 0)
	case d.kind != typeNumeric:
		return d.text
	case math.IsNaN(d.number):
		return "nan"
	case math.IsInf(d.number, 1):
		return "inf"
	case math.IsInf(d.number, -1):
		return "-inf"
	default:
		return strconv.FormatFloat(d.number, 'f', 6, 64)
	}
}

// as converts a push to its resource's type, by the rules of the vendor's hub.
func (d datum) as(kind dataType) datum {
	switch {
	case kind == d.kind:
		return d
	case kind == typeBoolean:
		return boolean(d.kind != typeTrigger && d.asNumber() != 0)
	case kind == typeNumeric:
		return numeric(d.asNumber())
	case kind == typeString:
		return datum{kind: kind, text: d.wireText()}
	case kind == typeJSON && (d.kind == typeString || d.pointValue().IsNull()):
		return datum{kind: kind, text: string(d.pointValue().AppendJSON(nil))}
	case kind == typeJSON:
		return datum{kind: kind, text: d.wireText()}
	default:
		return datum{kind: kind}
	}
}

func (d datum) asNumber() float64 {
	switch d.kind {
	case typeBoolean, typeNumeric:
		return d.number
	case typeString:
		return boolean(d.text != "").number
	case typeJSON:
		text := strings.TrimSpace(d.text)
		if text == "true" || text == "false" {
			return boolean(text == "true").number
		} else if number, err := strconv.ParseFloat(text, 64); err == nil {
			return number
		}
	}
	return math.NaN()
}
