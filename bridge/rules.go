package bridge

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/config"
	"edgebridge/point"
)

// streamStateEvery is how often a numeric stream's latest value becomes its state.
const streamStateEvery = time.Second

// adjusted is a point after the configuration's rules and access level.
type adjusted struct {
	declared point.Point // as the adapter knows it
	shown    point.Point // as users know it
	// settable is shown.Writable before the access level is applied.
	settable      bool
	scale, offset float64
	deadband      float64
	minInterval   time.Duration
}

func matches(pattern, path string) bool {
	return pattern == path || doublestar.MatchUnvalidated(pattern, path)
}

func included(c *config.Device, path string) bool {
	matchesPath := func(pattern string) bool { return matches(pattern, path) }
	return (len(c.Include) == 0 || slices.ContainsFunc(c.Include, matchesPath)) && !slices.ContainsFunc(c.Exclude, matchesPath)
}

func override[T any](target, value *T) {
	if value != nil {
		*target = *value
	}
}

func adjust(declared point.Point, c *config.Device) adjusted {
	a := adjusted{declared: declared, shown: declared, scale: 1}
	if declared.Kind == point.KindState && (declared.Type == point.TypeString || declared.Type == point.TypeBytes) {
		a.shown.Secret = declared.Secret || point.SecretName(declared.Path[strings.LastIndex(declared.Path, "/")+1:])
	}
	var low, high *float64
	for _, rule := range c.Points {
		if !matches(rule.Match, declared.Path) {
			continue
		}
		override(&a.shown.Label, rule.Label)
		override(&a.shown.Unit, rule.Unit)
		override(&a.shown.Writable, rule.Writable)
		override(&a.shown.Secret, rule.Secret)
		override(&a.minInterval, rule.MinInterval)
		if rule.Category != "" {
			a.shown.Category = point.Category(strings.TrimPrefix(rule.Category, "primary"))
		}
		if declared.Type.Numeric() {
			override(&a.scale, rule.Scale)
			override(&a.offset, rule.Offset)
			override(&a.deadband, rule.Deadband)
			low, high = cmp.Or(rule.Min, low), cmp.Or(rule.Max, high)
		}
	}
	if a.scaled() {
		a.scaleDescription()
	}
	// A rule can narrow the device's range but not widen it.
	if low != nil && (a.shown.Min == nil || *low > *a.shown.Min) {
		a.shown.Min = low
	}
	if high != nil && (a.shown.Max == nil || *high < *a.shown.Max) {
		a.shown.Max = high
	}
	if declared.Kind == point.KindStream {
		a.minInterval = max(a.minInterval, streamStateEvery)
	}
	a.shown.Admin = declared.Admin || declared.Kind == point.KindAction && soundsDangerous(declared.Path)
	a.settable = a.shown.Writable && declared.Kind == point.KindState
	a.shown.Writable = a.settable && permit(c.Access, &a.shown) == nil
	return a
}

func (a *adjusted) scaled() bool { return a.scale != 1 || a.offset != 0 }

func (a *adjusted) scaleDescription() {
	a.shown.Type = point.TypeFloat
	if a.declared.Type == point.TypeInt {
		a.shown.Step = max(a.shown.Step, 1)
	}
	a.shown.Step = tidy(a.shown.Step * math.Abs(a.scale))
	for _, limit := range []**float64{&a.shown.Min, &a.shown.Max} {
		if *limit != nil {
			*limit = new(tidy(**limit*a.scale + a.offset))
		}
	}
	if a.scale < 0 {
		a.shown.Min, a.shown.Max = a.shown.Max, a.shown.Min
	}
}

// tidy removes the noise that arithmetic leaves: 0.30000000000000004 becomes 0.3.
func tidy(f float64) float64 {
	var buffer [32]byte
	tidied, _ := strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], f, 'e', 12, 64)), 64)
	return tidied
}

// fromDevice turns a reading into the value that users see. ok is false if the
// reading does not have the point's type.
func (a *adjusted) fromDevice(v point.Value) (shown point.Value, ok bool) {
	if v.IsNull() {
		return v, true
	}
	switch number, numeric := v.Float(); {
	case numeric && a.scaled() && v.IsFloat32():
		return point.Float32(float32(number*a.scale + a.offset)), true
	case numeric && a.scaled():
		return point.Float(tidy(number*a.scale + a.offset)), true
	case v.Type() == a.declared.Type:
		return v, true
	case numeric && a.declared.Type == point.TypeFloat:
		if math.Abs(number) >= 1<<53 {
			return v, true // a float64 would lose digits
		}
		return point.Float(number), true
	case a.declared.Type == point.TypeJSON:
		return point.JSON(v.AppendJSON(nil)), true
	default:
		return point.Null(), false
	}
}

// toDevice undoes scale and offset. An int point gets the nearest whole number.
func (a *adjusted) toDevice(v point.Value) (point.Value, *point.Error) {
	if !a.scaled() {
		return v, nil
	}
	number, _ := v.Float()
	raw := tidy((number - a.offset) / a.scale)
	switch {
	case !(math.Abs(raw) < 1<<63):
		return v, point.Errorf(point.CodeInvalidValue, "%s is too large for the device", v)
	case a.declared.Type == point.TypeInt:
		return point.Int(int64(math.Round(raw))), nil
	default:
		return point.Float(raw), nil
	}
}
