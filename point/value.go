package point

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"math"
	"strconv"
	"unicode/utf8"
)

type form uint8

const (
	formNull form = iota
	formBool
	formInt
	formUint // only above the range of int64, so that equal numbers compare equal
	formFloat32
	formFloat64
	formString
	formEnum
	formBytes
	formJSON
)

// Value is an immutable, typed value that can be compared with ==. The zero
// Value is null.
type Value struct {
	text string
	bits uint64
	form form
}

// Null returns the value of a reading that is missing.
func Null() Value { return Value{} }

// Bool returns a bool value.
func Bool(b bool) Value {
	if b {
		return Value{form: formBool, bits: 1}
	}
	return Value{form: formBool}
}

// Int returns an int value.
func Int(n int64) Value { return Value{form: formInt, bits: uint64(n)} }

// Uint returns an int value that is exact over the whole range of uint64.
func Uint(n uint64) Value {
	if n > math.MaxInt64 {
		return Value{form: formUint, bits: n}
	}
	return Int(int64(n))
}

// Float returns a float value, or null for NaN and infinity.
func Float(f float64) Value {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return Null()
	}
	if f == 0 {
		f = 0 // a sensor that wavers between 0 and -0 has not changed
	}
	return Value{form: formFloat64, bits: math.Float64bits(f)}
}

// Float32 is like [Float], but the value prints in the shortest form that
// identifies the float32: 14.2, not 14.199999809265137.
func Float32(f float32) Value {
	v := Float(float64(f))
	if !v.IsNull() {
		v.form = formFloat32
	}
	return v
}

// String returns a string value.
func String(s string) Value { return Value{form: formString, text: s} }

// Enum returns the enum value with the given name.
func Enum(name string) Value { return Value{form: formEnum, text: name} }

// Bytes returns a bytes value that holds a copy of b.
func Bytes(b []byte) Value { return Value{form: formBytes, text: string(b)} }

// JSON returns a json value in compact form, or null if raw is not valid JSON.
func JSON(raw []byte) Value {
	if !utf8.Valid(raw) {
		raw = bytes.ToValidUTF8(raw, []byte("\uFFFD"))
	}
	var compact bytes.Buffer
	if json.Compact(&compact, raw) != nil || compact.String() == "null" {
		return Null()
	}
	return Value{form: formJSON, text: compact.String()}
}

// Marshal returns v as a json value, or null if encoding/json cannot encode it.
func Marshal[T any](v T) Value {
	var raw bytes.Buffer
	encoder := json.NewEncoder(&raw)
	encoder.SetEscapeHTML(false)
	if encoder.Encode(v) != nil {
		return Null()
	}
	return JSON(raw.Bytes())
}

// IsNull reports whether there is no value.
func (v Value) IsNull() bool { return v.form == formNull }

// Type returns the value's type, or "" for null.
func (v Value) Type() Type {
	return [...]Type{"", TypeBool, TypeInt, TypeInt, TypeFloat, TypeFloat, TypeString, TypeEnum, TypeBytes, TypeJSON}[v.form]
}

// Bool reports whether the value is the bool true.
func (v Value) Bool() bool { return v.form == formBool && v.bits == 1 }

// Int returns an int value; ok is false for other types and above the range of int64.
func (v Value) Int() (n int64, ok bool) {
	if v.form != formInt {
		return 0, false
	}
	return int64(v.bits), true
}

// Uint returns an int value; ok is false for other types and below zero.
func (v Value) Uint() (n uint64, ok bool) {
	if v.form == formUint || v.form == formInt && int64(v.bits) >= 0 {
		return v.bits, true
	}
	return 0, false
}

// Float returns an int or float value as the nearest float64.
func (v Value) Float() (f float64, ok bool) {
	switch v.form {
	case formInt:
		return float64(int64(v.bits)), true
	case formUint:
		return float64(v.bits), true
	case formFloat32, formFloat64:
		return math.Float64frombits(v.bits), true
	default:
		return 0, false
	}
}

// IsFloat32 reports whether the value has only the precision of a float32.
func (v Value) IsFloat32() bool { return v.form == formFloat32 }

// Bytes returns the content of a bytes, string, enum or json value.
func (v Value) Bytes() []byte { return []byte(v.text) }

// String returns the value as people write it: like JSON, but text is not quoted.
func (v Value) String() string {
	switch v.form {
	case formString, formEnum, formJSON:
		return v.text
	case formBytes:
		return base64.StdEncoding.EncodeToString([]byte(v.text))
	default:
		return string(v.AppendJSON(nil))
	}
}

// MarshalJSON implements [json.Marshaler].
func (v Value) MarshalJSON() ([]byte, error) { return v.AppendJSON(nil), nil }

// AppendJSON appends the value's JSON form to dst.
func (v Value) AppendJSON(dst []byte) []byte {
	switch v.form {
	case formBool:
		return strconv.AppendBool(dst, v.bits == 1)
	case formInt:
		return strconv.AppendInt(dst, int64(v.bits), 10)
	case formUint:
		return strconv.AppendUint(dst, v.bits, 10)
	case formFloat32:
		return appendFloat(dst, math.Float64frombits(v.bits), 32)
	case formFloat64:
		return appendFloat(dst, math.Float64frombits(v.bits), 64)
	case formString, formEnum:
		return appendQuoted(dst, v.text)
	case formBytes:
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), []byte(v.text)), '"')
	case formJSON:
		return append(dst, v.text...)
	default:
		return append(dst, "null"...)
	}
}

func appendFloat(dst []byte, f float64, bits int) []byte {
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(dst, f, 'e', -1, bits)
	}
	return strconv.AppendFloat(dst, f, 'f', -1, bits)
}

// appendQuoted writes a JSON string without allocating. Invalid UTF-8 becomes U+FFFD.
func appendQuoted(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	plain := 0 // most text, and nearly every path, can be copied whole
	for plain < len(s) && s[plain] >= ' ' && s[plain] < 0x7f && s[plain] != '"' && s[plain] != '\\' {
		plain++
	}
	dst = append(append(dst, '"'), s[:plain]...)
	for _, r := range s[plain:] {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, '\\', 'n')
		case r < 0x20 || r == 0x7f:
			dst = append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&0xf])
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}
