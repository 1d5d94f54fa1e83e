package config

import (
	"encoding"
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"edgebridge/internal/typed"
)

func setScalar(target reflect.Value, text, oneOf string) error {
	if reader, ok := reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr()); ok {
		return reader.UnmarshalText([]byte(text))
	}
	switch {
	case target.Type() == reflect.TypeFor[time.Duration]():
		duration, err := parseDuration(text)
		if err == nil {
			target.SetInt(int64(duration))
		}
		return err
	case target.Kind() == reflect.String:
		if oneOf != "" {
			return setWord(target, text, strings.Split(oneOf, ","))
		}
		if strings.HasPrefix(text, "“") || strings.HasPrefix(text, "‘") {
			return errors.New("is in typographic quotes; use plain ones")
		}
		target.SetString(text)
		return nil
	case target.Kind() == reflect.Bool:
		value, err := typed.Bool(text)
		target.SetBool(value)
		return err
	case target.CanFloat():
		value, err := typed.Float(text)
		target.SetFloat(value)
		return err
	case target.CanInt() || target.CanUint():
		return setInteger(target, text)
	default:
		return fmt.Errorf("has the type %s, which cannot be configured", target.Type())
	}
}

func setWord(target reflect.Value, text string, words []string) error {
	for _, word := range words {
		if looseWord(word) == looseWord(text) {
			target.SetString(word)
			return nil
		}
	}
	return fmt.Errorf("%q is not allowed%s", text, hintOrList(text, words))
}

func looseWord(word string) string {
	return strings.ToLower(strings.NewReplacer("-", "", "_", "", " ", "").Replace(word))
}

func setInteger(target reflect.Value, text string) error {
	value, err := typed.Int(text)
	if err != nil {
		return err
	}
	if n, ok := value.Int(); ok && target.CanInt() && !target.OverflowInt(n) {
		target.SetInt(n)
	} else if n, ok := value.Uint(); ok && target.CanUint() && !target.OverflowUint(n) {
		target.SetUint(n)
	} else {
		return fmt.Errorf("%s is out of range", text)
	}
	return nil
}

var (
	quantity      = regexp.MustCompile(`^(\d+(?:\.\d+)?|\.\d+)[\s\x{a0}]*([\pL]*)[\s\x{a0}]*`)
	durationUnits = map[string]time.Duration{
		"us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond,
		"ms": time.Millisecond, "msec": time.Millisecond, "millisecond": time.Millisecond, "milliseconds": time.Millisecond,
		"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
		"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
		"h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"d": 24 * time.Hour, "day": 24 * time.Hour, "days": 24 * time.Hour,
	}
	sizeUnits = map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9,
		"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30,
		"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30,
	}
)

func parseDuration(text string) (time.Duration, error) {
	if text == "0" {
		return 0, nil
	}
	var total float64
	for rest := strings.ToLower(text); ; {
		match := quantity.FindStringSubmatch(rest)
		if match != nil && match[2] == "" && match[0] == text {
			return 0, fmt.Errorf("%s has no unit; write %ss for seconds or %sms for milliseconds", text, text, text)
		}
		if match == nil || durationUnits[match[2]] == 0 {
			return 0, fmt.Errorf("%q is not a duration such as 500ms, 5s or 1m30s", text)
		}
		number, _ := strconv.ParseFloat(match[1], 64)
		if total += number * float64(durationUnits[match[2]]); total >= math.MaxInt64/2 {
			return 0, fmt.Errorf("%s is too long", text)
		}
		if rest = rest[len(match[0]):]; rest == "" {
			return time.Duration(math.Round(total)), nil
		}
	}
}

// Size is a number of bytes, written like 256MiB or 1 GB.
type Size int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	lower := strings.ToLower(string(text))
	match := quantity.FindStringSubmatch(lower)
	if match == nil || match[0] != lower || sizeUnits[match[2]] == 0 {
		return fmt.Errorf("%q is not a size such as 256MiB or 1GB", text)
	}
	number, _ := strconv.ParseFloat(match[1], 64)
	if number *= sizeUnits[match[2]]; number >= math.MaxInt64/2 {
		return fmt.Errorf("%s is too large", text)
	}
	*s = Size(number)
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (s Size) MarshalText() ([]byte, error) {
	if s > 0 && s%(1<<20) == 0 {
		return fmt.Appendf(nil, "%dMiB", s>>20), nil
	}
	return strconv.AppendInt(nil, int64(s), 10), nil
}
