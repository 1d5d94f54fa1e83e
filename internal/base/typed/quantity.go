package typed

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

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

// Duration reads a duration such as 500ms, "5 s" or 1m30s. Only 0 may lack a unit.
func Duration(text string) (time.Duration, error) {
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

// Size reads a number of bytes such as 256MiB or "1 GB".
func Size(text string) (int64, error) {
	lower := strings.ToLower(text)
	match := quantity.FindStringSubmatch(lower)
	if match == nil || match[0] != lower || sizeUnits[match[2]] == 0 {
		return 0, fmt.Errorf("%q is not a size such as 256MiB or 1GB", text)
	}
	number, _ := strconv.ParseFloat(match[1], 64)
	if number *= sizeUnits[match[2]]; number >= math.MaxInt64/2 {
		return 0, fmt.Errorf("%s is too large", text)
	}
	return int64(number), nil
}
