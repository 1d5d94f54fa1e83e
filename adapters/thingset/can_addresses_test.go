package thingset

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// markedBatteries report, five times a second, an array that tells them apart.
func markedBatteries(bus *simulator.Bus) *simulator.Bus {
	for i, battery := range bus.Batteries {
		battery.SetArray(curve, []float64{float64(i + 1)})
		battery.SetMembers(curve, "Device/rReadCount")
		battery.SetNumber("_Reporting/mLive/sPeriod_ms", 200)
	}
	return bus
}

// setUntilDone sets a point, whatever befalls the first tries.
func setUntilDone(t *testing.T, rig *bridgetest.Rig, path, value string) {
	testkit.WaitFor(t, "the set of "+path, func() bool { return rig.Set(path, value).Err == nil })
}

func onlyValueOf(t *testing.T, rig *bridgetest.Rig, path, want string) {
	t.Helper()
	values := slices.Compact(slices.DeleteFunc(rig.Values(path), func(value string) bool { return value == "null" }))
	testkit.Equal(t, "values of "+path, strings.Join(values, " "), want)
}

func TestWhenTwoNodesSwapNothingGoesToTheWrongOne(t *testing.T) {
	for _, device := range []struct{ keys, prefix string }{{onlyFirstNode, ""}, {"options: {node: 1}", ""}, {"", firstID + "/"}} {
		for _, heard := range []string{"claims heard", "claims missed"} {
			runCase(t, device.keys+" "+heard, func(t *testing.T) {
				bus := markedBatteries(simulator.NewBatteryBus())
				rig := startOnBus(t, bus, "publish: all, "+device.keys).WaitOnline()
				for round, value := range []string{"11", "12"} {
					rig.WaitReadings(device.prefix+curve, 2)
					if heard == "claims missed" { // for no longer than it takes
						bus.Filter(func(string) bool { return false })
					}
					bus.Swap(bus.Node(0), bus.Node(1))
					<-time.After(501 * time.Millisecond)
					bus.Filter(nil)
					<-time.After(time.Duration(round) * 300 * time.Millisecond) // first a set comes first, then a report
					setUntilDone(t, rig, device.prefix+capacity, value)
					testkit.Equal(t, "capacities", fmt.Sprint(bus.Batteries[0].Number(capacity), bus.Batteries[1].Number(capacity)), value+" 100")
				}
				rig.WaitReadings(device.prefix+curve, 2)
				if onlyValueOf(t, rig, device.prefix+curve, "[1]"); device.prefix != "" {
					onlyValueOf(t, rig, secondID+"/"+curve, "[2]")
				}
			})
		}
	}
}

func TestANodeIsNotReplacedByTheNextAtItsAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := markedBatteries(simulator.NewBatteryBus())
		rig := startOnBus(t, bus, "options: {node: 1}").WaitOnline()
		bus.Node(0).SwitchOff()
		bus.Node(1).Start(1)
		rig.WaitOffline("the node does not answer")
		rig.Set(capacity, "11").Fails(point.CodeOffline)
		bus.Node(0).Start(1) // it is taken, so the node picks another
		rig.WaitOnline().Set(capacity, "11").Is("11")
		testkit.Equal(t, "the other's capacity", bus.Batteries[1].Number(capacity), 100)
		onlyValueOf(t, rig, curve, "[1]")
	})
}

func TestARestartedNodeIsReadAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := markedBatteries(simulator.NewBatteryBus())
		rig := startOnBus(t, bus, "access: admin, publish: all, "+onlyFirstNode).WaitOnline()
		testkit.Equal(t, "acknowledged", *rig.Call("Device/xReset", "").OK().Acknowledged, false)
		rig.WaitEvent(point.EventLink, "the node restarted")
		rig.WaitOnline()

		bus.Node(0).SwitchOff()
		markedBatteries(bus)
		bus.Batteries[0].AddCounter("Device", "rNew") // new firmware, with other ids
		bus.Node(0).Start(1)
		rig.Point("Device/rNew")
		rig.WaitReadings(curve, 5)
		onlyValueOf(t, rig, curve, "[1]")

		// A newcomer that asks for the node's address restarts nothing.
		events := len(rig.Events(point.EventLink))
		bus.Node(1).Start(1)
		rig.WaitReadings(curve, 10)
		testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), events)
	})
}

func TestTwoNodesWithOneAddressGetNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		bus.AddBattery(firstID, 1)
		bus.Batteries[0].StopReports()
		rig := startOnBus(t, bus, onlyFirstNode).WaitOnline()
		<-time.After(time.Second)
		bus.AddBattery(secondID, 1)
		for range 10 {
			testkit.Equal(t, "the call failed", rig.Call("Device/xStoreData", "").Err != nil, true)
			<-time.After(2 * time.Second)
		}
		rig.WaitOffline("two nodes have the address 1")
		testkit.Equal(t, "calls", bus.FirstNode().Calls(), 0)
		bus.Node(1).Start(1)
		rig.WaitOnline().Call("Device/xStoreData", "").OK()
	})
}
