package thingset

import (
	"encoding/hex"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestARefusedWriteThatChangedTheDeviceIsAMismatch(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		rig := startSim(t, inMode(newBattery(), framing), "poll: 1h, ", "")
		result := rig.Set(curve, voltages(22)).Fails(point.CodeMismatch, "A0")
		testkit.Equal(t, "value", result.Value.String(), voltages(21))
		rig.WaitValue(curve, voltages(21))
		rig.Set(curve, voltages(22)).Fails(point.CodeRejected, "A0") // this time nothing changes
	})
}

func TestARefusalThatCannotBeReadBackPromisesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6").answer(`=Bat {"sOcvPoints_V":[1,2]}`, ":A0")
		rig := device.start(t, "")
		device.answer("?Bat/sOcvPoints_V", "")
		rig.Set("Bat/sOcvPoints_V", "[1,2]").Fails(point.CodeTimeout, "A0", "read back")
	})
}

func TestAChangeBySomebodyElseIsNotBlamedOnARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6").answer(`=Load {"sDuty_pct":5}`, ":A9")
		rig := device.start(t, "")
		device.answer("?Load/sDuty_pct", ":85 77")
		rig.Set("Load/sDuty_pct", "5").Fails(point.CodeRejected, "A9")
	})
}

func TestALostReadBeforeASetDoesNotMakeARefusalAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6").answer(`=Load {"sDuty_pct":5}`, ":A9")
		rig := device.start(t, "")
		device.answer("?Load/sDuty_pct", "")
		time.AfterFunc(time.Millisecond, func() { device.answer("?Load/sDuty_pct", ":85 77") })
		rig.Set("Load/sDuty_pct", "5").Fails(point.CodeRejected, "A9")
	})
}

func TestSetsInQuickSuccessionTakeTwoRequestsEach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		battery := newBattery()
		rig := startSim(t, battery.InText(), "poll: 1h, ", "")
		requestsForASet := func() int {
			before := battery.Requests()
			rig.Set(overvoltage, "3.5").OK()
			return battery.Requests() - before
		}
		testkit.Equal(t, "requests of two sets", [2]int{requestsForASet(), requestsForASet()}, [2]int{3, 2})
		rig.Call("Conf/xPresetLFP", "80").OK()
		testkit.Equal(t, "requests after a call", requestsForASet(), 3)
		<-time.After(time.Second)
		testkit.Equal(t, "requests after a pause", requestsForASet(), 3)
	})
}

func TestAReportThatIsChangedOnlyInPartIsAMismatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{
			"?": `:85 {"rA":1,"rB":2,"mLive":["rA"]}`, "?mLive": `:85 ["rA"]`, `-mLive "rA"`: ":82", `+mLive "rB"`: ":AD",
		}}
		rig := device.start(t, "")
		rig.Call(setReport, `{"name":"mLive","members":["rA","rB"]}`).Fails(point.CodeRejected, "AD")
		rig.Call(setReport, `{"name":"mLive","members":["rB"]}`).Fails(point.CodeMismatch, "AD", "part")
	})
}

func TestANullArgumentStaysNull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{binary: true, otherwise: "84f6f6", answers: map[string]string{"0160": "85f6" + hex.EncodeToString([]byte(fixture.CBOR(map[string][]string{"xGo": nil})))}}
		device.answer(pathRequest("05", "xGo", "f6"), "a4f6f6").start(t, "options: {mode: binary}").Call("xGo", `{"args":[1,null]}`).OK()
		testkit.Equal(t, "calls with a null", device.count(pathRequest("02", "xGo", "8201f6")), 1)
	})
}

func TestASettingMayBeFinerThanItIsPrinted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := startSim(t, newBattery().WithMetadata().InText(), "poll: 1h, ", "")
		testkit.Equal(t, "step of a setting", rig.Point("Conf/sNominalCapacity_Ah").Step, 0)
		testkit.Equal(t, "step of a reading", rig.Point("Meas/rSOC_pct").Step, 0.1)
		rig.Set("Conf/sNominalCapacity_Ah", "3.65").Is("3.7")
		rig.Set(curve, "[3.3333]").Is("[3.333]")
	})
}
