package thingset

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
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

var busSeeds = flag.Int("can.seeds", 1, "how many troubled CAN buses to try")

func TestNothingGoesToTheWrongNodeOnATroubledBus(t *testing.T) {
	for seed := range uint64(*busSeeds) {
		runCase(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			bus, random, losses := simulator.NewBatteryBus(), rand.New(rand.NewPCG(seed, 1)), rand.New(rand.NewPCG(seed, 2))
			bus.AddBattery("5EED00B0A7000003", 3)
			ids := []string{firstID, secondID, "5EED00B0A7000003"}
			rig := startOnBus(t, markedBatteries(bus), "poll: 2s, publish: all").WaitOnline()
			for range 60 {
				node, other := random.IntN(3), random.IntN(3)
				switch random.IntN(6) {
				case 0:
					bus.Node(node).Start(uint8(1 + other))
				case 1:
					bus.Swap(bus.Node(node), bus.Node((node+1)%3))
				case 2:
					share := []float64{0, 0, 0.02, 0.3, 1}[random.IntN(5)]
					bus.Filter(func(string) bool { return losses.Float64() >= share })
				default: // each node is only ever given its own number
					rig.Submit(point.VerbSet, ids[node]+"/"+capacity, fmt.Sprint(node+1))
				}
				<-time.After(time.Duration(random.IntN(700)) * time.Millisecond)
				for i, battery := range bus.Batteries {
					if held := battery.Number(capacity); held != 100 && held != float64(i+1) {
						t.Fatalf("node %d has taken a set for node %v", i+1, held)
					}
				}
			}
			bus.Filter(nil)
			for i, id := range ids {
				setUntilDone(t, rig, id+"/"+capacity, fmt.Sprint(i+1))
				onlyValueOf(t, rig, id+"/"+curve, fmt.Sprintf("[%d]", i+1))
			}
		})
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

func TestASecondNodeAtAnAddressIsNoticedBetweenFastPolls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		bus.AddBattery(firstID, 1)
		bus.Batteries[0].StopReports()
		rig := startOnBus(t, bus, "poll: 300ms, "+onlyFirstNode).WaitOnline()
		<-time.After(time.Second)
		bus.AddBattery(secondID, 1)
		<-time.After(time.Second)
		rig.Set(capacity, "11").Fails(point.CodeOffline, "two nodes have the address 1")
		testkit.Equal(t, "the other's capacity", bus.Batteries[1].Number(capacity), 100)
	})
}

func TestTwoNodesWithOneEUIGetNothing(t *testing.T) {
	for _, device := range []struct{ keys, prefix string }{{onlyFirstNode, ""}, {"", firstID + "/"}} {
		runCase(t, device.keys, func(t *testing.T) {
			bus := simulator.NewBus()
			bus.AddBattery(firstID, 1)
			rig := startOnBus(t, bus, device.keys).WaitOnline()
			twin := bus.AddBattery(firstID, 2)
			rig.WaitOffline("the nodes at the addresses 1 and 2 have the same EUI-64")
			for range 10 {
				<-time.After(2 * time.Second)
				testkit.Equal(t, "the set failed", rig.Set(device.prefix+capacity, "11").Err != nil, true)
			}
			twin.SwitchOff()
			setUntilDone(t, rig, device.prefix+capacity, "11")
			testkit.Equal(t, "capacities", fmt.Sprint(bus.Batteries[0].Number(capacity), bus.Batteries[1].Number(capacity)), "11 100")
		})
	}
}

func TestASilentNodeWithTheSameEUIIsFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		bus.AddBattery(firstID, 1)
		bus.AddBattery(firstID, 253)
		bus.Batteries[1].StopReports()
		socket := bridgetest.NewSocket(t, sim.Device{Serve: bus.Serve})
		_, err := searchCAN(t.Context(), point.Search{Dial: func(context.Context) (io.ReadWriteCloser, error) { return socket.Dial(0) }})
		testkit.Contains(t, fmt.Sprint(err), "1 and 253 have the same EUI-64")
		startOnBus(t, bus, onlyFirstNode).WaitOffline("1 and 253 have the same EUI-64")
		testkit.Equal(t, "requests", bus.Batteries[0].Requests(), 0)
	})
}

func TestAStartingNodeIsNotAskedForItsClaim(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus, rig, _ := quietBattery(t, "")
		bus.Node(0).ClaimsWhileStarting = true
		<-time.After(time.Second)
		bus.Node(0).SwitchOff()
		bus.Batteries[0].AddCounter("Device", "rNew") // new firmware, with other ids
		bus.Node(0).Start(1)
		<-time.After(300 * time.Millisecond)
		rig.Submit(point.VerbSet, capacity, "11")
		rig.WaitEvent(point.EventLink, "the node restarted")
		rig.Point("Device/rNew")
	})
}
