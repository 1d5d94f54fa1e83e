package codec

import (
	"strconv"
	"strings"
)

// Number is a number that a packet may leave empty.
type Number struct {
	Value uint64
	Given bool
}

// NumberOf returns a number that is not left empty.
func NumberOf(value uint64) Number { return Number{value, true} }

func (n Number) String() string {
	if !n.Given {
		return ""
	}
	return FormatHex(n.Value)
}

// FormatHex writes a number in upper-case hex.
func FormatHex(value uint64) string { return strings.ToUpper(strconv.FormatUint(value, 16)) }

// ParseHex reads a hex number, ignoring spaces round it.
func ParseHex(text string) (uint64, bool) {
	value, err := strconv.ParseUint(strings.TrimSpace(text), 16, 64)
	return value, err == nil
}

func parseNumber(text string) (Number, bool) {
	if text == "" {
		return Number{}, true
	}
	value, ok := ParseHex(text)
	return Number{value, ok}, ok
}
