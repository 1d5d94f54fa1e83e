package config

import (
	"encoding"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"time"

	"edgebridge/internal/base/typed"
)

func setScalar(target reflect.Value, text, oneOf string) error {
	if reader, ok := reflect.TypeAssert[encoding.TextUnmarshaler](target.Addr()); ok {
		return reader.UnmarshalText([]byte(text))
	}
	switch {
	case target.Type() == reflect.TypeFor[time.Duration]():
		duration, err := typed.Duration(text)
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
		// MQTT's version 5 is as often written 5.0.
		if looseWord(word) == looseWord(text) || word+".0" == text {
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

// Size is a number of bytes, written like 256MiB or 1 GB.
type Size int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Size) UnmarshalText(text []byte) error {
	bytes, err := typed.Size(string(text))
	if err == nil {
		*s = Size(bytes)
	}
	return err
}

// MarshalText implements [encoding.TextMarshaler].
func (s Size) MarshalText() ([]byte, error) {
	if s > 0 && s%(1<<20) == 0 {
		return fmt.Appendf(nil, "%dMiB", s>>20), nil
	}
	return strconv.AppendInt(nil, int64(s), 10), nil
}

// Interval is a duration that can also be off.
type Interval time.Duration

// Off is the [Interval] of what never happens.
const Off Interval = -1

// UnmarshalText implements [encoding.TextUnmarshaler].
func (i *Interval) UnmarshalText(text []byte) error {
	// Tools that follow YAML 1.1 save off as false.
	if word := strings.ToLower(string(text)); word == "off" || word == "false" {
		*i = Off
		return nil
	}
	d, err := typed.Duration(string(text))
	if err != nil {
		return fmt.Errorf("%w; or write off", err)
	}
	*i = Interval(d)
	return nil
}

// MarshalText implements [encoding.TextMarshaler].
func (i Interval) MarshalText() ([]byte, error) {
	if i == Off {
		return []byte("off"), nil
	}
	return []byte(time.Duration(i).String()), nil
}
