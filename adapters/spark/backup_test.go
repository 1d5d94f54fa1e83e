package spark

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func (b *bench) backUp() string { return b.Call("_device/backup", "").OK().Value.String() }

// backupOf writes a backup by hand, from the insides of its blocks' objects.
func backupOf(date string, blocks ...string) string {
	return fmt.Sprintf(`{"format":1,"protocol_date":%q,"blocks":[{%s}]}`, date, strings.Join(blocks, "},{"))
}

func saved(id int, kind, name, content string) string {
	return fmt.Sprintf(`"block_id":%d,"type":%q,"name":%q,"data":%q`, id, kind, name, base64.StdEncoding.EncodeToString([]byte(content)))
}

func savedParts(b codec.Block) string { return fmt.Sprintf("%d %d %X", b.Type, b.Groups, b.Content) }

func startEmpty(t *testing.T, variant, keys string) *bench {
	b := startBench(t, variant, "access: admin", "")
	b.Call("_device/clear_blocks", "").OK()
	return b.reconnected(t, strings.TrimSuffix("access: admin, "+keys, ", "))
}

func TestBackupClearAndRestoreGiveTheSameBlocks(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		display := map[bool]string{true: "DisplaySettings", false: "7"}[b.HasPoint("_device/rename")]
		// Links that point forward, in a ring, and at a block that is gone.
		first, second := b.add("TempSensorCombi", 110, "{}"), b.add("TempSensorCombi", 111, `{"sensors":[110,"spare"]}`)
		b.Set(first+"/sensors", `["`+second+`"]`).OK()
		b.Call("_device/delete", "spare").OK()
		b.Set(display+"/widgets", `[{"pos":1,"pid":"pid"}]`).OK()
		if b.isHex {
			b.Set(first+"/groups", "2").OK()
			b.Set("1/active", "133").OK()
		}
		stored, backup := b.Call("_device/list_stored", "").OK().Value.String(), b.backUp()
		testkit.Contains(t, backup, `"name":"fridge"`)
		testkit.Equal(t, "the backup has Wi-Fi settings", strings.Contains(backup, "WiFi"), false)

		b.Call("_device/clear_blocks", "").OK()
		b.Set(display+"/widgets", "[]").OK()
		if b.isHex {
			b.Set("1/active", "131").OK()
		}
		b.Call("_device/restore", backup).Is(`{"created":8,"kept":0}`)
		b.Call("_device/list_stored", "").Is(stored)
		testkit.Equal(t, "a second backup", b.backUp(), backup)
		b.WaitValue("fridge/sensorId", `"probe"`)
		testkit.Contains(t, b.Get(display+"/widgets").OK().Value.String(), `"pid":"pid"`)

		changes := b.device.Changes()
		b.Call("_device/restore", "\ufeff"+`{"ok":true,"value":`+backup+`,"ts":"2026-01-01T00:00:00Z"}`+"\r\n").Is(`{"created":0,"kept":8}`)
		b.Set("fridge/storedSetting", "4").OK()
		b.Call("_device/restore", backup).Fails(point.CodeRejected, "nothing was changed", "fridge", "clear_blocks")
		testkit.Equal(t, "changes", b.device.Changes(), changes+1)
	})
}

// The blocks are those that the vendor's firmware listed from its storage. The
// protobuf one holds a duty of 465 %, and is listed out of order.
func TestTheStoredBlocksOfTheVendorsFirmwareAreRestored(t *testing.T) {
	lists := 0
	for _, c := range capturetest.DeviceMessages(readCaptures(t)) {
		if c.Case != "hex: list stored" && c.Case != "pb2022: storage read all" {
			continue
		}
		lists++
		line := strings.TrimSpace(c.Text)
		reply, _ := c.Dialect().Decode(c.Request(0, line), []byte(line))
		blocks := slices.DeleteFunc(reply.Blocks, func(b codec.Block) bool { return b.ID < firstUserID })
		source, target := newFakeDevice(c.ProtocolDate(), blocks...), newFakeDevice(c.ProtocolDate())
		backup := source.start(t, "").Call("_device/backup", "").OK().Value.String()
		target.start(t, "").Call("_device/restore", backup).Is(fmt.Sprintf(`{"created":%d,"kept":0}`, len(blocks)))
		for _, want := range blocks {
			got := target.get(want.ID)
			testkit.Equal(t, c.Case, savedParts(got), savedParts(want))
		}
		target.locked(func() {
			order := func(id uint32) int { return slices.Index(target.created, id) }
			testkit.Equal(t, "actuator, PWM and PID come in that order", order(112) < order(113) && order(113) < order(114), true)
		})
	}
	testkit.Equal(t, "lists", lists, 2)
}

func TestATargetIsCreatedBeforeItsDriver(t *testing.T) {
	device := newFakeDevice("2024-07-07")
	device.start(t, "").Call("_device/restore", backupOf("2024-07-07",
		saved(100, "Pid", "pid", "\x10\x65"), saved(101, "ActuatorPwm", "pwm", "\x08\x66"), saved(102, "DigitalActuator", "heater", ""))).OK()
	device.locked(func() { testkit.Equal(t, "order", fmt.Sprint(device.created), "[102 101 100]") })
}

func TestABackupHasTheStoredFormOfABlockThatCannotBeRead(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		before := b.backUp()
		b.device.Habits.BreakObject()
		testkit.Equal(t, "backup", b.reconnected(t, "access: admin").backUp(), before)
	})
}

func TestABadBackupChangesNothing(t *testing.T) {
	const date = "2024-07-07"
	b, pid := startEmpty(t, "protobuf-named", ""), saved(100, "Pid", "pid", "")
	changes := b.device.Changes()
	for backup, cause := range map[string]string{
		`[{"block":"probe"}]`: "not a backup",
		`{"blocks":[]}`:       "not a backup",
		`{"format":2}`:        "format 2",
		`{"format":1,"protocol_date":"2024-07-07"}`:                                        "blocks",
		backupOf("soon", pid):                                                              "protocol_date",
		backupOf("2020-10-08", pid):                                                        "generation",
		backupOf(date, pid, pid):                                                           "twice",
		backupOf(date, pid, saved(101, "Pid", "pid", "")):                                  "twice",
		backupOf(date, pid, saved(101, "Pit", "x", "")):                                    `"Pit"`,
		backupOf(date, pid, saved(101, "Pid", "x", "\x08")):                                "cannot be decoded",
		backupOf(date, pid, saved(101, "Pid", "x", "\x0a\x00")):                            "cannot be decoded",
		backupOf(date, pid, saved(0, "Pid", "x", "")):                                      "block_id",
		backupOf(date, pid, saved(50, "Pid", "x", "")):                                     "block_id",
		backupOf(date, pid, saved(101, "SysInfo", "x", "")):                                "block_id",
		backupOf(date, pid, saved(101, "Pid", "SysInfo", "")):                              "twice",
		backupOf(date, pid+`,"fields":{"kp":1}`):                                           "fields",
		backupOf(date, `"block_id":100,"type":"Pid","name":"x"`):                           "data",
		backupOf("2022-09-21", saved(100, "ActuatorPwm", "x", "\x32\x04\x0a\x02\x10\x02")): "constrainedBy/constraints",
	} {
		b.Call("_device/restore", backup).Fails(point.CodeInvalidValue, cause)
	}
	testkit.Equal(t, "changes", b.device.Changes(), changes)
}

func TestABackupOfOlderFirmwareIsRestoredWhereItMeansTheSame(t *testing.T) {
	backup := startBench(t, "protobuf-flat", "access: admin", "").backUp()
	b := startEmpty(t, "protobuf-named", "")
	b.Call("_device/restore", backup).Is(`{"created":7,"kept":0}`)
	b.Get("heater/constraints/minOn/duration").Is("0.2")
	b.Call("_device/clear_blocks", "").OK()
	b.Call("_device/restore", backupOf("2023-07-20", saved(19, "Spark2Pins", "", ""), saved(100, "Mutex", "", ""))).Is(`{"created":1,"kept":0,"left_out":["Spark2Pins"]}`)
	b.Get("Mutex-100/blockId").Is("100")
}

func TestARestoreThatStopsSaysHowFarItGotAndCanGoOn(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		backup := b.backUp()
		b.Call("_device/clear_blocks", "").OK()
		changes := b.device.Changes()
		b.spoil(&b.toBridge, func(data []byte) ([]byte, bool) {
			if b.device.Changes() < changes+3 {
				return data, false
			}
			data[len(data)-14] = '?'
			return data, true
		})
		b.Call("_device/restore", backup).Fails(point.CodeTimeout, "2 of 7 blocks", "again")
		b.Call("_device/restore", backup).Is(`{"created":4,"kept":3}`)
		testkit.Equal(t, "a second backup", b.backUp(), backup)

		b.Call("_device/clear_blocks", "").OK()
		b.device.Habits.RefuseButApply()
		for range 2 { // a block that runs without being stored is not yet restored
			testkit.Equal(t, "it failed", b.Call("_device/restore", backup).Err != nil, true)
		}
		b.Call("_device/clear_blocks", "").OK()
		b.Call("_device/restore", backup).Fails(point.CodeMismatch, "storage is full", "0 of 7 blocks")
	})
}

func TestADrivenBlockThatDiffersIsNotTakenAsRestored(t *testing.T) {
	b := startNamed(t, "publish: changes")
	b.add("SetpointProfile", 120, `{"targetId":"fridge"}`)
	backup := b.backUp()
	b.Set("fridge/storedSetting", "4").OK()
	b.Call("_device/restore", backup).Fails(point.CodeRejected, "fridge")
}

func TestARestoreThatTheDeviceDidNotTakeIsAMismatch(t *testing.T) {
	device := newFakeDevice("2020-10-08")
	device.ignoresWrites = true // as hex firmware does with data that it cannot decode
	device.start(t, "").Call("_device/restore", backupOf("2020-10-08", saved(100, "Pid", "", "\x70\x05")+`,"groups":1`)).Fails(point.CodeMismatch, "100/ti")
}

func TestABackupIsRefusedWhileItWouldShowWhatIsHidden(t *testing.T) {
	for rules, path := range map[string]string{
		`exclude: ["*/constraints/**"]`:                         "/constraints/",
		`exclude: [spare]`:                                      "spare/",
		`points: [{match: fridge/storedSetting, secret: true}]`: "fridge/storedSetting",
		`points: [{match: DisplaySettings/name, secret: true}]`: "DisplaySettings/name",
	} {
		startNamed(t, rules).Call("_device/backup", "").Fails(point.CodeForbidden, path)
	}
	startNamed(t, `exclude: [WiFiSettings, pid/p, SysInfo/deviceId], points: [{match: "**/storedSetting", max: 25}]`).backUp()
}

func TestARestoreKeepsToTheRules(t *testing.T) {
	const at90, drivesFridge, watchesFridge = "\x40\x80\x80\x2d", "\x20\x66", "\x08\x66"
	fridge := saved(102, "SetpointSensorPair", "fridge", "\x40\x80\xc0\x09")
	for _, c := range []struct {
		rules, block string
		code         point.Code
	}{
		{`points: [{match: "*/storedSetting", max: 25}]`, saved(103, "SetpointSensorPair", "wort", at90), point.CodeInvalidValue},
		{`points: [{match: "wort/*", writable: false}]`, saved(103, "SetpointSensorPair", "wort", at90), point.CodeReadOnly},
		{`exclude: [wort]`, saved(103, "SetpointSensorPair", "wort", ""), point.CodeForbidden},
		{`points: [{match: fridge/storedSetting, max: 25}]`, saved(100, "SetpointProfile", "ramp", drivesFridge), point.CodeForbidden},
		{`points: [{match: fridge/storedSetting, max: 25}]`, saved(100, "Sequence", "steps", "\x12\x04\x5a\x02\x08\x66"), point.CodeForbidden},
		{`points: [{match: fridge/storedSetting, max: 25}]`, saved(100, "400", "future", ""), point.CodeForbidden},
		{`points: [{match: fridge/value, secret: true}]`, saved(100, "Pid", "pid", watchesFridge), point.CodeForbidden},
		{`points: [{match: DisplaySettings/name, writable: false}]`, saved(7, "DisplaySettings", "", ""), point.CodeReadOnly},
	} {
		b := startEmpty(t, "protobuf-named", c.rules)
		changes := b.device.Changes()
		b.Call("_device/restore", backupOf("2024-07-07", fridge, c.block)).Fails(c.code)
		testkit.Equal(t, "changes with "+c.rules, b.device.Changes(), changes)
		b.Call("_device/restore", backupOf("2024-07-07", fridge)).OK()
	}
}

func TestAnyBlocksSurviveABackup(t *testing.T) {
	for _, date := range generations {
		types := slices.DeleteFunc(mustSchema(t, date).Types, func(layout *schema.Type) bool { return layout.System })
		source, target := newFakeDevice(date), newFakeDevice(date)
		from, to := source.start(t, ""), target.start(t, "")
		blocks := rapid.Custom(func(t *rapid.T) map[uint32]codec.Block {
			all := map[uint32]codec.Block{}
			for _, id := range rapid.SliceOfN(rapid.Uint32Range(100, 65535), 1, 4).Draw(t, "ids") {
				layout := rapid.SampledFrom(types).Draw(t, "type")
				all[id] = codec.Block{ID: id, Type: layout.ID, Content: drawContent(t, &layout.Message)}
			}
			return all
		})
		for seed := range 25 {
			want := blocks.Example(seed)
			source.locked(func() { source.blocks = want })
			target.locked(func() { clear(target.blocks) })
			to.Call("_device/restore", from.Call("_device/backup", "").OK().Value.String()).OK()
			for id, b := range want {
				testkit.Equal(t, "block", savedParts(target.get(id)), savedParts(b))
			}
		}
	}
}
