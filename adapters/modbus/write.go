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
	if err := s.checkModel(ctx, r); err != nil {
		return point.Outcome{}, bus.NotSent(err)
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
	c := change{r, before, wanted}
	if err := cmp.Or(s.checkRules(c), s.checkKept(c)); err != nil {
		return point.Outcome{}, err
	}
	if r.Write.Stored && slices.Equal(wanted.items, before.items) {
		return point.Outcome{Value: before.valueOf(r), ReadBack: true, Compared: true}, nil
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
	if err != nil {
		return point.Outcome{}, wire.Unconfirmed(err)
	}
	// The bridge would allow a step of difference, and so take a value that has not moved
	// for the rounded one. Only a float may lose digits in the unit.
	outcome := point.Outcome{Value: held, ReadBack: true, Compared: held == wanted.valueOf(r)}
	if !outcome.Compared && !r.IsFloat() {
		return outcome, point.Errorf(point.CodeMismatch, "the unit took the write, but has not kept the value")
	}
	return outcome, nil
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
	if err := s.checkRules(change{register: r, after: &reading{Span: r.Span, items: items}}); err != nil {
		return point.Outcome{}, err
	} else if err := s.checkModel(ctx, r); err != nil {
		return point.Outcome{}, bus.NotSent(err)
	}
	return point.Outcome{}, s.write(ctx, r, r.Address, items)
}
