package rap

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestDictionaryBecomesPoints(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withLogin)
		described(t, rig, "b1v", `"type":"float"`, `"label":"Battery 1 volts"`, `"help":"House bank voltage: measured at the terminals"`, `"step":0.01`)
		described(t, rig, "b1_float_v", `"writable":true`, `"category":"config"`, `"min":0,"max":655.35`)
		described(t, rig, "eng_state", `"type":"enum"`, `"options":["Stopped","Cranking","Running","Cooling"]`)
		described(t, rig, "alarms/bit4", `"type":"bool"`, `"label":"Low oil pressure"`)
		described(t, rig, "f_set_clock", `"kind":"action"`, `"help":"Takes the hour and the minute"`)
		for path, value := range map[string]string{"alarms": "2", "alarms/bit1": "true", "alarms/bit4": "false", "auto_start": "true", "eng_rpm": "0"} {
			rig.WaitValue(path, value)
		}
		testkit.Equal(t, "a bit without a text, or a menu, is a point", rig.HasPoint("alarms/bit2") || rig.HasPoint("m_main"), false)
		testkit.Equal(t, "all that the state has been", fmt.Sprint(rig.Values("eng_state")), `["Stopped"]`)
		testkit.Equal(t, "reads of a secret", len(b.sent("?v::sms_password")), 0)

		types := map[string]point.Type{}
		for _, description := range rig.Descriptions() {
			for _, p := range description.Points {
				if before, seen := types[p.Path]; seen && before != p.Type {
					t.Errorf("%s changed from %s to %s", p.Path, before, p.Type)
				}
				types[p.Path] = p.Type
			}
		}
		all := b.sent("")
		first := func(text string) int {
			return slices.IndexFunc(all, func(line string) bool { return strings.Contains(line, text) })
		}
		testkit.Equal(t, "the last value is read before the first label", first("?v::read_count") < first("$+?d"), true)
	})
}

func TestStatesWithoutProperTexts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simulator.NewBoat()
		mode, relays := network.Nodes[0].Named("charge_mode"), network.Nodes[0].Named("relays")
		mode.Texts, mode.High = map[int64]string{0: "Off", 1: "Off", 2: " Bulk\t ", 200: "Far"}, 255
		relays.Form, relays.Bits, relays.Texts, relays.High = "v", 2, nil, 3
		b, rig := startBoat(t, network, "")
		described(t, rig, "charge_mode", `"writable":true`, `"options":["Off (0)","Off (1)","Bulk"]`)
		rig.Set("charge_mode", "Off").Fails(point.CodeInvalidValue)
		rig.Set("relays", "3").Is(`"3"`)
		b.Locked(func() { mode.Number = 200 })
		rig.WaitValue("charge_mode", `"Far"`)
		b.Locked(func() { mode.Number = 99 })
		rig.WaitValue("charge_mode", `"99"`)
	})
}

func TestOddObjectsAreLeftOutWithAWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := simulator.NewBoat()
		number := func(name, form string) *simulator.Object {
			return &simulator.Object{Name: name, Kind: "r", Form: form, Number: 7}
		}
		network.Nodes[0].Objects = append(network.Nodes[0].Objects, number("a/b+", "u"), number("tank#1", "u"), number("b1v", "u"), number("odd", "q"), number("aft", "u"))
		_, rig := startBoat(t, network, withAft)
		rig.WaitValue("a_b_", "7")
		rig.WaitValue("aft~2", "7")
		rig.WaitEvent("log", `"tank#1", is left out`)
		rig.WaitEvent("log", `"b1v", is left out`)
		rig.WaitEvent("log", `"odd", is left out`)
	})
}

func TestADeviceThatIgnoresQueriesStaysOnline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string {
			if strings.Contains(line, "?N") || strings.Contains(line, "?d") || strings.Contains(line, "?t:7:") {
				return ""
			}
			return answer(line)
		})
		rig := b.start(shortTimeout)
		described(t, rig, "b1v", `"help":"House bank`)
		rig.WaitEvent("log", "object 7 of the device is left out")
		testkit.Equal(t, "requests for labels", len(b.sent("?d")), 2*setupTries)
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}

func TestUnreadableValuesGoBad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewTerseBoat(), "")
		b.answerWith("?v::alarms", simulator.WithCRC("$-?v:8:alarms::::11:#"))
		rig.WaitValue("alarms/bit1", "null")
		rig.WaitEvent("log", "fault in the firmware")
		b.answerWith("?v::b1v", simulator.WithCRC("$-?v:0:b1v::::0:--.-#"))
		rig.WaitValue("b1v", "null")
		rig.WaitFault(point.FaultDecode, 1)
		rig.WaitValue("alarms/bit1", "true")
	})
}

func TestOtherTrafficIsSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withAft)
		rig.WaitValue("aft/b1_ah_used", "42.5")
		b.setInterceptor(func(line string, answer device) string {
			return line + "\r\n# note\n\n" + simulator.WithCRC("&103000a11:*$+s::b1_float_v::1.00:3#") + simulator.WithCRC("&777:102004d21$-?v:2:b1_float_v::::0:99.00#") +
				simulator.WithCRC("&103000a11:102004d21$-?v:2:b1_ah_used:A:::0:1.5#") + "> " + answer(line)
		})
		rig.Set("b1_float_v", "13.1").Is("13.1")
		rig.Get("").OK()
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("b1_float_v")[:2]), "[13.4 13.1]")
		testkit.Equal(t, "an unasked value is published", slices.Contains(rig.Values("aft/b1_ah_used"), "1.5"), true)
		testkit.Equal(t, "answers to the peer", len(b.sent("$-")), 0)
		testkit.Equal(t, "framing faults", rig.Health().Faults[point.FaultFraming], 0)
		b.answerWith("?v::eng_rpm", strings.Repeat("x", 2*maxLineBytes)+"\n$-?v:7:eng_rpm::::0:5#0000\n"+simulator.WithCRC("$-::::::1:#"))
		rig.WaitFault(point.FaultFraming, 1)
		rig.WaitFault(point.FaultChecksum, 1)
	})
}

func TestPeriodicRepliesReplacePollsAndAreStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), `poll: 1h, options: {nodes: [{name: aft, id: 103000a11}], periodic: {period: 1, points: [read_count, "aft/b1v"]}}`)
		rig.WaitReadings("read_count", 3)
		testkit.Equal(t, "requests", fmt.Sprint(b.sent("?v::read_count")), "["+strings.TrimSpace(simulator.WithCRC("$+?v::read_count:1::#"))+"]")
		rig.Get("").OK()
		testkit.Equal(t, "requests after a round", len(b.sent("?v::read_count")), 1)
		rig.Stop()
		testkit.Equal(t, "stops", fmt.Sprint(b.sent(":0::#")), fmt.Sprint(strings.Fields(simulator.WithCRC("$+?v::read_count:0::#")+simulator.WithCRC(toAft+"$+?v::b1v:0::#"))))
	})
}

func TestPeriodicFallsBackToPolling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewTerseBoat(), `options: {periodic: {period: 26, points: [read_count]}}`)
		rig.WaitReadings("read_count", 3)
		rig.WaitEvent("log", "so it is polled")
		testkit.Equal(t, "requests with the period in hex", len(b.sent("read_count:1A:")), 1)
	})
}

type writeSizes struct {
	io.ReadWriteCloser
	largest *atomic.Int64
}

func (w writeSizes) Write(p []byte) (int, error) {
	w.largest.Store(max(w.largest.Load(), int64(len(p))))
	return w.ReadWriteCloser.Write(p)
}

func TestCharacterDelaySendsOneAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var largest atomic.Int64
		rig := bridgetest.Start(t, bridgetest.Setup{
			Protocol: Protocol(), Keys: "options: {character_delay: 10us}", Serve: simulator.NewBoat().Device().Serve,
			Wrap: func(conn io.ReadWriteCloser) io.ReadWriteCloser { return writeSizes{conn, &largest} },
		})
		rig.WaitOnline().Set("b1_float_v", "13").Is("13")
		testkit.Equal(t, "largest write", largest.Load(), 1)
	})
}

func TestTablesInParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), shortTimeout+withAft)
		rig.Call("_device/help", "").Is(`"?v reads a value\ns sets a variable\ne calls a function"`)
		rig.Call("_device/routes", "aft").Is(`[{"interface_mask":2,"interface":"ser1","node_id":"103000a11"}]`)
		testkit.Contains(t, rig.Call("_device/errors", `{"node":"aft"}`).OK().Value.String(), `[{"code":1,"message":"bad CRC"},`, `{"code":22,"message":"no route"}]`)
		testkit.Equal(t, "requests to the node", len(b.sent(toAft+"$+E:")), 1)
		rig.Call("_device/help", `{"node":"afr"}`).Fails(point.CodeInvalidValue, "aft")

		for lost, want := range map[int]string{0: "part 1 is missing", 1: "part 2 is missing", 3: "nothing came after part 3"} {
			b.setInterceptor(func(line string, answer device) string {
				parts := strings.SplitAfter(answer(line), "\n")
				if strings.HasPrefix(line, "$+h") {
					parts[lost] = ""
				}
				return strings.Join(parts, "")
			})
			rig.Call("_device/help", "").Fails(point.CodeTimeout, "incomplete", want)
		}
	})
}

func TestHelpTextInParts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), nil)
		b.answerWith("?D::b1v", simulator.WithCRC("$-?D:0:b1v:1:::0:4,One #")+simulator.WithCRC("$-?D:0:b1v:2:::0:4,two #")+simulator.WithCRC("$-?D:0:b1v:0:::0:3,end#"))
		described(t, b.start(""), "b1v", `"help":"One two end"`)
	})
}

func TestUITree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "")
		const home = `{"type":"menu","name":"m_main","repeated":true}`
		const panel = `"type":"panel","name":"ui_panel","title":"Status","items":[{"type":"variable","name":"b1v","path":"b1v"},{"type":"variable","name":"b1a","path":"b1a"}]}`
		rig.Call("_device/ui", "").Is(`[{"type":"menu","name":"m_main","title":"Main","items":[` +
			`{"entry":"Settings","type":"form","name":"ui_form","title":"Setpoints","items":[{"type":"variable","name":"b1_float_v","path":"b1_float_v"}]},` +
			`{"entry":"Status",` + panel + `,` +
			`{"entry":"Start","type":"confirmation","name":"ui_confirm","prompt":"Start the engine?","action":{"type":"function","name":"f_eng_start","path":"f_eng_start"},` +
			`"yes":{"type":"any_key","name":"ui_notice","prompt":"Press a key","next":` + home + `},"no":` + home + `}]}]`)
		rig.Call("_device/ui", "ui_panel").Is(`[{` + panel + `]`)
		rig.Call("_device/ui", "b1v").Fails(point.CodeInvalidValue, "no UI element")
		b.answerWith("?UPi", simulator.WithCRC("$-?UPi:16:ui_panel::::0:0#")) // a list without an end
		rig.Call("_device/ui", "").Fails(point.CodeUnsupported, "limit of 1000")
		testkit.Equal(t, "changes", b.Device().Changes(), 0)
	})
}
