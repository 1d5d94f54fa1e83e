package regmap

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

// Register is one checked row: a value in one or more registers, or a bit.
type Register struct {
	Path string
	codec.Span
	// Factor, if set, is the register that scales this one.
	Factor *Register
	// Area, unless 0, is the address of the SunSpec model, all of which can be read.
	Area int
	// Every is the least time between two polls.
	Every time.Duration
	// Info is the key under which the value is part of the device's identity.
	Info    string
	Counter bool
	// Sparse means that there is no point until the register has had a value.
	Sparse bool
	// Unlisted means that the register only serves as a factor or as identity.
	Unlisted bool
	// Write is nil unless the register can be written.
	Write *Write

	format format
	order  codec.Order
	// shift and width are the bits of the joined registers that hold the value.
	shift, width     uint8
	factorIsExponent bool
	scale            scale
	missing          []uint64
	names            map[int64]string

	unit, label, help, partOf string
	category                  point.Category
}

// Write says how a register is written.
type Write struct {
	// Function is 0 unless the map names one.
	Function      byte
	Admin, Stored bool
	// Block is what has to be written together: at least the register itself.
	Block codec.Span
	// Action means that the register is never read. It is given Value or, if that is
	// null, the action's argument.
	Action bool
	Value  point.Value

	limits point.Limits
}

// ActionArgument is the name of the argument of an action without a value of its own.
const ActionArgument = "to"

// IsAction reports whether the register is only ever written.
func (r *Register) IsAction() bool { return r.Write != nil && r.Write.Action }

// IsPart reports whether the value takes only some bits of its registers.
func (r *Register) IsPart() bool {
	return r.format != text && !r.Table.HoldsBits() && int(r.width) < 16*r.Count
}

// IsFloat reports whether the registers hold a floating-point number.
func (r *Register) IsFloat() bool { return r.format == float }

func (r *Register) valueType() point.Type {
	switch {
	case r.format == text:
		return point.TypeString
	case r.format == boolean:
		return point.TypeBool
	case r.names != nil:
		return point.TypeEnum
	case r.format == float || r.Factor != nil || r.scale.divisor != 1 || r.width > 32 && r.scale != unscaled:
		return point.TypeFloat
	default:
		return point.TypeInt
	}
}

// Point returns the register's point. factor is the present value of its Factor, or null.
func (r *Register) Point(factor point.Value) point.Point {
	p := point.Point{
		Path: r.Path, Kind: point.KindState, Type: r.valueType(), Unit: r.unit, Label: r.label, Help: r.help,
		Category: r.category, Counter: r.Counter, InfoKey: r.Info, PartOf: r.partOf,
	}
	for _, code := range slices.Sorted(maps.Keys(r.names)) {
		p.Options = append(p.Options, r.names[code])
	}
	scale, known := r.scaleWith(factor)
	counts := known && p.Type.Numeric() && r.format != float
	if counts && scale != unscaled {
		p.Step = math.Abs(scale.multiplier / scale.divisor)
	}
	if r.Write == nil {
		return p
	}
	p.Admin, p.Min, p.Max = r.Write.Admin, r.Write.limits.Min, r.Write.limits.Max
	if counts && r.Factor == nil && r.width <= 32 {
		least, most := r.rawRange()
		a, b := scale.apply(float64(least)), scale.apply(float64(most))
		p.Min, p.Max = cmp.Or(p.Min, new(min(a, b))), cmp.Or(p.Max, new(max(a, b)))
	}
	if p.Writable = !r.Write.Action; p.Writable {
		return p
	}
	action := point.Point{Path: p.Path, Kind: point.KindAction, Label: p.Label, Help: p.Help, Category: p.Category, Admin: p.Admin}
	if r.Write.Value.IsNull() {
		action.Args = []point.Arg{{Name: ActionArgument, Type: p.Type, Limits: p.Limits}}
	}
	return action
}

func (r *Register) mask() uint64 { return math.MaxUint64 >> (64 - r.width) }

func (r *Register) rawRange() (least int64, most uint64) {
	if r.format == signed {
		return -1 << (r.width - 1), r.mask() >> 1
	}
	return 0, r.mask()
}
