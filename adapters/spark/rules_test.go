package spark

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const hotProfile = `[{"time":0,"temperature":90}]`

func startNamed(t *testing.T, rules string) *bench {
	return startBench(t, "protobuf-named", "access: admin, "+rules, "")
}

func (b *bench) create(kind, name, fields string) point.Result {
	return b.Call("_device/create", fmt.Sprintf(`{"type":%q,"name":%q,"fields":%s}`, kind, name, fields)).Result
}

func wantCode(t *testing.T, result point.Result, code point.Code, part string) {
	t.Helper()
	if result.Err == nil {
		testkit.Equal(t, "code", "", code)
		return
	}
	testkit.Equal(t, result.Err.Message, result.Err.Code, code)
	testkit.Contains(t, result.Err.Message, part)
}

func TestNoDriverIsLinkedToAGuardedBlock(t *testing.T) {
	for _, rules := range []string{
		"points: [{match: fridge/storedSetting, max: 25}]", "points: [{match: fridge/storedSetting, writable: false}]", "exclude: [fridge]",
	} {
		b := startNamed(t, rules)
		wantCode(t, b.create("SetpointProfile", "ramp", `{"points":`+hotProfile+`}`), "", "")
		wantCode(t, b.create("Sequence", "steps", `{}`), "", "")
		changes := b.device.Changes()
		b.Set("ramp/targetId", "fridge").Fails(point.CodeForbidden, "fridge")
		b.Set("ramp/targetId", "102").Fails(point.CodeForbidden, "fridge")
		b.Set("steps/instructions", `[{"set_setpoint":{"target":"fridge","setting":90}}]`).Fails(point.CodeForbidden, "fridge")
		wantCode(t, b.create("SetpointProfile", "other", `{"targetId":"fridge"}`), point.CodeForbidden, "fridge")
		testkit.Equal(t, "changes with "+rules, b.device.Changes(), changes)
	}
}

func TestALinkMayWatchAGuardedBlockButNotASecret(t *testing.T) {
	b := startNamed(t, `exclude: ["*/constraints/**"], points: [{match: fridge/storedSetting, max: 25}, {match: spare/value, secret: true}]`)
	wantCode(t, b.create("Pid", "second", `{"inputId":"fridge"}`), "", "")
	wantCode(t, b.create("ActuatorPwm", "drive", `{"actuatorId":"heater","period":4}`), "", "")
	b.Set("fridge/sensorId", "spare").Fails(point.CodeForbidden, "spare/value")
}

func TestAProfileThatIsAlreadyLinkedKeepsToItsTargetsRules(t *testing.T) {
	b := startNamed(t, "publish: changes")
	wantCode(t, b.create("SetpointProfile", "ramp", `{"targetId":"fridge"}`), "", "")
	b.Reload("poll: 1h, timeout: 20s, access: admin, points: [{match: fridge/storedSetting, max: 25}]")
	b.WaitOnline().Set("ramp/points", hotProfile).Fails(point.CodeInvalidValue, "maximum of 25")
	b.Set("ramp/points", `[{"time":0,"temperature":25}]`).OK()
}

func TestANewBlockKeepsToTheRules(t *testing.T) {
	b := startNamed(t, `exclude: [hidden], points: [{match: "*/storedSetting", min: 2, max: 25}, {match: quiet/sensorId, secret: true}]`)
	const pair = "SetpointSensorPair"
	wantCode(t, b.create(pair, "wort", `{"storedSetting":90}`), point.CodeInvalidValue, "maximum of 25")
	wantCode(t, b.create(pair, "wort", `{}`), point.CodeInvalidValue, "minimum of 2")
	wantCode(t, b.create(pair, "hidden", `{"storedSetting":20}`), point.CodeForbidden, "left out")
	wantCode(t, b.create(pair, "quiet", `{"sensorId":"hunter2"}`), point.CodeInvalidValue, "secret")
	wantCode(t, b.create(pair, "quiet", `{"storedSetting":20}`), "", "")
	b.Set("quiet/sensorId", "hunter2").Fails(point.CodeInvalidValue)
	b.AssertNeverShown("hunter2")
	b.Call("_device/rename", `["quiet","loud"]`).Fails(point.CodeForbidden, "other rules")
	b.Call("_device/rename", `["fridge","cellar"]`).OK()

	unnamed := startBench(t, "hex", `access: admin, points: [{match: "1??/storedSetting", max: 25}]`, "")
	unnamed.Call("_device/create", `{"type":"SetpointSensorPair","fields":{"storedSetting":90}}`).Fails(point.CodeInvalidValue, "give a block_id")
	unnamed.Call("_device/create", `{"type":"SetpointSensorPair","block_id":200,"fields":{"storedSetting":90}}`).OK()
}

func TestStoredBlocksComeWithoutWhatIsHidden(t *testing.T) {
	b := startNamed(t, "exclude: [heater], points: [{match: fridge/storedSetting, secret: true}]")
	fridge := b.Call("_device/read_stored", "fridge").OK().Value.String()
	testkit.Contains(t, fridge, `"sensorId":"probe"`)
	testkit.Equal(t, "the secret field is there", strings.Contains(fridge, "storedSetting"), false)
	b.Call("_device/read_stored", "heater").Fails(point.CodeForbidden)
	testkit.Equal(t, "the excluded block is listed", strings.Contains(b.Call("_device/list_stored", "").OK().Value.String(), `"block":"heater"`), false)
}
