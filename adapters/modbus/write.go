package modbus

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// settleTime is how long SunSpec lets a written value take to read back.
const settleTime = time.Second

// Set reads the register's block afresh, changes it, writes it and reads it back. A
// unit has one session, so no other request of ours reaches it in between.
func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	r := s.byPath[path]
	if r.Write == nil {
		return point.Outcome{}, point.Errorf(point.CodeReadOnly, "%s is not writable in the map", path)
	}
	span := r.Write.Block
	before, err := s.readAndReport(ctx, r, span)
	if err != nil {
		return point.Outcome{}, bus.NotSent(err)
	}
	encoded, err := r.Encode(value, before.factorOf(r), before.Cut(before.items, r.Span))
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	wanted := &reading{before.Span, slices.Clone(before.items), before.outside}
	copy(wanted.Cut(wanted.items, r.Span), encoded)
	if err := s.checkRules(r, before, wanted); err != nil {
		return point.Outcome{}, err
	}
	if r.Write.Stored && slices.Equal(wanted.items, before.items) {
		return point.Outcome{Value: before.valueOf(r), ReadBack: true}, nil
	}
	readBack := func() (point.Value, error) {
		after, err := s.readAndReport(ctx, r, span)
		if err != nil {
			return point.Null(), err
		}
		return after.valueOf(r), nil
	}
	if err := s.write(ctx, r, span.Address, wanted.Cut(wanted.items, span)); err != nil {
		return wire.AfterRefusal(err, before.valueOf(r), readBack)
	}
	held, err := readBack()
	if point.CodeOf(err) != "" || err == nil && held != wanted.valueOf(r) {
		if err = wake.Pause(ctx, settleTime); err == nil {
			held, err = readBack()
		}
	}
	return point.Outcome{Value: held, ReadBack: err == nil}, wire.Unconfirmed(err)
}

// checkRules applies the owner's rules to every value that a write would change: the
// register's own after rounding, and those that share its bits. Without readings, all may change.
func (s *session) checkRules(r *regmap.Register, before, after *reading) error {
	for _, other := range s.registers {
		if other.Unlisted || other.IsAction() || !other.Overlaps(r.Span) {
			continue
		}
		var value point.Value
		if after != nil && after.Contains(other.Span) {
			if value = after.valueOf(other); other != r && !value.IsNull() && value == before.valueOf(other) {
				continue
			}
		}
		if err := s.rules.CheckWrite(other.Point(s.factors[other]), value); err != nil {
			return err
		}
	}
	return nil
}

// write sends items with the register's function. Only exception 01, which says that
// nothing happened, lets it try the other one.
func (s *session) write(ctx context.Context, r *regmap.Register, address int, items []uint16) error {
	single, several := regmap.WriteFunctions(r.Table)
	named := cmp.Or(r.Write.Function, map[int]byte{codec.WriteRegister: single, codec.WriteRegisters: several}[s.options.WriteFunction])
	function := cmp.Or(named, s.functions[r], single)
	// SunSpec requires only function 16.
	if len(items) > 1 || r.Area != 0 && named == 0 && s.functions[r] == 0 {
		function = several
	}
	err := s.client.Write(ctx, codec.Write(function, address, items))
	if bus.ExceptionOf(err) == codec.IllegalFunction && named == 0 && len(items) == 1 {
		function = single + several - function
		if err = s.client.Write(ctx, codec.Write(function, address, items)); err == nil {
			s.functions[r] = function
		}
	}
	if r.Write.Stored && err == nil {
		s.countStoredWrite(r)
	}
	return err
}

// writeRate counts the writes of one setting within an hour.
type writeRate struct {
	since  time.Time
	writes int
}

func (s *session) countStoredWrite(r *regmap.Register) {
	// At this rate, a memory that is good for 100,000 writes lasts about a year.
	const tooManyInAnHour = 12
	rate := s.storedWrites[r]
	if time.Since(rate.since) > time.Hour {
		rate = writeRate{since: time.Now()}
	}
	if rate.writes++; rate.writes == tooManyInAnHour {
		s.warn(fmt.Sprintf("%s has been written %d times within an hour, which wears out the memory that stores it", r.Path, rate.writes))
	}
	s.storedWrites[r] = rate
}

// Call writes a command register once. It may clear itself or cut the link, so it is not read.
func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	r := s.byPath[path]
	if r == nil {
		return s.actions().Call(ctx, path, args)
	}
	items, err := r.Encode(cmp.Or(r.Write.Value, args[regmap.ActionArgument]), point.Null(), make([]uint16, r.Count))
	if err != nil {
		return point.Outcome{}, wire.Invalid(err)
	}
	if r.Write.Value.IsNull() {
		err = s.rules.CheckWrite(r.Point(point.Null()), r.Decode(items, point.Null()))
	}
	if err := cmp.Or(err, s.checkRules(r, nil, nil)); err != nil {
		return point.Outcome{}, err
	}
	return point.Outcome{}, s.write(ctx, r, r.Address, items)
}
