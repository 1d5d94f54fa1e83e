package thingset

import (
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAnExcludedReportCannotBeChangedOrListed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, pattern := range []string{"mLive", "_Reporting"} {
			device := simulator.NewBatteryManager(simulator.NodeID).InText()
			rig := startOn(t, device.Serve, "poll: 1h, timeout: 20s, exclude: ["+pattern+"]").WaitOnline()
			rig.Call(setReport, `{"name":"mLive","enabled":false}`).Fails(point.CodeForbidden, "left out")
			testkit.Equal(t, "listed", strings.Contains(rig.Call(listReports, "").OK().Value.String(), "mLive"), false)
			testkit.Equal(t, "changes", device.Changes(), 0)
		}
	})
}

func TestALogLeavesOutHiddenItems(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := recorded(t, "0.2").answer(`!log {"daily":1}`, `:0. {"Day":1,"Bat_V":14.1}`).start(t, "exclude: [output/Bat_V]")
		rig.Call(readLog, `["daily",1]`).Is(`{"Day":1}`)
	})
}

func TestRulesThatSuitNoReportOrRecordAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := simulator.NewBatteryManager(simulator.NodeID).InText()
		const rules = "points: [{match: _device/set_report, min: 1000}, {match: mLive, max: 1}, {match: ErrorMemory_100, secret: true}]"
		rig := startOn(t, device.Serve, "poll: 1h, timeout: 20s, "+rules).WaitOnline()
		rig.WaitEvent(point.EventLog, `write "ErrorMemory_100/**"`)
		rig.WaitEvent(point.EventLog, "_device/set_report takes no number")
		rig.WaitEvent(point.EventLog, `max in the rule for "mLive" cannot bind`)
		rig.Reload("poll: 1h, timeout: 20s, points: [{match: _device/set_report, min: 1000}]")
		rig.Call(setReport, `{"name":"mLive","members":["Meas/rSOC_pct"]}`).OK()
	})
}
