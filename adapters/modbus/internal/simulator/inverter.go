package simulator

import (
	"math"
	"slices"
	"time"
)

// Markers for "not implemented".
const (
	NoUnsigned = 0xFFFF
	NoSigned   = 0x8000
)

// Chain lays out SunSpec models in a unit.
type Chain struct {
	*Unit
	next int
}

// NewChain puts the marker at a base.
func NewChain(unit *Unit, base int) *Chain {
	unit.PutText(Holding, base, 2, "SunS")
	return &Chain{unit, base + 2}
}

// Add appends a model whose registers all hold one value, and returns the address of its id.
func (c *Chain) Add(id, length int, fill uint16) (address int) {
	address, c.next = c.next, c.next+2+length
	c.Put(Holding, address, uint16(id), uint16(length))
	c.Put(Holding, address+2, slices.Repeat([]uint16{fill}, length)...)
	c.Put(Holding, c.next, 0xFFFF, 0)
	return address
}

// AddCommon appends model 1.
func (c *Chain) AddCommon(model, serialNumber string) {
	at := c.Add(1, 66, 0)
	c.PutText(Holding, at+2, 16, "Simulated Solar").PutText(Holding, at+18, 16, model).PutText(Holding, at+42, 8, "1.4.2").PutText(Holding, at+50, 16, serialNumber)
}

// Inverter is a single-phase SunSpec inverter with two strings. At night it sends the
// marker for nearly everything, and 0 for its lifetime energy.
type Inverter struct {
	*Unit
	// IsNight says whether the sun is down.
	IsNight func() bool
	// The addresses of the models 101, 123 and 160.
	Measurements, Controls, Strings int

	started time.Time
}

func exponent(power int16) uint16 { return uint16(power) }

// NewInverter returns an inverter with five minutes of day and one of night.
func NewInverter() *Inverter {
	const day, night = 5 * time.Minute, time.Minute
	v := &Inverter{Unit: new(Unit), started: time.Now()}
	v.IsNight = func() bool { return time.Since(v.started)%(day+night) >= day }
	chain := NewChain(v.Unit, 40000)
	chain.AddCommon("Roof 3600", "SIM-00360042")
	chain.Add(64001, 7, 0) // a vendor's own
	v.Measurements, v.Controls, v.Strings = chain.Add(101, 50, NoUnsigned), chain.Add(123, 24, NoUnsigned), chain.Add(160, 68, NoUnsigned)
	v.Put(Holding, v.Controls+4, 1, 1000).Put(Holding, v.Controls+9, 0, NoSigned).Put(Holding, v.Controls+23, exponent(-1), NoSigned, NoSigned)
	v.Put(Holding, v.Strings+2, exponent(-2), exponent(-1), 0, NoSigned).Put(Holding, v.Strings+8, 3)
	for input := range 3 {
		at := v.Strings + 10 + 20*input
		v.PutText(Holding, at+1, 8, "").PutLong(Holding, at+12, 0).Put(Holding, at+16, NoSigned)
	}
	v.Before = v.before
	return v
}

func (v *Inverter) before(r Request) byte {
	if r.Values != nil && r.Address < 0xF000 && (r.Address < v.Controls+2 || r.Address+r.Count > v.Controls+23) {
		return NoAddress
	}
	m, seconds := v.Measurements, time.Since(v.started).Seconds()
	for _, signed := range []int{6, 13, 14, 15, 17, 18, 19, 20, 21, 22, 23, 26, 28, 30, 31, 32, 33, 34, 35, 36, 37} {
		v.Put(Holding, m+signed, NoSigned)
	}
	if v.IsNight() {
		v.Put(Holding, m+2, NoUnsigned, NoUnsigned).Put(Holding, m+10, NoUnsigned).Put(Holding, m+16, NoUnsigned)
		v.PutLong(Holding, m+24, 0).Put(Holding, m+26, 0).Put(Holding, m+38, NoUnsigned).PutLong(Holding, m+40, math.MaxUint32)
		v.Put(Holding, v.Strings+19, NoUnsigned, NoUnsigned, NoUnsigned).Put(Holding, v.Strings+39, NoUnsigned, NoUnsigned, NoUnsigned)
		return 0
	}
	watts, state := 2600+900*math.Sin(seconds/20), uint16(4)
	if controls := v.Get(Holding, v.Controls+5, 5); controls != nil && controls[4] == 1 && 3.6*float64(controls[0]) < watts {
		watts, state = 3.6*float64(controls[0]), 5
	}
	// As in some real inverters, the scale factor follows the load.
	if watts < 3000 {
		v.Put(Holding, m+14, uint16(10*watts), exponent(-1))
	} else {
		v.Put(Holding, m+14, uint16(watts), 0)
	}
	amperes := uint16(100 * watts / 230.4)
	v.Put(Holding, m+2, amperes, amperes).Put(Holding, m+6, exponent(-2)).Put(Holding, m+10, 2304).Put(Holding, m+13, exponent(-1))
	v.Put(Holding, m+16, 5001, exponent(-2)).PutLong(Holding, m+24, 8_412_000+uint32(seconds*0.7)).Put(Holding, m+26, 0)
	v.Put(Holding, m+33, 412).Put(Holding, m+37, exponent(-1), state).PutLong(Holding, m+40, 0)
	for _, input := range []int{19, 39} {
		v.Put(Holding, v.Strings+input, uint16(100*watts/2/385), 3850, uint16(watts/2))
	}
	return 0
}
