// Package typed reads values as people type them, in commands and in the
// configuration. What could mean two things is an error.
package typed

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"edgebridge/point"
)

var (
	decimal     = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$`)
	hexadecimal = regexp.MustCompile(`^0[xX][0-9a-fA-F]{1,16}$`)
	withComma   = regexp.MustCompile(`^[+-]?[\d.]*,[\d.,]+$`)
)

const maxNumberBytes = 400

// Shorten quotes typed text for a message, cutting it if it is long.
func Shorten(text string) string {
	const limit = 40
	if len(text) > limit {
		return strconv.Quote(strings.ToValidUTF8(text[:limit], "")) + "…"
	}
	return strconv.Quote(text)
}

// Bool reads true, false, on, off, yes, no, 1 or 0, in any case.
func Bool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "on", "yes", "1", "1.0":
		return true, nil
	case "false", "off", "no", "0", "0.0":
		return false, nil
	default:
		return false, fmt.Errorf("%s is not true or false (or on, off, 1, 0)", Shorten(text))
	}
}

func checkNumber(text string) (string, error) {
	text = strings.Replace(text, "−", "-", 1) // the minus sign of word processors
	switch {
	case len(text) > maxNumberBytes:
		return "", fmt.Errorf("%s is too long for a number", Shorten(text))
	case withComma.MatchString(text):
		return "", fmt.Errorf("%s is ambiguous; write a point for decimals and nothing between thousands", Shorten(text))
	case !decimal.MatchString(text):
		return "", fmt.Errorf("%s is not a number", Shorten(text))
	default:
		return text, nil
	}
}

// Float reads a finite decimal number.
func Float(text string) (float64, error) {
	text, err := checkNumber(text)
	if err != nil {
		return 0, err
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, fmt.Errorf("%s is too large", Shorten(text))
	}
	return value, nil
}

// Int reads a whole number of up to 64 bits, exactly. 12.0, 1e3 and 0x1F are
// whole; a leading zero does not mean octal.
func Int(text string) (point.Value, error) {
	if hexadecimal.MatchString(text) {
		n, err := strconv.ParseUint(text[2:], 16, 64)
		return point.Uint(n), err
	}
	text, err := checkNumber(text)
	if err != nil {
		return point.Null(), err
	}
	exact, ok := new(big.Rat).SetString(text)
	switch {
	case !ok || !exact.IsInt():
		return point.Null(), fmt.Errorf("%s is not a whole number", Shorten(text))
	case exact.Num().IsInt64():
		return point.Int(exact.Num().Int64()), nil
	case exact.Num().IsUint64():
		return point.Uint(exact.Num().Uint64()), nil
	default:
		return point.Null(), fmt.Errorf("%s does not fit in 64 bits", Shorten(text))
	}
}

// Exact reads a decimal number, bare or in quotes, without rounding it.
func Exact(text string) (*big.Rat, bool) {
	text, err := checkNumber(Trim(strings.Trim(Trim(text), `"`)))
	if err != nil {
		return nil, false
	}
	return new(big.Rat).SetString(text)
}
