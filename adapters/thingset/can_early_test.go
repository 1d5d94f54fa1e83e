package thingset

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// earlyNode is at address 20. It answers text as the vendor's library did, and binary
// requests from a table in hex. Like the firmware it does not clear its buffer, and like
// the library it takes the path to end at the first blank in there.
func earlyNode(t *testing.T, version string, binary map[string]string, otherwise string) *simulator.BusNode {
	recording, buffer := recorded(t, version), make([]byte, 600)
	copy(buffer, `=conf {"BatTarget_V":14.1}`)
	node := &simulator.BusNode{Address: 20, Answer: func(request string) string {
		if copy(buffer, request); request[0] < ' ' {
			return string(fixture.Unhex(cmp.Or(binary[fmt.Sprintf("%x", request)], otherwise)))
		}
		path, _, _ := strings.Cut(string(buffer), " ")
		return cmp.Or(recording.answers[strings.TrimSpace(path+request[min(len(path), len(request)):])], recording.otherwise)
	}}
	if version != "0.5" {
		node.Channel = 0x1ada
	}
	return node
}

func TestV05OnCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		bus.Add(earlyNode(t, "0.5", map[string]string{fmt.Sprintf("051681%x", fixture.CBOR("Bat/rVoltage_V")): "851831"}, "a4"))
		rig := startOnBus(t, bus, "options: {node: 20, can_version: v0.5}").WaitOnline()
		wantValues(rig, map[string]string{"Bat/rVoltage_V": "12.9", "cNodeID": `"C0FFEE0012345678"`})
		bus.Say("T1E0099145FA41633333", "T1E0031155FA40000000", "T1E0031145FA41633333")
		rig.WaitValue("Bat/rVoltage_V", "14.2")
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("Bat/rVoltage_V")), "[12.9 14.2]")
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 1)
		rig.Call("Device/xAdd", "[2,3]").Is("5")

		bus.Say("T1300FF1485EED00B0A7000001")
		rig.WaitOffline("a v0.6 node has claimed the address 20")
	})
}

func TestV03OnCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		names, _ := strings.CutPrefix(recorded(t, "0.3").answers["?output/"], ":85 Content. ")
		listed := strings.Split(strings.Trim(names, `["]`), `","`)
		ids := make([]int, len(listed))
		for i := range ids {
			ids[i] = 0x71 + i - slices.Index(listed, "Bat_V")
		}
		bus := simulator.NewBus()
		bus.Add(earlyNode(t, "0.3", map[string]string{
			"011870f7": fmt.Sprintf("85%x", fixture.CBOR(ids)), "01187080": fmt.Sprintf("85%x", fixture.CBOR(listed)), "011871f7": "8580",
		}, "a0"))
		time.AfterFunc(time.Second, func() { bus.Say("T1F0071145FA41600000") })
		rig := startOnBus(t, bus, "options: {can_version: v0.3, password: "+strings.Repeat("x", 100)+"}").WaitOnline()
		bus.Say("T1F0071145FA41700000")
		rig.WaitValue("20/output/Bat_V", "15")
		rig.WaitEvent(point.EventLog, "longer than the 100 bytes")
	})
}

func TestANodeWithNamesButNoIDsIsPolledAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		node := bus.Add(earlyNode(t, "0.4", nil, "a0"))
		rig := startOnBus(t, bus, "poll: 5s, options: {node: 20, can_version: v0.4}").WaitOnline()
		rig.WaitEvent(point.EventLog, "does not tell its ids")
		testkit.Equal(t, "version", rig.Snapshot().Info["protocol_version"], "v0.4")

		// By id, an item would escape the rules for its name.
		node.SwitchOff()
		for range 30 {
			bus.Say("T1F0071145FA41633333")
			<-time.After(time.Second)
		}
		rig.WaitOffline("does not answer requests")
		testkit.Equal(t, "has a point by id", rig.HasPoint("0x71"), false)
	})
}

// publish repeats lines every second until the test ends, or the function returned is called.
func publish(t *testing.T, bus *simulator.Bus, lines ...string) (stop func()) {
	var stopped atomic.Bool
	done := make(chan struct{})
	t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		for ; t.Context().Err() == nil && !stopped.Load(); <-time.After(time.Second) {
			bus.Say(lines...)
		}
	}()
	return func() { stopped.Store(true) }
}

func TestV02OnCANIsMirroredByID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		var sent atomic.Int64
		bus.Filter(func(line string) bool {
			if !strings.HasPrefix(line, "T1B") {
				sent.Add(1)
			}
			return true
		})
		stop := publish(t, bus, "T1B00700A51E41633333", "T1B40010B13D", "T1B00720A5070000002B", "T1B00730A8800C0968656C6C6F", "T1B00730A5C12D796F75")
		rig := startOnBus(t, bus, "options: {can_version: v0.2}").WaitOnline()
		wantValues(rig, map[string]string{"10/0x70": "14.2", "11/0x4001": "true", "10/0x72": "-42", "10/0x73": `"hello-you"`})
		rig.Get("10/0x70").Fails(point.CodeUnsupported, "only publishes")
		bus.Say("T1B00720A51E3FC00000")
		testkit.WaitFor(t, "a fraction", func() bool { return slices.Contains(rig.Values("10/0x72"), "1.5") })
		stop()
		rig.WaitOffline("")
		rig.WaitValue("10/0x70", "null")
		testkit.Equal(t, "frames sent", sent.Load(), 0)
	})
}

func TestANodeWithoutISOTPIsMirroredByIDUntilItAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		publish(t, bus, "T1E0031145FA41633333")
		rig := startOnBus(t, bus, "options: {node: 20, can_version: v0.5}").WaitOnline()
		rig.WaitValue("0x31", "14.2")
		testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], 0)
		bus.Add(earlyNode(t, "0.5", nil, "a4"))
		<-time.After(askAgainEvery)
		rig.Point("Bat/rVoltage_V")
		testkit.Equal(t, "has a point by id", rig.HasPoint("0x31"), false)
	})
}

func TestTheWrongVersionOnCANIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		publish(t, bus, "T1B00700A51E41633333", "T1F0071145FA41633333")
		startOnBus(t, bus, "").WaitOffline("check options.can_version")
		startOnBus(t, bus, "options: {node: 20, can_version: v0.2}").WaitOffline("not in the format of v0.2")
	})
}

func TestNodesOfTwoVersionsShareOneStick(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBatteryBus()
		bus.Add(earlyNode(t, "0.5", map[string]string{fmt.Sprintf("051681%x", fixture.CBOR("Bat/rVoltage_V")): "851831"}, "a4"))
		publish(t, bus, "T1E0031145FA41633333")
		rig := startOnBus(t, bus, "timeout: 2s, "+onlyFirstNode).WaitOnline()
		const same = "protocol: thingset, link: '" + stickLink + "', poll: 1h, "
		loaded, err := config.Load(config.Sources{Text: "devices: [{name: dev, " + same + onlyFirstNode + "}, " +
			"{name: solar, " + same + "options: {node: 20, can_version: v0.5}}, {name: twice, " + same + "options: {node: 1}}]"}, []point.Protocol{Protocol()})
		testkit.Must(t, err)
		rig.Bridge.Apply(loaded.Devices)
		rig.WaitValue("Bat/rVoltage_V", "14.2")
		rig.WaitReadings("Meas/rSOC_pct", 2)
		testkit.Equal(t, "the battery's item with that id", fmt.Sprint(rig.Values("Meas/rShuntTemp_degC")), "[null]")
		testkit.Contains(t, rig.Bridge.Health()[2].Reason, "already mirrored by the device dev")
		testkit.Equal(t, "the battery's reconnects", rig.Health().Reconnects, 0)
	})
}

func TestTheIDsOfANodeAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBus()
		var lines []string
		for id := range maxIDs + 5 {
			lines = append(lines, fmt.Sprintf("T1B%04X0A13D", id))
		}
		time.AfterFunc(time.Second, func() { bus.Say(strings.Join(lines, "\r")) })
		rig := startOnBus(t, bus, "options: {node: 10, can_version: v0.2}").WaitOnline()
		rig.Point(fmt.Sprintf("0x%X", maxIDs-1))
		synctest.Wait()
		testkit.Equal(t, "points and readings without one", fmt.Sprint(len(rig.Snapshot().Points), rig.Drops.Count(drop.UnknownPoint)), fmt.Sprint(maxIDs, 5))
	})
}
