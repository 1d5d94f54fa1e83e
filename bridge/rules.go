package bridge

import (
	"cmp"
	"strings"
	"time"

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
		if declared.Type.Numeric() || declared.Type == point.TypeJSON && declared.Kind == point.KindState {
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
