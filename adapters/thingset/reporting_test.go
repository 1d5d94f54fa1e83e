package thingset

import (
	"fmt"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const setReport, listReports, readLog = "_device/set_report", "_device/list_reports", "_device/read_log"

func TestSubsetsFromActions(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		device := inMode(simulator.NewBatteryManager(simulator.NodeID), framing)
		rig := startSim(t, device, "poll: 1h, ", "")
		rig.Call(listReports, "").Is(`[{"name":"mLive","enabled":true,"period":"1s","members":["Meas/rPackVoltage_V","Meas/rPackCurrent_A","Meas/rSOC_pct","Meas/rCellVoltages_V"]}]`)
		for input, complaint := range map[string]string{
			`{"name":"mLife","enabled":false}`: `did you mean`, `mLive`: "give enabled",
			`{"name":"mLive","enabled":false,"period":"2"}`:                      "unit",
			`{"name":"mLive","members":[],"period":"1500us"}`:                    "steps of 1ms",
			`{"name":"mLive","period":"2000h"}`:                                  "too long",
			`{"name":"mLive","period":"2s","members":["Meas/rSOC_pct","Nope"]}`:  "Nope",
			`{"name":"mLive","members":["Meas"]}`:                                "one item",
			`{"name":"mLive","members":[1]}`:                                     "array of paths",
			`{"name":"mLive","members":["Networking/sWiFiPassword"]}`:            "secret",
			`{"name":"mLive","members":["Meas/rSOC_pct\"\n!Device/xStoreData"]}`: "one item",
		} {
			rig.Call(setReport, input).Fails(point.CodeInvalidValue, complaint)
		}
		testkit.Equal(t, "changes after bad commands", device.Changes(), 0)

		rig.Call(setReport, `{"name":"mLive","period":"20 ms","members":["Meas/rSOC_pct","rReadCount"]}`).
			Is(`{"name":"mLive","enabled":true,"period":"20ms","members":["Meas/rSOC_pct","Device/rReadCount"]}`)
		rig.WaitReadings("Device/rReadCount", 3)
		rig.WaitValue("mLive", `["Meas/rSOC_pct","Device/rReadCount"]`)
		rig.Call(setReport, `{"name":"mLive","enabled":false,"period":"1min","members":[]}`).Is(`{"name":"mLive","enabled":false,"period":"1m0s","members":[]}`)
	})
}

func TestSubsetsFromOptions(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		const options = "reports: [{name: mGone, enabled: true}, {name: mLive, enabled: true, period: 2s, members: [Meas/rICTemp_degC]}]"
		const members = `["Meas/rICTemp_degC"]`
		battery := simulator.NewBatteryManager(simulator.NodeID)
		device := inMode(battery, framing)
		rig := startSim(t, device, "poll: 1h, ", options)
		wantValues(rig, map[string]string{"mLive": members, "_Reporting/mLive/sPeriod_ms": "2000"})
		rig.WaitEvent(point.EventLog, "mGone could not be set")
		rig.Stop()

		changes := device.Changes()
		rig = startSim(t, device, "poll: 1h, ", options)
		rig.Get("").OK()
		testkit.Equal(t, "writes of what the device already holds", device.Changes(), changes)

		battery.ResetMembers() // a restart without a banner
		rig.Get("").OK()
		rig.Get("mLive").Is(members)

		rig.Call(setReport, `{"name":"mLive","members":["Meas/rSOC_pct"]}`).OK()
		rig.Get("").OK()
		rig.Get("mLive").Is(`["Meas/rSOC_pct"]`)
	})
}

func TestAChannelIsSwitchedOnAgainAfterARestart(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		controller := simulator.NewChargeController()
		startSim(t, legacyInMode(controller, framing), "", "reports: [{name: Serial_1s, enabled: true}]")
		for range 2 {
			testkit.WaitFor(t, "the channel", controller.StopReports)
		}
	})
}

func TestChannelsAndLogsAsSpecified(t *testing.T) {
	for _, framing := range []string{framingEscaped, framingPlain} {
		runCase(t, framing, func(t *testing.T) {
			rig := startSim(t, legacyInMode(simulator.NewChargeController(), framing), "poll: 1h, ", "")
			rig.Call(setReport, `{"name":"Serial_1s","enabled":true,"members":["rec/ReadCount"]}`).Is(`{"name":"Serial_1s","period":"1s","members":["rec/ReadCount"]}`)
			rig.WaitReadings("rec/ReadCount", 1)
			rig.Call(readLog, "").Is(`["daily"]`)
			rig.Call(readLog, "daily").Is("34")
			rig.Call(readLog, `["daily",1]`).Is(`{"SolarInTotal_Wh":1951000}`)
			rig.Call(readLog, `["daily",[0,33]]`).Is(`[{"SolarInTotal_Wh":1950000},{"SolarInTotal_Wh":1983000}]`)
			rig.Call(readLog, `["daily",34]`).Fails(point.CodeRejected, "out of range")
			rig.Call("_device/name_of", "1000").Fails(point.CodeRejected, "no such object")
			rig.Call("_device/name_of", "2").Is(`"DeviceID"`)
		})
	}
}

func TestRecordedChannels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.2")
		rig := device.start(t, "")
		rig.Call(listReports, "").Is(`[{"name":"Serial_1s","period":"1s"},{"name":"CAN_100ms","period":"100ms"},{"name":"Diag_10s","period":"10s"}]`)
		rig.Call(setReport, `["Serial_1s",true]`).OK()
		rig.Call(setReport, `["Serial_1s",false]`).OK()
		rig.Call(setReport, `{"name":"Serial_1s","members":["Bat_V"],"enabled":true}`).Fails(point.CodeUnsupported, "44")
		rig.Call(setReport, `{"name":"Serial_1s","period":"2s"}`).Fails(point.CodeUnsupported, "period")
		rig.Call(readLog, "").Fails(point.CodeUnsupported)
		testkit.Equal(t, "changes", device.count("!pub {"), 2)

		for _, c := range [][3]string{{"", "!log", `["daily","24hours"]`}, {"daily", `!log "daily"`, "34"}, {`["daily",1]`, `!log {"daily":1}`, `{"SolarInTotal_Wh":5,"ServiceCount":7}`}} {
			device.answer(c[1], documentedAnswer(t, c[1]))
			rig.Call(readLog, c[0]).Is(c[2])
		}
		device.answer(`!log {"daily":[0,33]}`, `:0. [{"Day":1,"ApiKey":"hush"}]`)
		rig.Call(readLog, `{"name":"daily","entries":[0,33]}`).Is(`[{"Day":1,"ApiKey":"********"}]`)
		for _, input := range []string{`{"entries":1}`, `["daily",-1]`, `["daily",[1.5]]`, `["daily",[]]`, `"a\"b"`} {
			rig.Call(readLog, input).Fails(point.CodeInvalidValue)
		}

		device.answer(`!pub "Serial_1s"`, documentedAnswer(t, `!pub "Serial_1s"`)).answer(`!pub {"Serial_1s":["Bat_V"]}`, ":0 Success.")
		rig.Call(setReport, `{"name":"Serial_1s","members":["output/Bat_V"]}`).Fails(point.CodeMismatch, "output/Ambient_degC")
	})
}

// documentedAnswer returns the specification's answer to a request that the library lacks.
func documentedAnswer(t *testing.T, request string) (answer string) {
	captures := fixture.TextCaptures(t)
	for i, c := range captures[1:] {
		if captures[i].Text == request {
			answer = c.Text
		}
	}
	return answer
}

func TestRecordedSubsets(t *testing.T) {
	for version, c := range map[string]struct{ name, settings, listing, subset, enable, members, add string }{
		"0.3": {"serial", "pub/serial", `{"Enable":false,"IDs":["Bat_V","ExtMax_degC"]}`, "pub/serial/IDs", "Enable", `"Bat_V","ExtMax_degC"`, "Bat_A"},
		"0.4": {"report", ".pub/report", `{"Enable":false}`, "report", "Enable", `"Bat_V","ExtMax_degC"`, "Bat_A"},
		"0.5": {"mLive", "_Pub/mLive", `{"wEnable":false}`, "mLive", "wEnable", `"t_s","Bat/rVoltage_V","Bat/rCellVoltages_V","Bat/rExtTemp_degC","Load/wEnable","Load/Usb/rState"`, "Bat/rCurrent_A"},
	} {
		runCase(t, version, func(t *testing.T) {
			const content = ":85 Content. "
			top := c.settings[:len(c.settings)-len(c.name)-1]
			device := recorded(t, version).answer("?"+top, content+`{"`+c.name+`":null}`).answer("?"+c.settings, content+c.listing).
				answer("?"+c.settings+"/"+c.enable, content+"false").answer("?"+top+"/", content+`["`+c.name+`"]`).answer("?"+c.settings+"/", content+"[]").
				answer("?Load", content+`{"wEnable":true,"Usb":null}`).answer("?Load/Usb", content+`{"rState":0}`)
			rig := device.start(t, "")
			// A recording does not change, so each change is found not to have stuck.
			rig.Call(setReport, fmt.Sprintf(`{"name":%q,"members":[%s,%q]}`, c.name, c.members, c.add)).Fails(point.CodeMismatch)
			testkit.Equal(t, "members added", device.count(fmt.Sprintf("+%s %q", c.subset, c.add)), 1)
			testkit.Equal(t, "edits", device.count("+")+device.count("-"), 1)
			rig.Call(setReport, fmt.Sprintf("[%q,true]", c.name)).Fails(point.CodeMismatch)
			rig.Call(setReport, fmt.Sprintf(`{"name":%q,"period":"1s"}`, c.name)).Fails(point.CodeUnsupported, "period")
		})
	}
}

func TestReportsThatFirmwareLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{
			"?": `:85 {"rA":1,"eError":[],"_Reporting":{"Log":{"_":{"sEnable":true,"sPeriod_s":5}}}}`, "?eError": ":85 []", `+eError "rA"`: ":A5",
			"?_Reporting/Log/_/sEnable": ":85 true", "?_Reporting/Log/_/sPeriod_s": ":85 5",
		}}
		rig := device.start(t, "")
		rig.Call(listReports, "").Is(`[{"name":"Log","enabled":true,"period":"5s"},{"name":"eError","members":[]}]`)
		rig.Call(setReport, `{"name":"eError","members":["rA"]}`).Fails(point.CodeUnsupported, "fixes the members")
		rig.Call(setReport, `["eError",true]`).Fails(point.CodeUnsupported, "no switch")
		rig.Call(setReport, `{"name":"Log","members":[]}`).Fails(point.CodeUnsupported, "not a subset")
		rig.Call(setReport, `{"name":"Log","period":"500ms"}`).Fails(point.CodeInvalidValue, "steps of 1s")
	})
}

func TestAV04ReportIsSwitchedByItsPeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.4").answer("?.pub", `:85. {"report":{"Period_s":5}}`).answer("?.pub/report/Period_s", ":85. 5").answer("?.pub/report", `:85. {"Period_s":5}`)
		rig := device.answer("?.pub/", `:85. ["report"]`).answer(`=.pub/report {"Period_s":0}`, ":84 Changed.").start(t, "")
		rig.Call(setReport, `["report",true]`).Fails(point.CodeInvalidValue, "giving it a period")
		rig.Call(setReport, `["report",false]`).Fails(point.CodeMismatch, "took 0")
	})
}
