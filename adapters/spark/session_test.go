package spark

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMistakesInTheConfiguration(t *testing.T) {
	for keys, want := range map[string]string{
		"baud: 14400":                            "stops temperature control",
		"baud: 28800":                            "stops temperature control",
		"options: {names: {100: a, 101: a}}":     `block 100 is already called "a"`,
		"options: {names: {100: a/b}}":           "cannot hold /",
		"options: {names: {100: '101'}}":         "a number",
		"options: {names: {100: _device}}":       "reserved",
		"options: {names: {100: none}}":          "reserved",
		"options: {names: {0: a}}":               "id 0",
		"options: {names: {fridge: 100}}":        "fridge",
		"baud: 9600, options: {names: {100: a}}": "",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Link: "/dev/ttyACM9", Keys: keys})
		testkit.Equal(t, "refused "+keys, err != nil, want != "")
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestOnlyWhatABrewerWatchesIsPrimary(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		byCategory := map[point.Category][]string{}
		for _, p := range b.Snapshot().Points {
			byCategory[p.Category] = append(byCategory[p.Category], p.Path)
		}
		testkit.Equal(t, "primary", strings.Join(byCategory[point.CategoryPrimary], " "), "probe/value spare/value fridge/value fridge/storedSetting pwm/value heater/state")
		testkit.Contains(t, strings.Join(byCategory[point.CategoryConfig], " "), "probe/offset", "pid/enabled pid/kp pid/ti pid/td")
		setpoint := b.Point("fridge/storedSetting")
		testkit.Equal(t, "setpoint", fmt.Sprintln(setpoint.Label, setpoint.Unit, setpoint.Type, setpoint.Writable, setpoint.Admin), "fridge setpoint °C float true false\n")
		for _, p := range b.Snapshot().Points {
			harmless := strings.Contains(p.Path, "_stored") || strings.Contains(p.Path, "list_")
			if p.Kind == point.KindAction && p.Admin == harmless {
				t.Errorf("%s: admin is %t", p.Path, p.Admin)
			}
		}
	})
}

func TestValuesAsUsersSeeThem(t *testing.T) {
	eachVariant(t, func(_ *testing.T, b *bench) {
		for path, want := range map[string]string{
			"spare/value": "null", "spare/offset": "0", "spare/address": `"28222222222222DE"`, "fridge/sensorId": `"probe"`, "fridge/filter": `"15s"`,
			"counter/targetId": `"none"`, "counter/points": "[]", "pwm/period": "4", "heater/blockId": "105", "heater/blockType": `"DigitalActuator"`,
		} {
			b.WaitValue(path, want)
		}
		if b.isHex {
			b.WaitValue("heater/constrainedBy/constraints", `[{"minOn":0.2,"remaining":0}]`)
			return
		}
		b.Set("heater/constraints/minOn/duration", "30").Is("30")
		b.Get("heater/constraints/minOn/enabled").Is("true")
	})
}

func TestNamesAndUnknownData(t *testing.T) {
	device := newFakeDevice("2024-07-07",
		codec.Block{ID: 100, Type: 302, Name: "Beer/1"}, codec.Block{ID: 101, Type: 302, Name: "Beer#1"}, codec.Block{ID: 102, Type: 302, Name: "mine"},
		codec.Block{ID: 103, Type: 302, Name: "theirs"}, codec.Block{ID: 104, Type: 302, Name: "105"}, codec.Block{ID: 105, Type: 302},
		codec.Block{ID: 106, Type: 999, Name: "future", Content: []byte{0xFF, 1}},
		codec.Block{ID: 107, Type: 303, Name: "odd", Content: []byte("\x10\x63\x48\x2A\x32\x00")},
		codec.Block{ID: 108, Type: 302, Name: "broken", Content: []byte{0x08, 0x02, 0x18}})
	rig := device.start(t, "options: {names: {103: mine}}")
	for path, want := range map[string]string{
		"Beer_1/blockId": "100", "Beer_1~2/blockId": "101", "mine~2/blockId": "102", "mine/blockId": "103", "_105/blockId": "104", "105/blockId": "105",
		"future/data": `"/wE="`, "future/blockType": `"999"`, "odd/sensorId": `"99"`, "odd/filter": `"42"`, "odd/value": "null", "broken/value": "null",
	} {
		rig.WaitValue(path, want)
	}
	testkit.Equal(t, "label without a name", rig.Point("105/value").Label, "TempSensorOneWire 105 temperature")
	testkit.Equal(t, "decode faults", rig.Health().Faults[point.FaultDecode], 1)

	device.put(codec.Block{ID: 100, Type: 302, Name: "Wort"})
	rig.Get("").OK()
	rig.WaitValue("Wort/blockId", "100")
	testkit.Equal(t, "the old name", rig.HasPoint("Beer_1/value"), false)
	rig.Get("Beer_1~2/blockId").Is("101")
}

func TestASetNeverReachesAnotherBlockWithTheSameID(t *testing.T) {
	device := newFakeDevice("2020-10-08", codec.Block{ID: 100, Type: 303, Groups: 1})
	rig := device.start(t, "")
	device.put(codec.Block{ID: 100, Type: 307, Groups: 1})
	rig.Set("100/storedSetting", "20").Fails(point.CodeUnknownPoint, "nothing was written", "replaced")
	device.put(codec.Block{ID: 100, Type: 307, Groups: 1, Content: []byte{0x08}})
	rig.Set("100/period", "4").Fails(point.CodeRejected, "nothing was written")
	device.locked(func() { testkit.Equal(t, "writes", device.writes, 0) })
}

func TestTheClockIsWrittenOnlyAfterAConnect(t *testing.T) {
	for _, model := range Models() {
		t.Run(model.Variant, func(t *testing.T) {
			t.Parallel()
			b := startBench(t, model.Variant, "access: read-write", "")
			for range 5 {
				b.Get("").OK()
			}
			testkit.Equal(t, "changes", b.device.Changes(), 1)
			clock := map[string]string{"hex": "3/secondsSinceEpoch", "protobuf-named": "SysInfo/systemTime"}[model.Variant]
			if clock == "" {
				clock = "2/systemTime"
			}
			if seconds, _ := b.Get(clock).OK().Value.Int(); seconds < 1.7e9 {
				t.Errorf("the clock is %d", seconds)
			}
			b.Stop()
			bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: b.device.Serve}).WaitOnline()
			testkit.Equal(t, "changes after connecting to a device that has the time", b.device.Changes(), 1)

			testkit.Equal(t, "changes without set_clock", startBench(t, model.Variant, "access: admin", "set_clock: false, ").device.Changes(), 0)
		})
	}
}

func TestGroups(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	b.Set("fridge/groups", "2").Is("2")
	b.WaitValue("fridge/inactive", "true")
	b.WaitValue("fridge/storedSetting", "null")
	b.Set("fridge/storedSetting", "5").Fails(point.CodeRejected, "inactive", "fridge/groups")
	testkit.Contains(t, b.Call("_device/read_stored", "fridge").OK().Value.String(), `"type":"SetpointSensorPair","groups":2,`, `"storedSetting":19`)
	testkit.Equal(t, "device code", *b.Set("fridge/groups", "4").Fails(point.CodeMismatch, "stays inactive", "now holds 4").Err.DeviceCode, 200)
	b.Set("fridge/groups", "1").Is("1")
	b.WaitValue("fridge/storedSetting", "19")

	b.Set("1/active", "130").Is("130")
	b.Get("probe/inactive").Is("true")
}

func TestCapturedPlaceholders(t *testing.T) {
	b := startBench(t, "hex", "access: admin", "")
	b.spoil(&b.toBridge, replacing("\n", ","+withCRC([]byte("\x79\x00\xFF\xFD\xFF\x7A\x00"))+",780002FFFF31012F\n"))
	b.Get("").OK()
	for path, want := range map[string]string{"121/blockType": `"Deprecated"`, "121/actualId": "122", "120/blockType": `"ActuatorAnalogMock"`, "120/inactive": "true", "120/value": "null"} {
		b.WaitValue(path, want)
	}
	b.Get("").OK()
	testkit.Equal(t, "a block that is gone", b.HasPoint("121/actualId"), false)
}

func TestActions(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		named, name, nameArg := b.HasPoint("_device/rename"), "150", ""
		if named {
			name, nameArg = "mock", `"name":"mock",`
		}
		create := `{"type":"TempSensorMock",` + nameArg + `"block_id":150,"fields":{"connected":true,"setting":-3.25}}`
		b.Call("_device/create", create).Is(`{"block":"` + name + `","block_id":150,"type":"TempSensorMock"}`)
		b.WaitValue(name+"/value", "-3.25")
		b.Call("_device/create", create).Fails(point.CodeRejected, "not free")
		b.Call("_device/create", `{"type":"Pid",`+nameArg+`"fields":{"kP":1}}`).Fails(point.CodeInvalidValue, "fields", "kp")
		b.Call("_device/create", `{"type":"SysInfo"}`).Fails(point.CodeInvalidValue, "not one of")
		testkit.Contains(t, b.Call("_device/read_stored", name).OK().Value.String(), `"fields":{"connected":true,"setting":-3.25,"fluctuations":[]}`)
		b.Call("_device/read_stored", "999").Fails(point.CodeRejected, "not in storage")
		b.Call("_device/read_stored", "frigde").Fails(point.CodeInvalidValue, "fridge")
		b.Call("_device/list_compatible", "ActuatorAnalog").Is(`[{"block":"pwm","block_id":104,"type":"ActuatorPwm"}]`)

		if named {
			b.Set("fridge/sensorId", "mock").Is(`"mock"`)
			b.Call("_device/rename", `["mock","Wort"]`).Is(`{"block":"Wort","block_id":150,"type":"TempSensorMock"}`)
			b.WaitValue("fridge/sensorId", `"Wort"`)
			b.Call("_device/rename", `["Wort","a/b"]`).Fails(point.CodeInvalidValue)
			b.Call("_device/rename", `["Wort","fridge"]`).Fails(point.CodeRejected, "has this name")
			name = "Wort"
		} else {
			b.Call("_device/delete", "70000").Fails(point.CodeInvalidValue) // 16 bits of it would be another block
		}
		b.Call("_device/delete", name).OK()
		testkit.Equal(t, "the deleted block", b.HasPoint(name+"/value"), false)
		b.Call("_device/delete", "2").Fails(point.CodeRejected, "cannot be deleted")

		found := capturetest.Unmarshal[[]struct{ Block string }](b.Call("_device/discover", "").OK().Value.Bytes())
		b.WaitValue(found[0].Block+"/value", "14")
		b.WaitEvent(point.EventLog, "Temp sensor connected: 28333333333333BE")
		b.Call("_device/discover", "").Is("[]")

		if !b.isHex {
			b.Call("_device/clear_wifi", "").OK()
		}
		b.Call("_device/clear_blocks", "").OK()
		testkit.Equal(t, "blocks after clearing", b.HasPoint("fridge/value"), false)
		b.Call("_device/list_stored", "").Is("[]")
		testkit.Equal(t, "faults", b.faults(), 0)
	})
}

func (b *bench) waitReset(t *testing.T, detail string) {
	testkit.WaitFor(t, "the reset detail "+detail, func() bool { return b.Snapshot().Info["reset_detail"] == detail && b.Health().Online })
}

func TestRebootAndFactoryReset(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		b.Set("fridge/storedSetting", "4").OK()
		testkit.Equal(t, "unacknowledged", b.Call("_device/reboot", "").OK().Acknowledged, nil)
		b.waitReset(t, "reboot command")
		b.Get("fridge/storedSetting").Is("4")

		if b.isHex {
			b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) { return nil, bytes.HasSuffix(data, []byte("|00")) })
		}
		acknowledged := b.Call("_device/factory_reset", "").OK().Acknowledged
		testkit.Equal(t, "says that the answer was lost", acknowledged != nil && !*acknowledged, b.isHex)
		b.waitReset(t, "factory reset command")
		testkit.Equal(t, "blocks after the reset", b.HasPoint("fridge/value"), false)
	})
}
