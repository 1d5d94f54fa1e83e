package thingset

import (
	"context"
	"encoding/hex"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// recordedBinary returns a device that answers as the vendor's library did, in
// hex and with escaped framing. With documented, it also does what only the specification has.
func recordedBinary(t *testing.T, version string, documented bool) *script {
	s := &script{answers: map[string]string{}, binary: true}
	if version == "0.6" {
		s.otherwise = "a4f6f6"
	}
	captures := fixture.BinaryCaptures(t)
	for i, c := range captures[1:] {
		request := captures[i]
		_, known := s.answers[request.Hex]
		if c.Version == version && request.From == "bridge" && c.From == "device" && c.Case == request.Case && !known && (documented || !strings.HasPrefix(c.Case, "doc-")) {
			s.answers[request.Hex] = c.Hex
		}
	}
	return s
}

// pathRequest words a v0.6 request with a path as its endpoint.
func pathRequest(code, path, payload string) string {
	return code + hex.EncodeToString([]byte(fixture.CBOR(path))) + payload
}

func (s *script) sayCaptured(t *testing.T, name string) {
	captures := fixture.BinaryCaptures(t)
	s.sayHex(t, captures[slices.IndexFunc(captures, func(c fixture.Capture) bool { return c.Case == name && strings.HasPrefix(c.Hex, "1f") })].Hex)
}

func (s *script) sayHex(t *testing.T, message string) {
	s.say(t, "\n"+fixture.Escaper.Replace(string(fixture.Unhex(message)))+"\n")
}

func TestRecordedBinaryV02(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinary(t, "0.2", false).answer("031802", "80f5").answer("021834", "80fa415ccccd")
		rig := device.start(t, "access: admin, options: {mode: binary, function_ids: {Reset: 0xE0, Nope: 0x7777}}")
		wantValues(rig, map[string]string{
			"info/Manufacturer": `"Example Power Ltd."`, "conf/BatTarget_V": "13.8", "input/EnableSwitch": "false", "output/Bat_V": "14.2",
			"output/Bat_W": "-45", "rec/ExtMax_degC": "null", "rec/SolarInTotal_Wh": "1984000",
		})
		wantPoint(t, rig, "conf/Limit_A", "state float A true Limit current")
		rig.Get("output/Bat_V").Is("14.2")
		rig.Get("output/Bat_A").Is("-3.14")
		rig.Set("input/EnableSwitch", "on").Is("true")
		rig.Set("conf/BatTarget_V", "13.8").Is("13.8")
		rig.Set("conf/BatTarget_V", "14").Fails(point.CodeMismatch) // sent as an integer; the recording stays at 13.8
		rig.Set("conf/BatTarget_V", "1e39").Fails(point.CodeInvalidValue, "32-bit")
		testkit.Equal(t, "device code", *rig.Set("conf/Cells", "70000").Fails(point.CodeRejected).Err.DeviceCode, 35)
		testkit.Equal(t, "acknowledged", rig.Call("exec/Reset", "").OK().Acknowledged, nil)
		rig.Call("exec/Nope", "").Fails(point.CodeRejected, "no such object")

		device.sayHex(t, "1f a3 03 fa3f800000 04 01 02 f4")
		wantValues(rig, map[string]string{"output/Bat_V": "1", "output/Ambient_degC": "1", "input/EnableSwitch": "false"})
		device.sayCaptured(t, "publication-one-no-map-header")
		rig.WaitValue("output/Bat_V", "14.2")
		device.sayCaptured(t, "publication-nan")
		device.sayCaptured(t, "publication")
		wantValues(rig, map[string]string{"output/Ambient_degC": "22", "input/EnableSwitch": "true"})
		device.sayCaptured(t, "doc-publication-one")
		rig.WaitValue("input/EnableSwitch", "false")
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)
	})
}

func TestWhatTheVendorsLibraryIgnoresIsUnsupportedWithoutATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinary(t, "0.2", false)
		// With this timeout, a test that waited for one would fail.
		rig := device.start(t, "timeout: 5m, options: {mode: binary, password: user123, function_ids: {Save: 0xE0}}")
		for range 3 {
			rig.Call("_device/list_reports", "").Fails(point.CodeUnsupported, "pub")
			rig.Call("_device/set_report", `["Serial_1s",true]`).Fails(point.CodeUnsupported, "pub")
			rig.Call("_device/read_log", "").Fails(point.CodeUnsupported, "log")
			rig.Call("_device/name_of", "3").Fails(point.CodeUnsupported, "name")
			rig.Call("exec/Save", "").OK()
			rig.Get("output/Bat_A").Is("-3.14")
		}
		testkit.Equal(t, "requests for pub", device.count("12"), 2)
		testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], 0)
		testkit.Equal(t, "complaints about the login", len(rig.Events(point.EventLog)), 1)
		rig.AssertNeverShown("user123")
	})
}

func TestASlowOptionalFunctionIsNotTakenForMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinary(t, "0.2", false)
		rig := device.start(t, "options: {mode: binary}")
		device.answer("0160", "80654261745f56 a3") // the answer comes only once the marker has been sent
		rig.Call("_device/name_of", "3").Is(`"Bat_V"`)
	})
}

func TestDocumentedBinaryV02(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinary(t, "0.2", true)
		// The list of names is too long for the device's buffer, so each id is asked for.
		device.answer("0380", "a8").answer("0e1802", "806c456e61626c65537769746368").answer("0e1861", "8065557362456e").answer("031802", "80f5")
		rig := device.start(t, "options: {mode: binary, password: user123, reports: [{name: Serial_1s, enabled: true}]}")
		testkit.Equal(t, "logins", device.count("106775736572313233"), 1)
		testkit.Equal(t, "switched on", device.count("12a16953657269616c5f3173f5"), 1)
		rig.Set("input/EnableSwitch", "on").Is("true")
		rig.Call("_device/set_report", `{"name":"Serial_1s","members":["Bat_V"]}`).Fails(point.CodeMismatch, "output/Bat_V, output/Ambient_degC")
		testkit.Equal(t, "members replaced", device.count("12a16953657269616c5f31738103"), 1)
	})
}

// recordedBinaryV06 adds, where a request was recorded only with an id, the same with a path.
func recordedBinaryV06(t *testing.T) *script {
	device := recordedBinary(t, "0.6", false)
	for _, c := range [][4]string{
		{"02", "1845", "Device/xAdd", "820226"}, {"02", "1820", "xAuth", "81686d616b6572343536"}, {"01", "1858", "Bat/rShunt_V", ""},
		{"07", "03", "Load", "a11860f5"}, {"06", "1831", "mLive", "6e4261742f7243757272656e745f41"},
	} {
		device.answer(pathRequest(c[0], c[2], c[3]), device.answers[c[0]+c[1]+c[3]])
	}
	names := func(all ...string) string { return "85f6" + hex.EncodeToString([]byte(fixture.CBOR(all))) }
	return device.answer("0503f6", "85f685186018611862186304").answer(pathRequest("05", "Load", "f6"), names("wEnable", "sDuty_pct", "pEnergy_Ws", "sTempComp_mV_K", "Usb")).
		answer("0504f6", "85f6811864").answer(pathRequest("05", "Load/Usb", "f6"), names("rState")).
		answer(pathRequest("01", "Load/Usb", ""), "85f6a16672537461746500").answer(pathRequest("01", "Load/sDuty_pct", ""), "85f60a").
		answer(pathRequest("05", "ErrorMemory_100", "f6"), names("t_s", "rErrorFlags")).
		answer(pathRequest("01", "ErrorMemory_100/0", ""), device.answers[pathRequest("01", "ErrorMemory_100/1", "")])
}

func TestRecordedBinaryV06(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recordedBinaryV06(t)
		rig := device.start(t, "options: {mode: binary, password: maker456}")
		wantValues(rig, map[string]string{
			"Bat/rVoltage_V": "12.9", "Bat/rCellVoltages_V": "[3.21,3.25,3.22,3.22]", "Bat/rShunt_V": "1.234", "Bat/rExtTemp_degC": "null",
			"Load/pEnergy_Ws": "9007199254740993", "Load/sTempComp_mV_K": "-3", "ErrorMemory_100/1/rErrorFlags": "256", "Load/Usb/rState": "0",
		})
		wantPoint(t, rig, "Bat/sTargetVoltage_V", "state float V true Bat target voltage") // though it is 0
		testkit.Equal(t, "type of a byte string", rig.Point("Device/sKey").Type, point.TypeBytes)
		rig.Call("Device/xAdd", "[2,-7]").Is("-5")
		rig.Call("_device/name_of", "0x71").Is(`"ErrorMemory_100/rErrorFlags"`)
		rig.Call("_device/name_of", "0x50").Is(`"Bat/rVoltage_V"`) // from the ids learnt, since this request is refused
		rig.Call("_device/read_log", "").Fails(point.CodeUnsupported, "records")
		rig.Set("Load/sDuty_pct", "10").Is("10")

		for _, c := range []struct{ report, path, value string }{
			{"report-subset-ids", "Load/Usb/rState", "1"}, {"report-subset-names", "Load/wEnable", "true"}, {"report-group-ids", "Load/wEnable", "true"},
			{"doc-report-partial", "Bat/rVoltage_V", "12.9"}, {"report-record-ids", "ErrorMemory_100/0/rErrorFlags", "4"},
		} {
			device.sayHex(t, "1f 1831 a3 1850 00 1860 f4 1864 09")
			rig.WaitValue("Load/Usb/rState", "9")
			device.sayCaptured(t, c.report)
			rig.WaitValue(c.path, c.value)
		}
		testkit.Equal(t, "readings without a point", rig.Drops.Count(drop.UnknownPoint), 0)

		// Values in member order are used only if their count is that of the members.
		device.sayCaptured(t, "doc-report-values-only")
		device.answer(pathRequest("01", "eError", ""), "85f6"+hex.EncodeToString([]byte(fixture.CBOR([]string{"t_s", "Bat/rVoltage_V"}))))
		rig.Get("eError").OK()
		testkit.Equal(t, "reports without a place", rig.Drops.Count(drop.UnknownPoint), 1)
		device.sayCaptured(t, "doc-report-values-only")
		wantValues(rig, map[string]string{"t_s": "460677600", "Bat/rVoltage_V": "12.9"})

		// On Bluetooth, reports are text.
		device.say(t, "\n#mLive {\"Bat\":{\"rVoltage_V\":11.50}}\n")
		rig.WaitValue("Bat/rVoltage_V", "11.5")
		rig.AssertNeverShown("maker456")
	})
}

func TestVersionsWithAnotherBinaryModeAreNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, version := range []string{"0.3", "0.4", "0.5"} {
			device := recordedBinary(t, version, false)
			startOn(t, device.serve, "options: {mode: binary}").WaitOffline("only mode: text")
			testkit.Equal(t, "requests other than the probe", device.count("0")-device.count("0160"), 0)
		}
	})
}

func TestTheWrongModeIsExplained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		talker := func(_ context.Context, conn io.ReadWriteCloser) {
			for buffer := make([]byte, 100); ; {
				if _, err := conn.Read(buffer); err != nil {
					return
				}
				_, _ = io.WriteString(conn, ":A0\n")
			}
		}
		startOn(t, talker, "options: {mode: binary}").WaitOffline("options.mode, options.framing")
	})
}
