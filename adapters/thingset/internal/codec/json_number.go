package codec

import (
	"math"
	"strconv"
	"strings"
)

// setNumber reads a JSON number into n. Whole numbers stay exact over 64 bits.
func (n *Value) setNumber(word string) bool {
	n.Kind, n.decimal = KindNumber, true
	// Up to this many digits, mantissa and power of ten are exact in a float64,
	// so that one division rounds as strconv would.
	const exactDigits = 15
	digits, negative := strings.CutPrefix(word, "-")
	if digits == "" || len(digits) > exactDigits {
		return n.setUnusualNumber(word)
	}
	var mantissa int64
	decimals := 0
	for i := range len(digits) {
		switch c := digits[i]; {
		case '0' <= c && c <= '9':
			mantissa = mantissa*10 + int64(c-'0')
		case c == '.' && decimals == 0 && i > 0 && i < len(digits)-1:
			decimals = len(digits) - 1 - i
		default:
			return n.setUnusualNumber(word)
		}
	}
	if negative {
		mantissa = -mantissa
	}
	if n.exponent = int8(-decimals); decimals == 0 {
		n.number = intNumber(mantissa)
	} else {
		n.number = floatNumber(float64(mantissa)/math.Pow10(decimals), formFloat64)
	}
	return true
}

func (n *Value) setUnusualNumber(word string) bool {
	if !isNumber(word) {
		return false
	}
	digits, exponentText, _ := strings.Cut(strings.ToLower(word), "e")
	_, decimals, _ := strings.Cut(digits, ".")
	exponent, _ := strconv.ParseInt(exponentText, 10, 16)
	n.exponent = int8(min(max(int(exponent)-len(decimals), -30), 30))
	if signed, err := strconv.ParseInt(word, 10, 64); err == nil {
		n.number = intNumber(signed)
	} else if unsigned, err := strconv.ParseUint(word, 10, 64); err == nil {
		n.number = uintNumber(unsigned)
	} else {
		parsed, _ := strconv.ParseFloat(word, 64) // out of range gives infinity, and so null
		n.number = floatNumber(parsed, formFloat64)
	}
	return true
}

func isNumber(word string) bool {
	word, ok := skipDigits(strings.TrimPrefix(word, "-"))
	if ok && word != "" && word[0] == '.' {
		word, ok = skipDigits(word[1:])
	}
	if ok && word != "" && word[0]|0x20 == 'e' {
		if word = word[1:]; word != "" && (word[0] == '-' || word[0] == '+') {
			word = word[1:]
		}
		word, ok = skipDigits(word)
	}
	return ok && word == ""
}

func skipDigits(word string) (rest string, found bool) {
	i := 0
	for i < len(word) && '0' <= word[i] && word[i] <= '9' {
		i++
	}
	return word[i:], i > 0
}
