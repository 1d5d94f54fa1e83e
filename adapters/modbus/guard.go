package modbus

import (
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

// change is what a set or an action is about to write.
type change struct {
	register *regmap.Register
	// before is nil for an action, whose register is never read.
	before, after *reading
}

// isFixed reports whether the map has chosen the value, rather than a user.
func (c change) isFixed() bool { return !c.register.Write.Value.IsNull() }

// valueAfter is null if the value cannot be foreseen.
func (c change) valueAfter(r *regmap.Register) point.Value {
	if !c.after.Contains(r.Span) {
		return point.Null()
	}
	return c.after.valueOf(r)
}

func (c change) alters(r *regmap.Register) bool {
	if !r.Overlaps(c.register.Span) {
		return false
	}
	value := c.valueAfter(r)
	return c.before == nil || value.IsNull() || value != c.before.valueOf(r)
}

// runs reports whether the write does what another row's action does. A fixed action is
// not bound by one that takes an argument, so that the latter can be left out.
func (c change) runs(action *regmap.Register) bool {
	if !action.Overlaps(c.register.Write.Block) || c.isFixed() && action.Write.Value.IsNull() {
		return false
	}
	return !c.after.Contains(action.Span) || action.IsRunBy(c.after.Cut(c.after.items, action.Span))
}

// checkRules applies the owner's rules and the map's limits to all that a write would
// do: its own value after rounding, values that share its bits or are scaled by it, and
// actions at its address.
func (s *session) checkRules(c change) error {
	for _, other := range s.registers {
		var err error
		switch {
		case other.Unlisted:
		case other == c.register, other.IsAction() && c.runs(other), !other.IsAction() && c.alters(other):
			err = s.checkValue(c, other)
		case other.Write != nil && other.Factor != nil && c.alters(other.Factor):
			err = s.rules.CheckWrite(other.Point(s.factors[other]), point.Null())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) checkValue(c change, r *regmap.Register) error {
	if r == c.register && c.isFixed() {
		return nil // the bridge has checked the call
	}
	value := c.valueAfter(r)
	if err := s.rules.CheckWrite(r.Point(s.factors[r]), value); err != nil {
		return err
	} else if r != c.register && !c.isFixed() && !r.Allows(value) {
		return point.Errorf(point.CodeInvalidValue, "the write would not keep %s within its min and max in the map", r.Path)
	}
	return nil
}

// checkKept refuses to write back bits or neighbours that the unit has given as "no
// value". All ones would switch on every other bit of a register.
func (s *session) checkKept(c change) error {
	r := c.register
	for _, other := range s.registers {
		kept := other.Overlaps(r.Write.Block) && (r.IsPart() || !r.Contains(other.Span))
		if kept && !other.IsAction() && c.before.Contains(other.Span) && other.IsMarker(c.before.Cut(c.before.items, other.Span)) {
			return point.Errorf(point.CodeRejected, "nothing was written, because %s has no value at present, and would be written too", other.Span)
		}
	}
	return nil
}
