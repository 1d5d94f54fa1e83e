package thingset

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func wantValues(rig *bridgetest.Rig, values map[string]string) {
	for path, value := range values {
		rig.WaitValue(path, value)
	}
}

func wantPoint(t *testing.T, rig *bridgetest.Rig, path, want string) {
	t.Helper()
	p := rig.Point(path)
	testkit.Equal(t, path, fmt.Sprintf("%s %s %s %t %s", p.Kind, p.Type, p.Unit, p.Writable, p.Label), want)
}

func TestRecordedV02(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.2")
		rig := device.start(t, "options: {functions: [Reset, Nope]}, access: admin")
		wantValues(rig, map[string]string{
			"info/Manufacturer": `"Example Power Ltd."`, "conf/BatTarget_V": "14.4", "input/UsbEn": "false",
			"output/SOC_%": "10", "output/Bat_W": "-45", "rec/ExtMax_degC": "null", "rec/Runtime_h": "null",
		})
		wantPoint(t, rig, "output/Ambient_degC", "state float °C false Ambient temperature")
		wantPoint(t, rig, "conf/Cells", "state int  true Cells")
		testkit.Equal(t, "serial number", rig.Snapshot().Info["serial_number"], "400123")

		rig.Set("conf/Cells", "70000").Fails(point.CodeMismatch, "now holds 4464")
		rig.Set("conf/BatCutoff_s", "12.9").Fails(point.CodeInvalidValue)
		rig.Set("conf/Label", strings.Repeat("y", 21)).Fails(point.CodeInvalidValue, "20 bytes")
		testkit.Equal(t, "device code", *rig.Set("conf/Limit_A", "5").Fails(point.CodeRejected).Err.DeviceCode, 38)
		rig.Call("exec/Reset", "").OK()
		rig.Call("exec/Nope", "").Fails(point.CodeRejected, "no such object")

		device.say(t, "# {\"Bat_V\": 15.2, \"Ambient_degC\": 22.5}\n# \"EnableSwitch\": false\n")
		wantValues(rig, map[string]string{"output/Bat_V": "15.2", "output/Ambient_degC": "22.5", "input/EnableSwitch": "false"})
	})
}

func TestRecordedV03AndV04(t *testing.T) {
	for version, c := range map[string]struct{ group, function, report, login string }{
		"0.3": {"output", "exec/reset", "# ", `!auth ["maker456"]`},
		"0.4": {"meas", "rpc/x-reset", "#report ", `!rpc/x-auth ["maker456"]`},
	} {
		runCase(t, version, func(t *testing.T) {
			device := recorded(t, version)
			rig := device.start(t, "access: admin, options: {password: maker456}")
			testkit.Equal(t, "version", rig.Snapshot().Info["protocol_version"], "v"+version)
			wantValues(rig, map[string]string{c.group + "/Bat_V": "14.2", c.group + "/ExtMax_degC": "null"})
			wantPoint(t, rig, c.group+"/Bat_A", "state float A false Bat current")
			testkit.Equal(t, "logins", device.count(c.login), 1)
			rig.Call(c.function, "").OK()
			device.say(t, c.report+`{"Bat_V":14.30,"ExtMax_degC":nan}`+"\n")
			rig.WaitValue(c.group+"/Bat_V", "14.3")
			rig.AssertNeverShown("maker456")
		})
	}
}

func TestRecordedV05(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.5").answer("?Load", `:85 Content. {"wEnable":true,"Usb":null}`).answer("?Load/Usb", `:85 Content. {"rState":0}`)
		rig := device.start(t, "")
		wantValues(rig, map[string]string{"Bat/rCellVoltages_V": "[3.21,3.25,3.22,3.22]", "ErrorMemory_100": "2", "ErrorMemory_100/1/rErrorFlags": "256"})
		rig.Call("Device/xAdd", "[2,3]").Is("5")
		device.say(t, `#mLive {"Load":{"wEnable":false},"Load":{"Usb":{"rState":1}}}`+"\n")
		wantValues(rig, map[string]string{"Load/wEnable": "false", "Load/Usb/rState": "1"})
		device.say(t, `#mLive {"rVoltage_V":13.00,"rState":2}`+"\n") // built without nesting
		wantValues(rig, map[string]string{"Bat/rVoltage_V": "13", "Load/Usb/rState": "2"})
	})
}

func TestRecordedV06(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6")
		rig := device.start(t, "")
		wantValues(rig, map[string]string{
			"Load/pEnergy_Ws": "9007199254740993", "Bat/rShunt_V": "1.234", "Bat/rExtTemp_degC": "null",
			"Load/Usb/rState": "1", "_Reporting/mLive/sPeriod_ms": "1000", "ErrorMemory_100/1/t_s": "460671000",
		})
		wantPoint(t, rig, "Load/sTempComp_mV_K", "state int mV/K true Load temp comp")
		wantPoint(t, rig, "Bat/rPower_W", "state float W false Bat power")
		rig.AssertNeverShown("AQL+")
		rig.Get("Device/sKey").Fails(point.CodeForbidden)

		rig.Set("Bat/sTargetVoltage_V", "14.123").Is("14.1")
		rig.Set("Load/sDuty_pct", "300").Fails(point.CodeMismatch, "44")
		rig.Set("Bat/sOcvPoints_V", "[1.5, 2.5]").Is("[1.5,2.5]")
		rig.Set("Bat/sOcvPoints_V", `["abc"]`).Fails(point.CodeInvalidValue)
		rig.Set("Load/pEnergy_Ws", "0").Fails(point.CodeForbidden)
		rig.Call("Device/xAdd", `{"iB":-7,"iA":2}`).Is("-5")
		rig.Call("Device/xAdd", "[2]").Fails(point.CodeInvalidValue, "iB")
		rig.Call("xAuth", "x").Fails(point.CodeForbidden)
		rig.Get("ErrorMemory_100/1/rErrorFlags").Is("256")

		device.say(t, strings.Join([]string{
			`#mLive {"Load":{"wEnable":false,"Usb":{"rState":3},"Bat":{"rVoltage_V":11.00},"mLive":{"sEnable":false}}}`, // a brace too few
			`#Load {"sDuty_pct":7,"Usb":null}`, `#ErrorMemory_100/0 {"t_s":460677000,"rErrorFlags":4}`, `#Bat/rCurrent_A 1.50`, `#eError }`,
			`#Log {"t_s":3,"rMessage":"too hot","oLevel":2}`, "",
		}, "\r\n"))
		rig.WaitEvent(point.EventLog, "level=warning message=too hot")
		wantValues(rig, map[string]string{
			"Load/Usb/rState": "3", "Bat/rVoltage_V": "11", "_Reporting/mLive/sEnable": "false",
			"Load/sDuty_pct": "7", "ErrorMemory_100/0/rErrorFlags": "4", "Bat/rCurrent_A": "1.5",
		})
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)

		device.answer("?ErrorMemory_100", ":85 1")
		rig.Get("ErrorMemory_100").Is("1")
		testkit.Equal(t, "the second record is still there", rig.HasPoint("ErrorMemory_100/1/t_s"), false)
	})
}

func TestBadLinesAreCountedAndGoodValuesKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.2")
		rig := device.start(t, "")
		device.say(t, strings.Join([]string{
			`# {"Bat_V":1.00}`, "W: sensor timeout", `# {"Bat_V":2.00}`, `# {"Bat_V":9`, `# {"Bat_V":3.00}`, `# {"Bat_V":9,,}`,
			strings.Repeat("x", 1<<20), `# {"Bat_V":nan}`, `# {"Bat_V":9# {"Bat_V":4.00}`, "\x00\xff" + `# {"Bat_V":5.00}`, "",
		}, "\n"))
		rig.WaitValue("output/Bat_V", "5")
		testkit.Equal(t, "values", strings.Join(rig.Values("output/Bat_V"), " "), "14.2 1 2 3 null 4 5")
		testkit.Equal(t, "framing", rig.Health().Faults[point.FaultFraming], 2)
		testkit.Equal(t, "decode", rig.Health().Faults[point.FaultDecode], 3)
		rig.WaitEvent(point.EventLog, "level=warning message=sensor timeout")
	})
}

func TestShortListingsAreCompletedSingly(t *testing.T) {
	runCase(t, "v0.2 reports success", func(t *testing.T) {
		device := recorded(t, "0.2").answer("!output {}", `:0 Success. {"Bat_V":14.20,"Ambient_degC":}`).answer(`!output "Bat_W"`, ":0 Success. -45")
		device.start(t, "").WaitValue("output/Bat_W", "-45")
	})
	runCase(t, "v0.2 breaks off", func(t *testing.T) {
		device := recorded(t, "0.2").answer("!output {}", `:0 Success. {"Bat_V":14.20,"Amb`).answer(`!output "Bat_W"`, ":0 Success. -45")
		device.start(t, "").WaitValue("output/Bat_W", "-45")
	})
	runCase(t, "v0.6 reports E1", func(t *testing.T) {
		rig := recorded(t, "0.6").answer("?", ":E1").answer("?Bat", ":E1").start(t, "")
		wantValues(rig, map[string]string{"pNodeID": `"C0FFEE0012345678"`, "Bat/rShunt_V": "1.234", "Bat/rExtTemp_degC": "null", "ErrorMemory_100": "2"})
	})
}

func TestANameInTwoCategoriesIsNotMixedUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.2").answer("!output {}", `:0 Success. {"BatTarget_V":13.10,"Bat_V":1.00}`).answer("!output", `:0 Success. ["BatTarget_V","Bat_V"]`)
		rig := device.start(t, "")
		rig.Get("output/BatTarget_V").Is("13.1")
		device.say(t, `# {"BatTarget_V":1.00,"Bat_V":2.00}`+"\n")
		rig.WaitValue("output/Bat_V", "2")
		wantValues(rig, map[string]string{"output/BatTarget_V": "13.1", "conf/BatTarget_V": "14.4"})
		testkit.Equal(t, "ambiguous readings counted", rig.Drops.Count(drop.UnknownPoint), 1)
	})
}

func TestALateAnswerIsNotTakenForTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6")
		rig := device.start(t, "")
		device.answer("?Bat/rVoltage_V", "").answer("?_sync", ":85 99.00\n:A4")
		rig.Get("Bat/rVoltage_V").Fails(point.CodeTimeout)
		rig.Get("Bat/rShunt_V").Is("1.234")
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("Bat/rVoltage_V"), rig.Values("Bat/rShunt_V")[0]), "[12.9]1.234")
	})
}

func TestAResetNeedsNoAnswerButOtherCallsDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6").answer("!Device/xReset", "").answer("!Device/xErase", "")
		rig := device.start(t, "access: admin")
		testkit.Equal(t, "acknowledged", *rig.Call("Device/xReset", "").OK().Acknowledged, false)
		rig.Call("Device/xErase", "").Fails(point.CodeTimeout)
		rig.Call("xAuth", "wrong").Fails(point.CodeRejected, "password")
		testkit.Equal(t, "requests", device.count("!Device/x"), 2)
	})
}

func TestMetadataGivesRanges(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{
			"?": `:85 {"sDuty_pct":10,"sLimit_A":5,"sBlob":"AQL+"}`, `?_Metadata ["sDuty_pct","sLimit_A","sBlob"]`: `:85 [{"type":"u8"},{"type":"f32"},{"type":"buffer"}]`,
		}}
		rig := device.start(t, "")
		rig.Set("sDuty_pct", "300").Fails(point.CodeInvalidValue, "255")
		testkit.Equal(t, "types", rig.Point("sLimit_A").Type+rig.Point("sBlob").Type, "floatbytes")
		rig.WaitValue("sBlob", `"AQL+"`)
	})
}

func TestAnIntWidensOnceAndStaysFloat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{"?": `:85 {"rGain":1,"a/b#":2}`}}
		rig := device.start(t, "")
		rig.WaitValue("a_b_", "2")
		device.say(t, "#rGain 1.5\n#rGain 2\n")
		rig.WaitValue("rGain", "2")
		device.say(t, "*** Booting Zephyr OS ***\n")
		testkit.WaitFor(t, "a reconnect", func() bool { return rig.Health().Reconnects == 1 })
		testkit.Equal(t, "type", rig.Point("rGain").Type, point.TypeFloat)
	})
}

func TestCompulsoryChecksums(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{answers: map[string]string{codec.WithChecksum("?/"): codec.WithChecksum(":C5")}}
		for request, response := range map[string]string{"?": `:85 {"rX_V":1.00}`, "? null": `:85 ["rX_V"]`, "?_sync": ":A4"} {
			device.answer(codec.WithChecksum(request), codec.WithChecksum(response))
		}
		rig := device.start(t, "")
		device.say(t, "#rX_V 2\n"+codec.WithChecksum("#rX_V 3.00")+"\n")
		rig.WaitValue("rX_V", "3")
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("rX_V")), "[1 3]")
		testkit.Equal(t, "lines that lost their end", rig.Health().Faults[point.FaultChecksum], 1)
	})
}

func TestTheTokensOfAllArgumentsCountTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":84", answers: map[string]string{"?/": ":C5", "?": `:85 {"xCurve":["Xs","Ys"]}`}}
		rig := device.start(t, "")
		array := func(count int) string { return "[" + strings.Repeat("1,", count-1) + "1]" }
		rig.Call("xCurve", "["+array(24)+","+array(24)+"]").Fails(point.CodeInvalidValue, "at most")
		rig.Call("xCurve", "["+array(24)+","+array(23)+"]").OK()
		testkit.Equal(t, "calls", device.count("!"), 1)
	})
}

func TestSecretsInArgumentsAndLogReportsAreNeverShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":84", answers: map[string]string{"?/": ":C5", "?": `:85 {"xJoin":["uNetwork","uPassword"]}`}}
		rig := device.start(t, "")
		rig.Call("xJoin", `["home","horse"]`).OK()
		device.say(t, `#Log {"rMessage":"joining with password staple"}`+"\n")
		rig.WaitEvent(point.EventLog, "may hold a secret")
		rig.AssertNeverShown("horse")
		rig.AssertNeverShown("staple")
	})
}

func TestLoginIsRepeatedAfterARestart(t *testing.T) {
	for i, c := range []struct{ protected, value, reset, options string }{
		{"Conf/sCellUndervoltage_V", "2.6", "Device/xReset", ""},
		{"conf/BatChgMax_A", "15", "exec/Reset", "functions: [Reset]"},
	} {
		model := Models()[i]
		runCase(t, model.Variant, func(t *testing.T) {
			start := func(password string) *bridgetest.Rig {
				keys := fmt.Sprintf("access: admin, options: {password_file: %s, %s}", testkit.WriteFile(t, "password", password+"\n"), c.options)
				return bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: model.New().Serve, Keys: keys}).WaitOnline()
			}
			rig := start(simulator.Password)
			rig.Set(c.protected, c.value).Is(c.value)
			rig.Call(c.reset, "").OK()
			testkit.WaitFor(t, "a set after the restart", func() bool { return rig.Set(c.protected, c.value).Err == nil })
			rig.AssertNeverShown(simulator.Password)
			rig.AssertNeverShown("not-for-mqtt")

			rig = start("mistyped")
			rig.WaitEvent(point.EventLog, "the login failed")
			rig.Set(c.protected, c.value).Fails(point.CodeRejected, "options.password")
		})
	}
}

func TestASecretCanBeSetButIsNeverShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: Models()[0].New().Serve}).WaitOnline()
		testkit.Equal(t, "has a value", rig.Set("Networking/sWiFiPassword", "correct horse").OK().HasValue, false)
		rig.Get("").OK()
		rig.AssertNeverShown("horse")
	})
}

func TestARevertedSettingIsAMismatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: Models()[1].New().Serve}).WaitOnline()
		testkit.Equal(t, "value", rig.Set("conf/BatTarget_V", "41.1").Fails(point.CodeMismatch).Value, point.Float(14.4))
	})
}

func TestAFailedReadBackDoesNotPassForARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6").answer("?Load/wEnable", ":C0")
		device.start(t, "").Set("Load/wEnable", "false").Fails(point.CodeTimeout, "took the value")
	})
}
