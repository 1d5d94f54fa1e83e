package bridge

import (
	"reflect"
	"strings"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// This file binds the ways to a point other than its own set and get.

var _ point.Rules = (*session)(nil)

// rulesFor returns the present rules for a point that need not be declared.
func (d *device) rulesFor(p point.Point) *adjusted {
	d.mu.Lock()
	defer d.mu.Unlock()
	if e := d.entries[p.Path]; e != nil && e.declared.Kind == p.Kind && e.declared.Type == p.Type {
		return e.adjusted
	}
	return adjust(p, d.config.Load())
}

func (d *device) Includes(p point.Point) bool { return !d.rulesFor(p).excluded }
func (d *device) Shows(p point.Point) bool    { return !d.rulesFor(p).hidden() }

func (d *device) CheckWrite(p point.Point, value point.Value) error {
	if refusal := d.rulesFor(p).checkWrite(value); refusal != nil {
		return refusal
	}
	return nil
}

func (a *adjusted) checkWrite(raw point.Value) *point.Error {
	if a.locked {
		return point.Errorf(point.CodeReadOnly, "%s has writable: false in the device's configuration", a.shown.Path)
	}
	if a.limited() && !raw.IsNull() {
		if refusal := invalid(a.checkLimits(raw), a.shown); refusal != nil {
			return point.Errorf(refusal.Code, "%s: %s", a.shown.Path, refusal.Message)
		}
	}
	switch {
	case a.excluded:
		return point.Errorf(point.CodeForbidden, "%s is left out by include or exclude in the device's configuration", a.shown.Path)
	case a.limited() && raw.IsNull():
		return point.Errorf(point.CodeForbidden, "%s has a min or max in the device's configuration, which could not be kept", a.shown.Path)
	default:
		return permit(a.access, a.shown)
	}
}

// checkLimits reads the value as a set would, so that text cannot pass as a number.
func (a *adjusted) checkLimits(raw point.Value) error {
	value, as := raw, point.TypeFloat
	if a.scaled() && raw.Type().Numeric() {
		value = a.scaleReading(raw)
	} else if a.scaled() {
		value, _ = a.fromDevice(raw)
	}
	if value.Type() == point.TypeInt || value.Type() == point.TypeJSON {
		as = value.Type()
	}
	_, err := typed.Value(value.String(), as, a.limits)
	return err
}

func (d *device) CheckMove(p point.Point, path string) error {
	type binding struct {
		excluded, locked, secret bool
		limits                   point.Limits
		scale, offset            float64
	}
	bindingAt := func(path string) binding {
		moved := p
		moved.Path = path
		a := d.rulesFor(moved)
		b := binding{excluded: a.excluded, locked: a.locked, secret: a.shown.Secret}
		if a.limited() {
			b.limits, b.scale, b.offset = a.limits, a.scale, a.offset
		}
		return b
	}
	if !reflect.DeepEqual(bindingAt(p.Path), bindingAt(path)) {
		return point.Errorf(point.CodeForbidden, "the device's configuration has other rules for %s than for %s; give both the same first", path, p.Path)
	}
	return nil
}

// checkReach refuses an action that could get round a rule for another point.
// It needs the device's lock.
func (d *device) checkReach(action *point.Point) *point.Error {
	unstated := action.Reach == point.ReachUnstated && strings.HasPrefix(action.Path, point.DeviceActions+"/")
	if !unstated && action.Reach != point.ReachAllSettings {
		return nil
	}
	for _, e := range d.order {
		switch {
		case e.declared.Kind == point.KindAction:
		case e.guarded() && e.declared.Writable:
			return point.Errorf(point.CodeForbidden, "%s could change %s, which a rule in the device's configuration guards", action.Path, e.declared.Path)
		case unstated && (e.excluded || e.shown.Secret && !secretByDefault(&e.declared)):
			return point.Errorf(point.CodeForbidden, "%s could show %s, which a rule in the device's configuration hides", action.Path, e.declared.Path)
		}
	}
	return nil
}
