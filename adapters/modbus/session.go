package modbus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/adapters/modbus/internal/sunspec"
	"edgebridge/point"
)

type session struct {
	*driver
	host   point.Host
	rules  point.Rules
	client *bus.Client

	info map[string]string
	// online is set once the device's identity has been reported.
	online bool
	// lacksMarker means that SunSpec is wanted but was not found. Polls keep looking.
	lacksMarker bool
	lookedAt    time.Time
	// identifiedAt is when the serial number was last asked for.
	identifiedAt time.Time
	// factors are those with which the points of writable registers were declared.
	factors map[*regmap.Register]point.Value
}

// start makes contact with one request, so that a dead unit costs its line one timeout.
func (s *session) start(ctx context.Context) error {
	s.memory.load(s.host)
	if s.registerSet == nil {
		s.setRegisters(nil)
	}
	var err error
	if s.options.usesSunSpec() {
		err = s.discover(ctx)
	} else {
		err = s.makeContact(ctx)
	}
	if err != nil {
		return err
	}
	return s.introduce(ctx)
}

// introduce reports the device's identity and points.
func (s *session) introduce(ctx context.Context) error {
	s.plan.beginSession()
	s.declare()
	for b := s.plan.unreadIdentity(); b != nil; b = s.plan.unreadIdentity() {
		// A first timeout only asks for another try, after which the block is settled or the unit gone.
		if err := s.pollBlock(ctx, b); err != nil && (!bus.Silent(err) || b.failures > 1) {
			return err
		}
	}
	s.host.SetInfo(s.info)
	s.online, s.identifiedAt = true, time.Now()
	return nil
}

var markerSpan = codec.Span{Table: codec.Holding, Address: sunspec.Bases[0], Count: 2}

// makeContact tries another block each time, since a unit may ignore reads of some.
func (s *session) makeContact(ctx context.Context) error {
	span := markerSpan
	if blocks := s.plan.blocks; s.answered.Count > 0 && s.failedOpens%2 == 0 {
		span = s.answered
	} else if len(blocks) > 0 {
		// Once a register is known, every second try goes to it.
		try := s.failedOpens / (1 + min(s.answered.Count, 1))
		b := blocks[try%len(blocks)]
		span = b.registers[try/len(blocks)%len(b.registers)].Span
	}
	return s.ping(ctx, span)
}

// ping returns nil if the unit answers a read in any way.
func (s *session) ping(ctx context.Context, span codec.Span) error {
	_, err := s.client.Read(ctx, span)
	if err != nil && (point.CodeOf(err) == "" || bus.Silent(err)) {
		return err
	}
	s.answered = span
	return nil
}

// discover walks the SunSpec chain, which new firmware may have changed.
func (s *session) discover(ctx context.Context) error {
	bases := sunspec.Bases
	switch {
	case s.options.SunSpecBase != nil:
		bases = []int{*s.options.SunSpecBase}
	case len(s.chain) > 0:
		known := s.chain[0].Address - markerSpan.Count
		bases = append([]int{known}, slices.DeleteFunc(slices.Clone(bases), func(base int) bool { return base == known })...)
	default:
		first := s.failedOpens % len(bases) // a unit may ignore reads at the other bases
		bases = slices.Concat(bases[first:], bases[:first])
	}
	heard := false
	s.lookedAt = time.Now()
	chain, err := sunspec.Walk(func(address int) ([]uint16, error) {
		span := codec.Span{Table: codec.Holding, Address: address, Count: 2}
		pair, err := s.client.Read(ctx, span)
		if heard && bus.Silent(err) {
			pair, err = s.client.Read(ctx, span)
		}
		if bus.Absent(err) || point.CodeOf(err) == point.CodeRejected && slices.Contains(bases, address) {
			err = nil
		}
		if err == nil {
			heard, s.answered = true, span
		}
		return pair, err
	}, bases)
	if s.lacksMarker = errors.Is(err, sunspec.ErrNoMarker); s.lacksMarker {
		return s.withoutSunSpec(bases)
	} else if err != nil || slices.Equal(chain, s.chain) {
		return err
	}
	discovered, err := sunspec.Registers(chain)
	if err == nil {
		s.chain = chain
		s.setRegisters(discovered)
	}
	return err
}

// withoutSunSpec keeps a unit online, so that its registers can be explored, unless
// that would remove the points of an inverter that is only starting up.
func (s *session) withoutSunSpec(bases []int) error {
	reason := fmt.Sprintf("the unit answers, but has no SunSpec marker at %v", slices.Sorted(slices.Values(bases)))
	if len(s.memory.Seen) > 0 {
		return errors.New(reason + " at present")
	}
	s.warnOnce(warning{kind: warnedNoMarker}, reason+"; give it a profile, a map or registers, or set sunspec_base")
	return nil
}

func (s *session) declare() {
	points := make([]point.Point, 0, len(s.registers)+1)
	for _, r := range s.registers {
		if !r.Unlisted && (!r.Sparse || s.memory.Seen[r.Path]) {
			points = append(points, r.Point(s.factors[r]))
		}
	}
	s.host.SetPoints(append(points, s.actions().Points()...))
}

func (s *session) Get(ctx context.Context, path string) error {
	r := s.byPath[path]
	if err := s.checkModel(ctx, r); err != nil {
		return err
	}
	_, err := s.readAndReport(ctx, r, r.Span)
	return err
}

// hiddenIn returns a register in the span whose value users may not see, if there is one.
func (s *session) hiddenIn(span codec.Span) *regmap.Register {
	for _, r := range s.registers {
		if r.Overlaps(span) && !r.Unlisted && !s.rules.Shows(r.Point(point.Null())) {
			return r
		}
	}
	return nil
}

type warning struct {
	kind int
	path string
}

const (
	warnedNoMarker = iota
	warnedUnreadable
	warnedImplausible
	warnedNotSaved
)

func (s *session) warnOnce(about warning, message string) {
	if !s.warned[about] {
		s.warned[about] = true
		s.warn(message)
	}
}

func (s *session) warn(message string) {
	s.host.Logger().Warn("the unit needs attention", "reason", message)
	s.host.Event(point.LogEvent("warning", message))
}
