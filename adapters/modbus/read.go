package modbus

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/point"
)

// reading is the items of a span, and the factors that were in force for them.
type reading struct {
	codec.Span
	items []uint16
	// outside has the factors that lie beyond the span. One that is missing is null.
	outside map[*regmap.Register]point.Value
}

func (r *reading) factorOf(register *regmap.Register) point.Value {
	if f := register.Factor; f != nil && r.Contains(f.Span) {
		return f.Decode(r.Cut(r.items, f.Span), point.Null())
	}
	return r.outside[register.Factor]
}

func (r *reading) valueOf(register *regmap.Register) point.Value {
	return register.Decode(r.Cut(r.items, register.Span), r.factorOf(register))
}

type readFunc func(context.Context, codec.Span) ([]uint16, error)

// readWithFactors reads a span. Factors beyond it are read before and after, and all
// again if they have moved: some inverters change them with the load.
func (s *session) readWithFactors(ctx context.Context, span codec.Span, registers []*regmap.Register, read readFunc) (*reading, error) {
	const tries = 3
	var outside []*regmap.Register
	for _, r := range registers {
		if r.Factor != nil && !span.Contains(r.Factor.Span) && !slices.Contains(outside, r.Factor) {
			outside = append(outside, r.Factor)
		}
	}
	factorBlocks := s.plan.join(outside, false)
	before, err := s.readFactors(ctx, factorBlocks)
	if len(outside) > 0 {
		read = s.client.ReadFresh
	}
	for try := 1; err == nil; try++ {
		r := &reading{Span: span}
		if r.items, err = read(ctx, span); err != nil {
			break
		} else if err = s.checkChain(r); err != nil {
			break
		}
		if r.outside, err = s.readFactors(ctx, factorBlocks); err != nil {
			break
		} else if try == tries {
			maps.DeleteFunc(r.outside, func(f *regmap.Register, after point.Value) bool { return after != before[f] })
		} else if !maps.Equal(r.outside, before) {
			before = r.outside
			continue
		}
		return r, nil
	}
	return nil, err
}

func (s *session) readFactors(ctx context.Context, blocks []*block) (map[*regmap.Register]point.Value, error) {
	if len(blocks) == 0 {
		return nil, nil
	}
	factors := map[*regmap.Register]point.Value{}
	for _, b := range blocks {
		items, err := s.client.ReadFresh(ctx, b.Span)
		if bus.Absent(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		for _, f := range b.registers {
			factors[f] = f.Decode(b.Cut(items, f.Span), point.Null())
		}
	}
	return factors, nil
}

// readAndReport reads a span round one register for a command, and reports every value in it.
func (s *session) readAndReport(ctx context.Context, r *regmap.Register, span codec.Span) (*reading, error) {
	if f := r.Factor; f != nil && f.Table == span.Table && span.Union(f.Span).Count <= min(span.Count+f.Count, s.options.MaxRegisters) {
		span = span.Union(f.Span)
	}
	within := slices.DeleteFunc(slices.Clone(s.registers), func(other *regmap.Register) bool { return other.IsAction() || !span.Contains(other.Span) })
	read, err := s.readWithFactors(ctx, span, within, s.client.ReadFresh)
	if err == nil {
		s.report(within, read)
	} else if bus.Absent(err) {
		s.report([]*regmap.Register{r}, nil)
	}
	return read, err
}

// report publishes the registers' values, or null for each if there is no reading.
func (s *session) report(registers []*regmap.Register, read *reading) {
	var declared []point.Point
	samples := make([]point.Sample, 0, len(registers))
	for _, r := range registers {
		var value, factor point.Value
		if read != nil {
			value, factor = s.screen(r, read), read.factorOf(r)
		}
		if r.Info != "" {
			s.noteInfo(r.Info, value)
		}
		if r.Unlisted || r.Sparse && value.IsNull() && !s.memory.Seen[r.Path] {
			continue
		}
		// A setting's step follows its factor.
		restepped := r.Write != nil && !factor.IsNull() && factor != s.factors[r]
		if restepped {
			s.factors[r] = factor
		}
		if r.Sparse && s.memory.note(&s.memory.Seen, r.Path) || restepped {
			declared = append(declared, r.Point(s.factors[r]))
		}
		samples = append(samples, point.Sample{Path: r.Path, Value: value})
	}
	if len(declared) > 0 {
		s.host.AddPoints(declared...)
	}
	s.host.Update(samples...)
	if s.online {
		if err := s.memory.save(s.host); err != nil {
			s.warnOnce(warning{kind: warnedNotSaved}, fmt.Sprintf("the points that have had values cannot be saved: %v", err))
		}
	}
}

// screen returns a register's value, unless it is evidently false.
func (s *session) screen(r *regmap.Register, read *reading) point.Value {
	value := read.valueOf(r)
	number, isNumber := value.Float()
	switch {
	case !isNumber:
	case r.Counter && number > 0:
		s.memory.note(&s.memory.Counting, r.Path)
	case r.Counter && number == 0 && s.memory.Counting[r.Path]:
		return point.Null() // a sleeping inverter; the counter's return would be booked as new energy
	}
	if isNumber && r.Implausible(read.Cut(read.items, r.Span)) && !s.warned[warning{warnedImplausible, r.Path}] && s.rules.Shows(r.Point(point.Null())) {
		s.warnOnce(warning{warnedImplausible, r.Path}, fmt.Sprintf("%s is %s, so its order or address is probably wrong; %s/read shows every decoding of %s", r.Path, value, point.DeviceActions, r.Span))
	}
	return value
}

func (s *session) noteInfo(key string, value point.Value) {
	if text := value.String(); !value.IsNull() && text != "" && s.info[key] != text {
		if s.info[key] = text; s.online {
			s.host.SetInfo(s.info)
		}
	}
}
