package thingset

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// startSim runs the adapter on a simulator with its own options and these further ones.
func startSim(t *testing.T, device sim.Device, keys, options string) *bridgetest.Rig {
	own := strings.TrimSuffix(device.Options(nil)[1:], "}")
	return startOn(t, device.Serve, keys+"options: {"+strings.Trim(own+", "+options, ", ")+"}").WaitOnline()
}

// inEachMode runs a test in text mode and in both framings of binary mode.
func inEachMode(t *testing.T, test func(t *testing.T, framing string)) {
	for name, framing := range map[string]string{modeText: "", framingEscaped: framingEscaped, framingPlain: framingPlain} {
		runCase(t, name, func(t *testing.T) { test(t, framing) })
	}
}

func inMode(s *simulator.Modern, framing string) sim.Device {
	if framing == "" {
		return s.InText()
	}
	return s.InBinary(framing)
}

func legacyInMode(s *simulator.Legacy, framing string) sim.Device {
	if framing == "" {
		return s.InText()
	}
	return s.InBinary(framing, true)
}

func TestValuesOfEveryTypeInV06(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		rig := startSim(t, inMode(simulator.NewBatteryManager(simulator.NodeID), framing), "access: admin, ", "password: "+simulator.Password)
		rig.Set("Conf/sBalIdleDelay_s", "52746").Is("52746") // CE 0A
		rig.Set("Conf/sBalIdleDelay_s", "13").Is("13")
		rig.Set("Conf/sNominalCapacity_Ah", "120").Is("120")
		rig.Set("Conf/sOcvPoints_V", "[3.4, 3, 2.85]").Is("[3.4,3,2.85]")
		rig.Set("Conf/sCellUndervoltage_V", "2.6").Is("2.6")
		rig.Set("Device/sLabel", "Ωμέγα").Is(`"Ωμέγα"`)
		rig.Set("Device/sLabel", `"a\nb"`).Fails(point.CodeInvalidValue)
		rig.Set("Device/sLabel", strings.Repeat("y", 500)).Fails(point.CodeInvalidValue, "499")
		rig.Set("Input/wChgEnable", "off").Is("false")
		rig.Call("Conf/xPresetLFP", "80.5").Is("0")
		rig.Get("Conf/sNominalCapacity_Ah").Is("80.5")
		rig.Get("ErrorMemory_100/1/rErrorFlags").Is("256")
		rig.Set("Networking/sWiFiPassword", "correct horse").OK()
		rig.Call("xAuth", "mistyped").Fails(point.CodeRejected, "password")
		rig.Set("Conf/sCellUndervoltage_V", "2.7").Is("2.7")
		for _, secret := range []string{simulator.Password, "horse", "not-for-mqtt", "mistyped"} {
			rig.AssertNeverShown(secret)
		}
		if framing != "" {
			rig.Set("Conf/sBalIdleDelay_s", "70000").Fails(point.CodeRejected, "AF")
			rig.Get("Conf/sBalIdleDelay_s").Is("13")
		}
	})
}

func TestASecretIsMaskedWhereOnlyItsIDIsSent(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		controller := simulator.NewChargeController()
		controller.ReplaceText("conf/Label", "WifiPassword", "not-for-mqtt")
		controller.SetPublished("conf/WifiPassword")
		rig := startSim(t, legacyInMode(controller, framing), "", "password: "+simulator.Password+", reports: [{name: Serial_1s, enabled: true}]")
		rig.Set("conf/WifiPassword", "horse").OK()
		rig.Set("conf/BatChgMax_A", "15").Is("15")
		rig.Log.WaitFor(t, map[bool]string{true: "# {", false: "1F "}[framing == ""])
		for _, secret := range []string{simulator.Password, "horse", "not-for-mqtt"} {
			rig.AssertNeverShown(secret)
		}
	})
}

func TestAWriteFollowsItsItemToANewID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		controller := simulator.NewChargeController()
		rig := startSim(t, legacyInMode(controller, framingEscaped), "poll: 1h, ", "")
		controller.Remove("conf/BatNom_Ah")
		controller.Renumber() // LoadDisconnect_V now has the id that BatTarget_V had
		rig.Set("conf/BatTarget_V", "14.1").Is("14.1")
		rig.Get("conf/LoadDisconnect_V").Is("11.7")
		rig.Set("conf/BatNom_Ah", "13").Fails(point.CodeRejected, "no longer lists")
		rig.Get("conf/BatTarget_V").Is("14.1")
	})
}

func TestReportsFollowNewIDs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		battery := simulator.NewBatteryManager(simulator.NodeID)
		rig := startSim(t, inMode(battery, framingEscaped), "poll: 1h, ", "")
		battery.StopReports()
		battery.AddCounter("Meas", "rNew")
		battery.SetMembers("Meas/rNew")
		rig.Get("").OK()
		rig.Call("_device/set_report", `["mLive",true,"20ms"]`).OK()
		rig.WaitReadings("Meas/rNew", 3)
	})
}

func TestSpoiledCBORFromADevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinaryV06(t)
		rig := device.start(t, "options: {mode: binary}")
		for i, spoiled := range []string{"1f 1850 fa4120", "1f 1850" + strings.Repeat("81", 500) + "01", "1f 1850 59ffff" + strings.Repeat("00", 0xffff), "1f 1850 01 02"} {
			device.sayHex(t, spoiled)
			device.sayHex(t, fmt.Sprintf("1f 1850 %02x", i))
		}
		rig.WaitValue("Bat/rVoltage_V", "3")
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("Bat/rVoltage_V")), "[12.9 0 1 2 3]")
		testkit.Equal(t, "decode", rig.Health().Faults[point.FaultDecode], 3)
		testkit.Equal(t, "framing", rig.Health().Faults[point.FaultFraming], 1)

		device.answer(pathRequest("01", "Bat/rVoltage_V", ""), "85f6fa41").answer(pathRequest("02", "Device/xAdd", "820226"), "84f618")
		rig.Get("Bat/rVoltage_V").Fails(point.CodeRejected, "CBOR")
		rig.Call("Device/xAdd", "[2,-7]").Fails(point.CodeTimeout) // half a response confirms nothing
		rig.Get("Bat/rShunt_V").Is("1.234")
	})
}

func TestALateBinaryAnswerIsNotTakenForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinary(t, "0.2", false)
		rig := device.start(t, "options: {mode: binary}")
		device.answer("041803", "").answer("0160", "80fa42c60000 a3")
		rig.Get("output/Bat_V").Fails(point.CodeTimeout)
		rig.Get("output/Bat_A").Is("-3.14")
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("output/Bat_V")), "[14.2]")
	})
}
