package orp

import (
	"math"
	"strconv"
	"strings"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// numericStep is what six decimals can tell apart.
const numericStep = 1e-6

func pointType(t codec.DataType) point.Type {
	switch t {
	case codec.TypeBoolean:
		return point.TypeBool
	case codec.TypeNumeric:
		return point.TypeFloat
	case codec.TypeString:
		return point.TypeString
	case codec.TypeJSON:
		return point.TypeJSON
	default:
		return ""
	}
}

func jsonValue[T any](v T) codec.Value {
	return codec.Value{Type: codec.TypeJSON, Text: point.Marshal(v).String()}
}

// fromPoint returns what the asset will make of a checked value from a set.
func fromPoint(kind codec.DataType, value point.Value) codec.Value {
	switch kind {
	case codec.TypeBoolean:
		return codec.Boolean(value.Bool())
	case codec.TypeNumeric:
		exact, _ := value.Float()
		rounded, _ := strconv.ParseFloat(codec.Numeric(exact).WireText(), 64)
		return codec.Numeric(rounded)
	default:
		return codec.Value{Type: kind, Text: value.String()}
	}
}

func pointValue(v codec.Value) point.Value {
	switch v.Type {
	case codec.TypeBoolean:
		return point.Bool(v.Number != 0)
	case codec.TypeNumeric:
		return point.Float(v.Number)
	case codec.TypeString:
		return point.String(v.Text)
	case codec.TypeJSON:
		return point.JSON([]byte(v.Text))
	default:
		return point.Null()
	}
}

// convert gives a pushed value its resource's type, by the rules of the vendor's hub.
func convert(v codec.Value, kind codec.DataType) codec.Value {
	switch {
	case kind == v.Type:
		return v
	case kind == codec.TypeBoolean:
		return codec.Boolean(v.Type != codec.TypeTrigger && asNumber(v) != 0)
	case kind == codec.TypeNumeric:
		return codec.Numeric(asNumber(v))
	case kind == codec.TypeString:
		return codec.Value{Type: kind, Text: v.WireText()}
	case kind == codec.TypeJSON && (v.Type == codec.TypeString || pointValue(v).IsNull()):
		return codec.Value{Type: kind, Text: string(pointValue(v).AppendJSON(nil))}
	case kind == codec.TypeJSON:
		return codec.Value{Type: kind, Text: v.WireText()}
	default:
		return codec.Value{Type: kind}
	}
}

func asNumber(v codec.Value) float64 {
	switch v.Type {
	case codec.TypeBoolean, codec.TypeNumeric:
		return v.Number
	case codec.TypeString:
		return codec.Boolean(v.Text != "").Number
	case codec.TypeJSON:
		text := strings.TrimSpace(v.Text)
		if text == "true" || text == "false" {
			return codec.Boolean(text == "true").Number
		} else if number, err := strconv.ParseFloat(text, 64); err == nil {
			return number
		}
	}
	return math.NaN()
}
