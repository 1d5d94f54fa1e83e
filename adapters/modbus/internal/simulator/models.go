package simulator

import (
	"math"
	"sync/atomic"
	"time"

	"edgebridge/internal/sim"
)

// Every model has three registers beyond its map, with which it can be tried out.
const (
	readsAddress      = 0xF000
	brightnessAddress = 0xF010
	blinkAddress      = 0xF020

	extraRows = "{name: reads, table: input, address: 0xF000, type: uint32, category: diagnostic}, " +
		"{name: brightness, table: holding, address: 0xF010, type: uint16, scale: 0.1, unit: '%', writable: true, max: 100}, " +
		"{name: blink, table: holding, address: 0xF020, type: uint16, action: true, value: 1}"
)

// Models returns the simulated devices, the default first.
func Models() []sim.Model {
	tour := func(reading string) sim.Tour {
		return sim.Tour{Reading: reading, Counter: "reads", Setting: "brightness", Values: [2]string{"37.5", "62.5"}, Action: "blink", AdminAction: "_device/read"}
	}
	return []sim.Model{
		{Variant: "inverter", DemoName: "inverter", Tour: tour("inverter/W"), New: newInverterDevice},
		{Variant: "meter", DemoName: "meter", Tour: tour("power/total"), New: newMeterDevice},
		{Variant: "bus", DemoName: "heatpump", Tour: tour("flow"), New: newBusDevice},
	}
}

// newDevice adds the extra registers to unit 1 of a line. breakable is a path and its address.
func newDevice(line *Line, options, breakable string, table, address int) sim.Device {
	unit := line.Units[1].PutLong(Input, readsAddress, 0).Put(Holding, brightnessAddress, 800).Put(Holding, blinkAddress, 0)
	var reads, blinks atomic.Uint32
	var refuseNext, broken atomic.Bool
	own := unit.Before
	unit.Before = func(r Request) byte {
		if broken.Load() && r.Covers(table, address) {
			return NoAddress
		} else if r.Covers(Input, readsAddress) {
			unit.PutLong(Input, readsAddress, reads.Add(1))
		}
		return own(r)
	}
	unit.After = func(r Request) byte {
		if r.Covers(Holding, blinkAddress) {
			blinks.Add(1)
			unit.Put(Holding, blinkAddress, 0)
		} else if refuseNext.Swap(false) {
			return Failure
		}
		return 0
	}
	return sim.Device{
		Serve: line.Serve, Changes: unit.Writes,
		Options: func(map[string]int) string { return options },
		Calls:   func() int { return int(blinks.Load()) },
		Habits: sim.Habits{
			RefuseButApply: func() (path, input string) { refuseNext.Store(true); return "brightness", "12.5" },
			BreakObject:    func() string { broken.Store(true); return breakable },
		},
	}
}

func newInverterDevice() sim.Device {
	line := &Line{Units: map[byte]*Unit{1: NewInverter().Unit}, Gateway: true}
	const fan = "{name: fan, table: input, address: 0xF030, type: uint16, unit: rpm}, "
	line.Units[1].Put(Input, 0xF030, 1450)
	return newDevice(line, "{profile: sunspec, registers: ["+fan+extraRows+"]}", "fan", Input, 0xF030)
}

// NewMeter returns a three-phase meter with the habits of an SDM630: whole floats only,
// at most 80 registers, and function 16 for writes.
func NewMeter() *Unit {
	unit, started := new(Unit), time.Now()
	for _, run := range [][2]int{{0, 0x58}, {0xC8, 0xD0}, {0xE0, 0xF6}, {0x156, 0x166}} {
		for address := run[0]; address < run[1]; address += 2 {
			unit.PutFloat(Input, address, float64(address)/100)
		}
	}
	unit.PutFloat(Input, 0x46, 49.98).PutFloat(Holding, 0x12, 0).PutFloat(Holding, 0x14, 1).PutFloat(Holding, 0x1C, 2).PutLong(Holding, 0xFC00, 21004711)
	unit.Before = func(r Request) byte {
		switch {
		case r.Address >= readsAddress && r.Address < 0xFC00:
			return 0
		case r.Function == 6:
			return NoFunction
		case r.Address%2 != 0 || r.Count%2 != 0 || r.Count > 80:
			return NoAddress
		}
		seconds, total := time.Since(started).Seconds(), 0.0
		for phase := range 3 {
			watts := math.Round(700 + 400*math.Sin(seconds/15+float64(phase)))
			total += watts
			unit.PutFloat(Input, 2*phase, 230.2+float64(phase)).PutFloat(Input, 6+2*phase, math.Round(watts/2.3)/100).PutFloat(Input, 0x0C+2*phase, watts)
		}
		unit.PutFloat(Input, 0x34, total).PutFloat(Input, 0x48, 5120+math.Floor(seconds/17)/100)
		return 0
	}
	return unit
}

func newMeterDevice() sim.Device {
	return newDevice(&Line{Units: map[byte]*Unit{1: NewMeter()}}, "{profile: sdm630, registers: ["+extraRows+"]}", "current/l2", Input, 8)
}

// newBusDevice is an RS-485 bus behind an adapter that echoes and splits. Unit 1 is a
// heat pump that refuses reads over a gap and takes only function 16. Unit 2 is a
// meter whose replies are now and then late, lost or doubled.
func newBusDevice() sim.Device {
	pump, started := new(Unit), time.Now()
	pump.Put(Input, 0x10, 352, 298, 2).Put(Input, 0x14, 0xFFE2).PutText(Input, 0x20, 6, "HP-2207731")
	pump.Before = func(r Request) byte {
		if r.Function == 6 {
			return NoFunction
		}
		pump.Put(Input, 0x10, uint16(352+30*math.Sin(time.Since(started).Seconds()/10)))
		return 0
	}
	var meterRequests atomic.Uint32
	line := &Line{Units: map[byte]*Unit{1: pump, 2: NewMeter()}, RTU: true, Echo: true, Fate: func(r Request) Fate {
		fate := Fate{Piece: 5}
		if r.Unit == 2 {
			n := meterRequests.Add(1)
			fate.LoseReply, fate.Double = n%31 == 0, n%17 == 0
			if n%43 == 0 {
				fate.Delay = 3 * time.Second
			}
		}
		return fate
	}}
	const rows = "{name: flow, table: input, address: 0x10, type: int16, scale: 0.1, unit: °C}, " +
		"{name: return, table: input, address: 0x11, type: int16, scale: 0.1, unit: °C}, " +
		"{name: mode, table: input, address: 0x12, type: uint16, enum: {0: standby, 1: hot water, 2: heating}}, " +
		"{name: outside, table: input, address: 0x14, type: int16, scale: 0.1, unit: °C}, " +
		"{name: serial, table: input, address: 0x20, type: string, length: 6, info: serial_number, every: 1h}, "
	return newDevice(line, "{framing: rtu, max_gap: 4, registers: ["+rows+extraRows+"]}", "return", Input, 0x11)
}
