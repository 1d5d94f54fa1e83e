package bridge

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"time"

	"edgebridge/config"
	"edgebridge/point"
)

// streamStateEvery is how often a numeric stream's latest value becomes its state.
const streamStateEvery = time.Second

// adjusted is a point after the configuration's rules and access level. It is
// never changed: a new declaration or configuration makes a new one.
type adjusted struct {
	declared point.Point  // as the adapter knows it
	shown    *point.Point // as users know it
	access   point.Access
	excluded bool
	// locked means that a rule says writable: false.
	locked bool
	// limits are the rules' own min and max, in published units.
	limits point.Limits
	// settable is shown.Writable before the access level is applied.
	settable      bool
	scale, offset float64
	deadband      float64
	minInterval   time.Duration
}

func (a *adjusted) limited() bool { return a.limits.Min != nil || a.limits.Max != nil }

// guarded reports whether a rule restricts what may be written to the point.
func (a *adjusted) guarded() bool { return a.excluded || a.locked || a.limited() }

// hidden reports whether the point's value must not be shown.
func (a *adjusted) hidden() bool { return a.excluded || a.shown.Secret }

// masked reports whether the point's value is also hidden in text that repeats it.
// Numbers that are merely left out are not: they would match by chance.
func (a *adjusted) masked() bool {
	as := a.declared.Type
	return a.shown.Secret || a.excluded && (as == point.TypeString || as == point.TypeBytes || as == point.TypeJSON)
}

func override[T any](target, value *T) {
	if value != nil {
		*target = *value
	}
}

func holdsNumbers(p *point.Point) bool {
	return p.Type.Numeric() || p.Type == point.TypeJSON && p.Kind == point.KindState
}

func hasState(p *point.Point) bool {
	return p.Kind == point.KindState || p.Kind == point.KindStream && p.Type.Numeric()
}

func takesNumbers(arg point.Arg) bool {
	return arg.Type.Numeric() || arg.Type == point.TypeJSON && !arg.NoNumbers
}

// limitsApply reports whether the min and max of a matching rule are meant for
// the point. Those of "conf/*" are meant for settings, not for the actions among them.
func limitsApply(rule *config.Rule, p *point.Point) bool {
	if p.Kind != point.KindAction {
		return holdsNumbers(p)
	}
	return (rule.Match == p.Path || !strings.ContainsAny(lastName(rule.Match), "*?[")) && slices.ContainsFunc(p.Args, takesNumbers)
}

func lastName(path string) string { return path[strings.LastIndex(path, "/")+1:] }

// secretByDefault reports whether a point is a secret without any rule.
func secretByDefault(p *point.Point) bool {
	isText := p.Kind == point.KindState && (p.Type == point.TypeString || p.Type == point.TypeBytes)
	return p.Secret || isText && point.SecretName(lastName(p.Path))
}

func adjust(declared point.Point, c *config.Device) *adjusted {
	a := &adjusted{declared: declared, shown: new(declared), access: c.Access, scale: 1}
	a.shown.Secret = secretByDefault(&declared)
	for i := range c.Points {
		if rule := &c.Points[i]; matches(rule.Match, declared.Path) {
			a.apply(rule)
		} else if declared.PartOf != "" && matches(rule.Match, declared.PartOf) {
			override(&a.shown.Secret, rule.Secret)
		}
	}
	if a.scaled() {
		a.scaleDescription()
	}
	switch declared.Kind {
	case point.KindAction:
		a.shown.Admin = declared.Admin || soundsDangerous(declared.Path)
		a.shown.Args = slices.Clone(declared.Args)
		for i, arg := range a.shown.Args {
			if takesNumbers(arg) {
				a.shown.Args[i].Limits = narrow(arg.Limits, a.limits)
			}
		}
	case point.KindStream:
		a.minInterval = max(a.minInterval, streamStateEvery)
		fallthrough
	default:
		a.shown.Limits = narrow(a.shown.Limits, a.limits)
	}
	// An action that is not writable could do nothing, so it is left out too.
	a.excluded = !included(c, declared.Path) || a.locked && declared.Kind == point.KindAction
	a.settable = a.shown.Writable && declared.Kind == point.KindState
	a.shown.Writable = a.settable && permit(c.Access, a.shown) == nil
	// Most points are shown as they are declared, and a fleet has tens of thousands.
	if reflect.DeepEqual(a.shown, &a.declared) {
		a.shown = &a.declared
	}
	return a
}

func (a *adjusted) apply(rule *config.Rule) {
	override(&a.shown.Label, rule.Label)
	override(&a.shown.Unit, rule.Unit)
	override(&a.shown.Secret, rule.Secret)
	override(&a.minInterval, rule.MinInterval)
	if rule.Writable != nil {
		a.shown.Writable, a.locked = *rule.Writable, !*rule.Writable
	}
	if rule.Category != "" {
		a.shown.Category, a.shown.CategoryByRule = point.Category(strings.TrimPrefix(rule.Category, "primary")), true
	}
	if holdsNumbers(&a.declared) {
		override(&a.scale, rule.Scale)
		override(&a.offset, rule.Offset)
		override(&a.deadband, rule.Deadband)
	}
	if limitsApply(rule, &a.declared) {
		a.limits.Min, a.limits.Max = cmp.Or(rule.Min, a.limits.Min), cmp.Or(rule.Max, a.limits.Max)
	}
}

// narrow lets a rule narrow the device's range but not widen it.
func narrow(device, rule point.Limits) point.Limits {
	if rule.Min != nil && (device.Min == nil || *rule.Min > *device.Min) {
		device.Min = rule.Min
	}
	if rule.Max != nil && (device.Max == nil || *rule.Max < *device.Max) {
		device.Max = rule.Max
	}
	return device
}
