package thingset

import (
	"cmp"
	"context"
	"fmt"
	"io"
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
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const (
	stickLink         = "slcan:/dev/never-opened"
	firstID, secondID = simulator.NodeID, simulator.SecondNodeID
	onlyFirstNode     = "options: {node: " + firstID + "}"
	capacity          = "Conf/sNominalCapacity_Ah"
)

// startOnBus runs the adapter without polls, unless the keys ask for them.
func startOnBus(t *testing.T, bus *simulator.Bus, keys string) *bridgetest.Rig {
	return startOnStick(t, bridgetest.NewSocket(t, sim.Device{Serve: bus.Serve}).Dial, keys)
}

func startOnStick(t *testing.T, dial func(int) (io.ReadWriteCloser, error), keys string) *bridgetest.Rig {
	if !strings.Contains(keys, "poll:") {
		keys = "poll: 1h, " + keys
	}
	return bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Link: stickLink, Dial: dial, Keys: keys})
}

// quietBattery is a bus with one battery at address 1 that sends no reports, and the
// ids of three of its measurements in hex.
func quietBattery(t *testing.T, keys string) (bus *simulator.Bus, rig *bridgetest.Rig, ids *strings.Replacer) {
	bus = simulator.NewBus()
	bus.AddBattery(firstID, 1)
	bus.Batteries[0].StopReports()
	id := func(path string) string { return fmt.Sprintf("%02X", bus.Batteries[0].IDOf(path)) }
	ids = strings.NewReplacer("vv", id("Meas/rPackVoltage_V"), "ii", id("Meas/rPackCurrent_A"), "ss", id("Meas/rSOC_pct"), "mm", id("mLive"))
	return bus, startOnBus(t, bus, keys+onlyFirstNode).WaitOnline(), ids
}

// frames turns "id data" into lines.
func frames(ids *strings.Replacer, specs ...string) (lines []string) {
	for _, spec := range specs {
		id, data, _ := strings.Cut(ids.Replace(spec), " ")
		data = strings.ReplaceAll(data, " ", "")
		lines = append(lines, fmt.Sprintf("T%s%d%s", id, len(data)/2, data))
	}
	return lines
}

func pathsOf(rig *bridgetest.Rig) (paths []string) {
	for _, p := range rig.Snapshot().Points {
		paths = append(paths, fmt.Sprint(p.Path, " ", p.Type, " ", p.Unit, " ", p.Writable, " ", p.Label))
	}
	return paths
}

func TestANodeOnCANHasThePointsThatItHasOnAUART(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		uart := startOn(t, simulator.NewBatteryManager(firstID).InBinary(framingEscaped).Serve, "poll: 1h, options: {mode: binary}").WaitOnline()
		for _, node := range []string{"5e:ed:00:b0:a7:00:00:01", "1", "0x01"} {
			rig := startOnBus(t, simulator.NewBatteryBus(), "options: {node: '"+node+"'}").WaitOnline()
			testkit.Equal(t, "points", strings.Join(pathsOf(rig), "\n"), strings.Join(pathsOf(uart), "\n"))
			testkit.Equal(t, "info", fmt.Sprint(rig.Snapshot().Info), fmt.Sprint(uart.Snapshot().Info))
		}
	})
}

var wholeReport = []string{"1D000001 1F 18 mm A3 18 vv FA 42", "1D001101 54 3D 71 18 ii FA C0 48", "1D001201 F5 C3 18 ss FA 42 AF 00", "1D002301 00"}

func TestReportsOnCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus, rig, ids := quietBattery(t, "")
		<-time.After(time.Minute)
		bus.Say(frames(ids, wholeReport...)...)
		wantValues(rig, map[string]string{"Meas/rPackVoltage_V": "53.06", "Meas/rPackCurrent_A": "-3.14", "Meas/rSOC_pct": "87.5"})
		bus.Say(frames(ids, "1E00ss01 FA 42 A0 00 00", "0E00vv01 FA 41 63 33 33 EA 5F", "1D007001 1F 18 mm A1 18 ii 02 00")...)
		wantValues(rig, map[string]string{"Meas/rPackVoltage_V": "14.2", "Meas/rPackCurrent_A": "2", "Meas/rSOC_pct": "80"})
		text := fmt.Sprintf("%X", `#Meas/rSOC_pct 7`)
		bus.Say(frames(ids, "1D008001 "+text[:16], "1D00A101 "+text[16:])...)
		rig.WaitValue("Meas/rSOC_pct", "7")
		testkit.Equal(t, "faults", fmt.Sprint(rig.Health().Faults[point.FaultFraming], rig.Health().Faults[point.FaultDecode]), "0 0")
	})
}

func TestBadInputOnCANYieldsNoValue(t *testing.T) {
	endless := []string{"1D000001 1F 18 mm A2 18 ss 01 18"}
	for i := 1; i < 2000; i++ {
		endless = append(endless, fmt.Sprintf("1D001%X01 0000000000000000", i%16))
	}
	for name, c := range map[string]struct {
		frames          []string
		framing, decode uint64
	}{
		"a missing piece":       {frames: slices.Delete(slices.Clone(wholeReport), 2, 3), framing: 1},
		"no first piece":        {frames: wholeReport[1:], framing: 1},
		"a report given up":     {frames: wholeReport[:3], framing: 1},
		"a doubled piece":       {frames: slices.Insert(slices.Clone(wholeReport), 1, wholeReport[1]), framing: 1},
		"an endless report":     {frames: endless, framing: 1},
		"cut CBOR":              {frames: []string{"1D003001 1F 18 mm A2 18 ss 01"}, decode: 1},
		"a cut item":            {frames: []string{"1E00ss01 FA 42 A0", "1E00ss01 "}, decode: 2},
		"a response not wanted": {frames: []string{"18000001 1F FF 85 F6 00 00 00 00", "18000001 03 85 F6 01", "1D003001 "}},
		"other protocols":       {frames: []string{"18FEF101 01", "09F80101 01", "1DEFFF01 01", "1F00ss01 01", "1A00ss01 01", "1E00ss02 01", "1E00ss00 01"}},
	} {
		runCase(t, name, func(t *testing.T) {
			bus, rig, ids := quietBattery(t, "")
			before := len(rig.Readings("Meas/rSOC_pct"))
			bus.Say("t1232ABCD", "R1E007C018")
			for lines := range slices.Chunk(frames(ids, c.frames...), 500) {
				bus.Say(strings.Join(lines, "\r"))
			}
			bus.Say(frames(ids, "1D007001 1F 18 mm A1 18 ii 02")...)
			rig.WaitValue("Meas/rPackCurrent_A", "2")
			testkit.Equal(t, "readings", len(rig.Readings("Meas/rSOC_pct")), before)
			testkit.Equal(t, "framing faults", rig.Health().Faults[point.FaultFraming], c.framing)
			testkit.Equal(t, "decode faults", rig.Health().Faults[point.FaultDecode], c.decode)
		})
	}
}

func TestReportsThatNoClaimVouchesForAreBoundedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const sent = 3000
		bus, rig, ids := quietBattery(t, "")
		<-time.After(time.Second)
		bus.Node(0).SwitchOff()
		bus.Say(strings.Join(slices.Repeat(frames(ids, "1E00ss01 07"), sent), "\r"))
		<-time.After(3 * time.Second)
		testkit.Equal(t, "dropped at once", rig.Drops.Count(drop.UnknownPoint), sent-2048)
		rig.Stop()
		testkit.Equal(t, "dropped in all", rig.Drops.Count(drop.UnknownPoint), sent)
		testkit.Equal(t, "published", slices.Contains(rig.Values("Meas/rSOC_pct"), "7"), false)
	})
}

// answerWith lets a test be the node's ISO-TP: respond gets the data of each frame that is sent to it.
func answerWith(bus *simulator.Bus, respond func(data string)) (stop func()) {
	requests, done := make(chan string, 100), make(chan struct{})
	bus.Filter(func(line string) bool {
		data, isRequest := strings.CutPrefix(line, "T18000100")
		if isRequest {
			requests <- data[1:]
		}
		return !isRequest
	})
	go func() {
		defer close(done)
		for data := range requests {
			respond(data)
		}
	}()
	return func() {
		bus.Filter(nil)
		close(requests)
		<-done
	}
}

func TestTransfersOnCAN(t *testing.T) {
	const first, second, last = "18000001 10 12 85 F6 6F 30 31 32", "18000001 21 33 34 35 36 37 38 39", "18000001 22 41 42 43 44 45"
	for name, c := range map[string]struct {
		// first answers the request, and rest our flow control, with a pause before each frame.
		first  string
		rest   []string
		pause  time.Duration
		flow   string
		faults uint64
	}{
		"slow, but moving":   {first: first, rest: []string{second, last}, pause: 900 * time.Millisecond, flow: "300000"},
		"stopping half way":  {first: first, rest: []string{second}, flow: "300000", faults: 1},
		"with a frame lost":  {first: first, rest: []string{last}, flow: "300000", faults: 1},
		"of more than 4,095": {first: "18000001 10 00 00 00 10 00 85 F6", rest: []string{second}, flow: "320000", faults: 1},
	} {
		runCase(t, name, func(t *testing.T) {
			bus, rig, ids := quietBattery(t, "")
			var flow string
			stop := answerWith(bus, func(data string) {
				switch data[0] {
				case '1':
					bus.Say(frames(ids, "18000001 31 00 00")...)
					<-time.After(c.pause)
					bus.Say(frames(ids, "18000001 30 00 00")...)
				case '3':
					flow = data
					for _, frame := range c.rest {
						<-time.After(c.pause)
						bus.Say(frames(ids, frame)...)
					}
				case '2':
					if strings.HasPrefix(data, "22") {
						bus.Say(frames(ids, c.first)...)
					}
				}
			})
			result := rig.Get(deviceLabel)
			stop()
			if testkit.Equal(t, "flow control", flow, c.flow); c.faults == 0 {
				result.Is(`"0123456789ABCDE"`)
			} else {
				result.Fails(point.CodeTimeout)
				testkit.Equal(t, "values", fmt.Sprint(rig.Values(deviceLabel)), `["house bank"]`)
			}
			testkit.Equal(t, "framing faults", rig.Health().Faults[point.FaultFraming], c.faults)
			rig.Get(deviceLabel).Is(`"house bank"`)
		})
	}
}

func TestALongRequestKeepsToTheNodesFlowControl(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus, rig, ids := quietBattery(t, "")
		long := `"` + strings.Repeat("x", 250) + `"`
		rig.Set(deviceLabel, long).Is(long)
		rig.Set(deviceLabel, strings.Repeat("x", 280)).Fails(point.CodeInvalidValue, "280 bytes")

		var arrivals []time.Duration
		var began time.Time
		rig.Get(deviceLabel).OK()
		stop := answerWith(bus, func(data string) {
			if data[0] == '1' && began.IsZero() {
				began = time.Now()
				bus.Say(frames(ids, "18000001 30 02 14")...)
			} else if arrivals = append(arrivals, time.Since(began)); len(arrivals) == 2 {
				<-time.After(500 * time.Millisecond)
				bus.Say(frames(ids, "18000001 32 00 00")...)
			}
		})
		rig.Get("Conf/sCellUndervoltage_V").Fails(point.CodeInvalidValue, "too long for the node")
		stop()
		testkit.Equal(t, "a block of two, 20 ms apart", fmt.Sprint(arrivals), "[0s 20ms]")
	})
}

func TestABusIsMirroredAsAWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const third, fourth = "5EED00B0A7000003", "5EED00B0A7000004"
		bus := simulator.NewBatteryBus()
		bus.Batteries[0].StopReports()
		bus.Batteries[1].AddCounter("Meas", "rExtra") // so its ids differ from the first's
		rig := startOnBus(t, bus, "options: {password: "+simulator.Password+", reports: [{name: "+secondID+"/mLive, period: 2s}]}").WaitOnline()
		wantPoint(t, rig, secondID+"/Meas/rSOC_pct", "state float % false "+secondID+": SOC")
		rig.Set(secondID+"/Conf/sCellUndervoltage_V", "2.75").Is("2.75")
		rig.Get(firstID + "/Conf/sCellUndervoltage_V").Is("2.5")
		before := len(rig.Readings(secondID + "/Meas/rExtra"))
		rig.WaitReadings(secondID+"/Meas/rSOC_pct", 2)
		testkit.Equal(t, "readings of the item whose id the other reports", len(rig.Readings(secondID+"/Meas/rExtra")), before)
		rig.Call("_device/set_report", `{"name":"`+firstID+`/mLive","period":"3s"}`).OK()
		rig.Call("_device/set_report", `{"name":"mLive","period":"3s"}`).Fails(point.CodeInvalidValue, "node")
		testkit.Contains(t, rig.Call("_device/list_reports", "").OK().Value.String(), `/mLive","enabled":false,"period":"3s"`, secondID+`/mLive","enabled":true,"period":"2s"`)

		bus.AddBattery(third, 3) // found by its reports
		rig.WaitReadings(third+"/Meas/rSOC_pct", 3)
		bus.AddBattery(fourth, 253) // found only by asking
		for _, battery := range bus.Batteries {
			battery.StopReports()
		}
		<-time.After(sweepEvery)
		rig.Point(fourth + "/Meas/rSOC_pct")
		testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 1)
	})
}

func TestANodeThatFallsSilentLeavesTheBusOnline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBatteryBus()
		rig := startOnBus(t, bus, "poll: 5s, options: {nodes: [{id: 5eed00b0a7000001, name: house}, {id: 2, name: shed}]}").WaitOnline()
		bus.Node(1).SwitchOff()
		rig.WaitValue("shed/"+deviceLabel, "null")
		rig.Set("shed/"+capacity, "50").Fails(point.CodeOffline, "shed cannot be reached")
		rig.Set("house/"+capacity, "50").Is("50")
		<-time.After(20 * time.Second)
		bus.Node(1).Start(77)
		rig.WaitValue("shed/"+deviceLabel, `"house bank"`)
		rig.Get("shed/" + capacity).Is("100")
		testkit.Equal(t, "log and link events", fmt.Sprint(len(rig.Events(point.EventLog)), len(rig.Events(point.EventLink))), "1 1")

		bus.Node(0).SwitchOff()
		bus.Node(1).SwitchOff()
		rig.WaitOffline("nothing is heard on the bus")
		testkit.Equal(t, "its points stay", rig.HasPoint("shed/"+deviceLabel), true)
	})
}

func TestAStickThatHasLeftTheBusIsOpenedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBatteryBus()
		socket := bridgetest.NewSocket(t, sim.Device{Serve: bus.Serve})
		var busOff atomic.Bool
		bus.Filter(func(string) bool { return !busOff.Load() })
		rig := startOnStick(t, func(port int) (io.ReadWriteCloser, error) {
			busOff.Store(false)
			return socket.Dial(port)
		}, "poll: 5s, "+onlyFirstNode).WaitOnline()
		busOff.Store(true)
		rig.WaitEvent(point.EventLink, "nothing is heard on the bus")
		rig.WaitOnline().Set(capacity, "50").Is("50")
		bus.Say("sb256256")
		rig.WaitEvent(point.EventLink, "bus-off")
		rig.WaitOnline().Get(capacity).Is("50")
	})
}

func TestMistakesOnCAN(t *testing.T) {
	const stick, socket = "protocol: thingset, link: 'slcan:/dev/a'", "protocol: thingset, link: 'can://can0'"
	for devices, want := range map[string]string{
		stick + ", bitrate: 250000, options: {node: 1}}, {name: b, " + stick + ", bitrate: 250000, options: {node: 20, can_version: V0.5}": "",
		socket + ", options: {nodes: [{id: 3}], reports: [{name: 3/mLive, enabled: true}]}":                                                "",
		stick + ", bitrate: 500":                                                                      "must be 10000, ",
		socket + ", bitrate: 500000":                                                                  "ip link set can0",
		"protocol: thingset, link: /dev/a, bitrate: 500000":                                           "only to an slcan",
		"protocol: thingset, link: /dev/a, options: {node: 1}":                                        "only to a can://",
		"protocol: other, link: 'can://can0'":                                                         "other devices have no CAN link",
		socket + ", options: {node: 254}":                                                             "from 1 to 253",
		socket + ", options: {node: ''}":                                                              "from 1 to 253",
		socket + ", options: {node: 5EED00B0A700001}":                                                 "16 hex digits",
		socket + ", options: {node: " + firstID + ", can_version: v0.3}":                              "must be an address",
		socket + ", options: {node: 1, nodes: [{id: 2}]}":                                             "beside node",
		socket + ", options: {nodes: [{id: 2}, {id: 0x2}]}":                                           "already in the list",
		socket + ", options: {reports: [{name: mLive, enabled: true}]}":                               "must start with a node",
		socket + ", options: {can_version: v0.2, password: x}":                                        "takes no requests",
		socket + "}, {name: b, " + socket + ", options: {node: 1}":                                    "both need options.node",
		socket + ", options: {node: 16}}, {name: b, " + socket + ", options: {node: 0x10}":            "already has 16",
		stick + ", options: {node: 1}}, {name: b, " + stick + ", bitrate: 250000, options: {node: 2}": "on the same line has 500000",
		"protocol: thingset, link: /dev/a}, {name: b, " + stick + ", options: {node: 2}":              "a port serves one device",
		"protocol: thingset, link: /dev/a}, {name: b, protocol: thingset, link: /dev/a":               "a port serves one device",
	} {
		other := Protocol()
		other.Name, other.SearchCAN = "other", nil
		_, err := config.Load(config.Sources{Text: "devices: [{name: a, " + devices + "}]"}, []point.Protocol{Protocol(), other})
		if want == "" {
			testkit.Must(t, err)
		} else {
			testkit.Contains(t, fmt.Sprint(err), want)
		}
	}
}

func TestASearchListsTheNodesOfEveryVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBatteryBus()
		bus.Batteries[1].StopReports()
		socket := bridgetest.NewSocket(t, sim.Device{Serve: bus.Serve})
		time.AfterFunc(time.Second, func() {
			bus.Say(frames(strings.NewReplacer(), "1B00700A 1E41633333", "1F007114 FA41633333", "1E003115 FA41633333", "1E007C01 FA42AF0000", "1E003116 FFFFFFFF", "18FEF117 01")...)
		})
		found, err := searchCAN(t.Context(), point.Search{Dial: func(context.Context) (io.ReadWriteCloser, error) { return socket.Dial(0) }})
		testkit.Must(t, err)
		testkit.Equal(t, "nodes", strings.Join(found, " "),
			`{node: "`+firstID+`"} {node: "`+secondID+`"} {node: 10, can_version: v0.2} {node: 20, can_version: v0.3} {node: 21, can_version: v0.5}`)
		testkit.Equal(t, "requests", bus.Batteries[0].Requests()+bus.Batteries[1].Requests(), 0)
	})
}

func TestTheVendorsV06AnswersOverCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recording, bus := recordedBinary(t, "0.6", false), simulator.NewBus()
		bus.Add(&simulator.BusNode{EUI: "C0FFEE0012345678", Address: 1, Answer: func(request string) string {
			return string(fixture.Unhex(cmp.Or(recording.answers[fmt.Sprintf("%x", request)], recording.otherwise)))
		}})
		rig := startOnBus(t, bus, "serial_number: c0ffee0012345678, options: {node: 1}").WaitOnline()
		wantValues(rig, map[string]string{"Bat/rVoltage_V": "12.9", "Bat/rCellVoltages_V": "[3.21,3.25,3.22,3.22]"})
		bus.Say("T1E0050015FA41633333")
		rig.WaitValue("Bat/rVoltage_V", "14.2")
	})
}

func TestSecretsStayOutOfTheTraceOnCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bus := simulator.NewBatteryBus()
		bus.Batteries[0].SetMembers("Networking/sWiFiPassword", "Meas/rSOC_pct")
		rig := startOnBus(t, bus, "options: {password: "+simulator.Password+"}").WaitOnline()
		rig.Set(secondID+"/Networking/sWiFiPassword", "brand-new").OK()
		bus.Say(fmt.Sprintf("T1E%04X018%X", bus.Batteries[0].IDOf("Networking/sWiFiPassword"), fixture.CBOR("hunter2")))
		rig.WaitReadings(firstID+"/Meas/rSOC_pct", 2)
		testkit.Contains(t, rig.Log.String(), "xAuth")
		for _, secret := range []string{simulator.Password, "not-for-mqtt", "brand-new", "hunter2"} {
			rig.AssertNeverShown(secret)
		}
	})
}
