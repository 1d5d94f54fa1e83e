package thingset

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAResponseBehindAReportWithoutALineEnd(t *testing.T) {
	runCase(t, "v0.6", func(t *testing.T) {
		battery := newBattery()
		battery.DelayLineEnds()
		battery.SetMembers("Device/rReadCount")
		rig := startSim(t, battery.InText(), "poll: 1h, ", "")
		before := len(rig.Readings("Device/rReadCount"))
		rig.Set(overvoltage, "3.5").Is("3.5")
		testkit.Equal(t, "the reports are used too", len(rig.Readings("Device/rReadCount")) >= before+2, true)
	})
	runCase(t, "v0.2", func(t *testing.T) {
		controller := simulator.NewChargeController()
		controller.DelayLineEnds()
		startSim(t, controller.InText(), "poll: 1h, ", "reports: [{name: Serial_1s, enabled: true}]").Set("conf/BatTarget_V", "14.1").Is("14.1")
	})
	runCase(t, "v0.5", func(t *testing.T) {
		device := recorded(t, "0.5").answer(`=Load {"wEnable":false}`, `#mLive {"Bat":{"rVoltage_V":11.50}}:84 Changed.`).answer("?Load/wEnable", ":85 Content. false").
			answer("?Load", `:85 Content. {"wEnable":true}`)
		rig := device.start(t, "")
		rig.Set("Load/wEnable", "false").Is("false")
		rig.WaitValue("Bat/rVoltage_V", "11.5")
	})
}

func TestWrongChecksumsAreExplained(t *testing.T) {
	for answer, reason := range map[string]string{
		":84 1AF196E0#": "1AF196E0 where E096F11A is expected, so the firmware swaps", ":84 00000001#": "00000001 where E096F11A is expected",
		`:85 {"sPassword":"1"} 00000001#`: "their checksums are wrong",
	} {
		runCase(t, reason, func(t *testing.T) { startOn(t, (&script{otherwise: answer}).serve, "").WaitOffline(reason) })
	}
}

func TestATalkativeLogIsNoBadLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6")
		rig := device.start(t, "")
		device.say(t, strings.Repeat("I: balancing\r\n", 9)+"I: done\r\n")
		rig.WaitEvent(point.EventLog, "done")
		testkit.Equal(t, "last error", rig.Health().LastError, "")
	})
}

func TestReportsThatComeDuringDiscoveryKeepTheirValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := (&script{answers: map[string]string{}, otherwise: ":A4"}).answer("?", `:85 {"rA":0,"Group":null}`).
			answer("?Group", "#mLive {\"rA\":1}\n#mLive {\"rA\":2}\n#mLive {\"rA\":3}\n"+`:85 {"rB":0}`)
		rig := device.start(t, "")
		rig.WaitValue("rA", "3")
		testkit.Contains(t, fmt.Sprint(rig.Values("rA")), "1 2 3")
	})
}
