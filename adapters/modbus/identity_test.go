package modbus

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// layOut gives the unit a chain with an inverter and its controls, behind a model of the vendor's own.
func (b *bench) layOut(serialNumber string, vendorLength int, watts uint16) (controls int) {
	chain := simulator.NewChain(b.Unit, 40000)
	chain.AddCommon("Roof", serialNumber)
	chain.Add(64001, vendorLength, 0)
	b.Put(holding, chain.Add(101, 50, 1)+14, watts, 0)
	return chain.Add(123, 24, 0)
}

func TestASwappedUnitGetsNoWrite(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.layOut("A-1", 0, 100)
		rig := b.quiet("serial_number: a-1,", "")
		rig.Set("controls/WMaxLimPct", "40").Is("40")
		pass(5 * time.Second)
		b.layOut("B-2", 0, 100)
		rig.Set("controls/WMaxLimPct", "50").Fails(point.CodeOffline)
		rig.WaitOffline("B-2")
		rig.Stop()

		b.Put(holding, 0, 7, 0)
		rig = b.quiet("serial_number: '7',", holdingRows("name: sn, address: 0, type: uint16, info: serial_number", "name: go, address: 1, type: uint16, action: true, value: 1"))
		b.Remove(holding, 0)
		rig.Call("go", "").Fails(point.CodeOffline)
		testkit.Equal(t, "writes", b.Writes(), 1)
	})
}

func TestAPollNoticesASwappedSunSpecUnit(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.layOut("A-1", 0, 100)
		rig := b.start("poll: 20s, serial_number: A-1,", "")
		pass(30 * time.Second)
		b.layOut("B-2", 0, 200)
		pass(time.Minute)
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("inverter/W")), "[100]")
		testkit.Contains(t, rig.Health().Reason, "B-2")
	})
}

func TestAChainThatMovesGivesNoWrongValueAndTakesNoWrite(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.layOut("A-1", 0, 100)
		rig := b.quiet("", "")
		for i, meet := range []func(){
			func() { rig.Set("controls/WMaxLimPct", "50").Fails(point.CodeOffline, "moved") },
			func() { rig.Get("inverter/W").Fails(point.CodeOffline, "moved") },
			func() { rig.Get("").Fails(point.CodeOffline, "moved") },
		} {
			controls := b.layOut("A-1", 4*(i+1), 100)
			meet()
			pass(time.Minute)
			rig.Set("controls/WMaxLimPct", "40").Is("40")
			testkit.Equal(t, "the limit, and writes", fmt.Sprint(b.Get(holding, controls+5, 1), b.Writes()), fmt.Sprint("[40] ", i+1))
		}
		testkit.Equal(t, "values", fmt.Sprint(slices.Compact(rig.Values("inverter/W"))), "[100]")
	})
}

func TestOfTwoRowsForTheSerialNumberTheLaterCounts(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.layOut("A-1", 0, 100)
		b.Put(holding, 0, 7, 8)
		rig := b.start("poll: 5s, serial_number: '8',", "profile: sunspec, "+holdingRows("name: a, address: 0, type: uint16, info: serial_number", "name: b, address: 1, type: uint16, info: serial_number"))
		pass(time.Minute)
		rig.Set("controls/WMaxLimPct", "40").Is("40")
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}
