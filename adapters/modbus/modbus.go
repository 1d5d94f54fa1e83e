// Package modbus is the adapter for Modbus TCP and RTU, and for SunSpec devices.
package modbus

import (
	"cmp"
	"context"
	"slices"
	"weak"

	"edgebridge/adapters/modbus/internal/bus"
	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/adapters/modbus/internal/sunspec"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

// Protocol describes Modbus to the bridge.
func Protocol() point.Protocol {
	shared := &sharedSets{sets: map[setKey]weak.Pointer[registerSet]{}}
	return point.Protocol{
		Name: "modbus", Baud: 9600, Port: 502,
		NewOptions: func() point.Options { return &options{UnitID: 1, MaxRegisters: codec.MaxReadRegisters, shared: shared} },
		Greetings:  [][]byte{greeting(1, false), greeting(1, true)},
		Recognise:  func(heard []byte) bool { return len(repliesIn(heard, false))+len(repliesIn(heard, true)) > 0 },
		Searcher: &point.Searcher{
			// Not 1200 baud, at which many boards with USB enter their boot loader.
			Bauds:    []int{9600, 19200, 2400, 4800, 38400, 57600, 115200},
			Parities: []point.Parity{point.ParityNone, point.ParityEven, point.ParityOdd},
			Search:   search,
		},
	}
}

// Models returns the simulated devices.
func Models() []sim.Model { return simulator.Models() }

// driver holds what is learnt of a unit, and outlasts a lost link.
type driver struct {
	options *options
	rtu     bool

	// chain is the SunSpec chain from which the registers were made.
	chain []sunspec.Model
	*registerSet
	plan   plan
	memory memory

	// answered is the register that the unit has last given; failedOpens counts the tries since.
	answered    codec.Span
	failedOpens int
	// functions are those that registers have taken after refusing the other one.
	functions    map[*regmap.Register]byte
	storedWrites map[*regmap.Register]writeRate
	// warned holds the warnings that have been given, so that each is given once.
	warned map[warning]bool
}

func (o *options) NewDriver(settings point.Settings) point.Driver {
	return &driver{
		options: o, rtu: o.framing(settings) == framingRTU,
		functions: map[*regmap.Register]byte{}, storedWrites: map[*regmap.Register]writeRate{}, warned: map[warning]bool{},
	}
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	s := &session{driver: d, host: host, rules: point.RulesOf(host), info: map[string]string{}, factors: map[*regmap.Register]point.Value{}}
	var err error
	s.client, err = bus.Join(ctx, host, bus.Options{
		Unit: byte(d.options.UnitID), RTU: d.rtu, ConnectPause: d.options.ConnectPause, RequestPause: d.options.RequestPause,
		Hidden: func(span codec.Span) bool { return s.hiddenIn(span) != nil },
	})
	if err != nil {
		return nil, err
	}
	if err := s.start(ctx); err != nil {
		d.failedOpens++
		return nil, err
	}
	d.failedOpens = 0
	return s, nil
}

// setRegisters adds the owner's registers to those that SunSpec gives, and plans the reads.
func (d *driver) setRegisters(discovered []*regmap.Register) {
	own := cmp.Or(d.options.own, new(registerSet))
	if d.registerSet = own; len(discovered) > 0 {
		discovered = slices.DeleteFunc(discovered, func(r *regmap.Register) bool { return own.byPath[r.Path] != nil })
		for _, r := range discovered {
			if r.Info != "" && slices.ContainsFunc(own.registers, func(other *regmap.Register) bool { return other.Info == r.Info }) {
				r.Info = ""
			}
		}
		d.registerSet = newRegisterSet(append(discovered, own.registers...))
	}
	d.plan = newPlan(d.registers, d.options.MaxRegisters, d.options.MaxGap)
	clear(d.functions)
	clear(d.storedWrites)
}
