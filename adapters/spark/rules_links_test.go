package spark

import (
	"fmt"
	"testing"
	"testing/synctest"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func (b *bench) underRules(t *testing.T, rules string) *bench {
	return b.reconnected(t, "access: admin, "+rules)
}

func TestANewGuardedBlockDoesNotInheritALinkToItsID(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		const pair = "SetpointSensorPair"
		old := b.add(pair, 150, "{}")
		ramp := b.add("SetpointProfile", 151, `{"targetId":150,"points":`+hotProfile+`}`)
		b.Call("_device/delete", old).OK()
		if b.isHex {
			b.Set(ramp+"/groups", "2").OK() // only its stored form has the link now
		}
		b = b.underRules(t, `points: [{match: "*/storedSetting", max: 25}]`)
		name := map[bool]string{true: `,"name":"wort"`}[b.HasPoint("_device/rename")]
		create := func(id string) point.Result {
			return b.Call("_device/create", fmt.Sprintf(`{"type":%q%s%s}`, pair, name, id)).Result
		}
		changes := b.device.Changes()
		wantCode(t, create(`,"block_id":150`), point.CodeForbidden, ramp+" still links")
		wantCode(t, create(""), point.CodeForbidden, "block_id")
		testkit.Equal(t, "changes", b.device.Changes(), changes)
		wantCode(t, create(`,"block_id":152`), "", "")
	})
}

func TestAStoppedDriverOfAGuardedBlockStaysStopped(t *testing.T) {
	b := startNamed(t, "publish: changes")
	wantCode(t, b.create("SetpointProfile", "ramp", `{"targetId":"fridge","points":`+hotProfile+`}`), "", "")
	wantCode(t, b.create("Sequence", "steps", `{"instructions":[{"set_setpoint":{"target":"fridge","setting":90}}]}`), "", "")
	for rule, code := range map[string]point.Code{"max: 25": point.CodeInvalidValue, "writable: false": point.CodeReadOnly} {
		b = b.underRules(t, "points: [{match: fridge/storedSetting, "+rule+"}]")
		changes := b.device.Changes()
		b.Set("ramp/enabled", "true").Fails(code, "drives fridge")
		b.Set("ramp/start", "1800000000").Fails(code, "drives fridge")
		b.Set("steps/enabled", "true").Fails(point.CodeForbidden, "fridge")
		b.Set("steps/activeInstruction", "0").Fails(point.CodeForbidden, "fridge")
		wantCode(t, b.create("Sequence", "outer", `{"instructions":[{"start_profile":{"target":"ramp"}}]}`), point.CodeForbidden, "fridge")
		wantCode(t, b.create("Sequence", "outer", `{"instructions":[{"start_sequence":{"target":"steps"}}]}`), point.CodeForbidden, "fridge")
		testkit.Equal(t, "changes", b.device.Changes(), changes)
		b.Set("ramp/enabled", "false").OK()
		b.Set("steps/enabled", "false").OK()
	}
	b = b.underRules(t, "points: [{match: fridge/storedSetting, max: 90}]")
	b.Set("ramp/enabled", "true").OK()
	b.Set("steps/instructions", "[]").OK()
	b.Set("steps/instructions", `[{"start_sequence":{"target":"steps"}}]`).OK()
	b.Set("steps/enabled", "true").OK() // it starts only itself
}

func TestARestoreLinksAndStartsNoDriverOfAGuardedBlock(t *testing.T) {
	b := startNamed(t, "publish: changes")
	b.Call("_device/clear_blocks", "").OK()
	wort := b.add("SetpointSensorPair", 150, "{}")
	alone := b.backUp()
	ramp := b.add("SetpointProfile", 151, `{"enabled":true,"targetId":150,"points":`+hotProfile+`}`)
	both := b.backUp()
	b.Call("_device/delete", wort).OK()
	b = b.underRules(t, `points: [{match: "*/storedSetting", max: 25}]`)
	changes := b.device.Changes()
	b.Call("_device/restore", alone).Fails(point.CodeRejected, ramp)
	b.Call("_device/restore", both).Fails(point.CodeForbidden, "drive "+wort)
	testkit.Equal(t, "changes", b.device.Changes(), changes)
}

func TestHarmlessCommandsPassTheRules(t *testing.T) {
	b := startNamed(t, `exclude: ["*/constraints/**"], points: [{match: "*/storedSetting", min: 2, max: 30}]`)
	wantCode(t, b.create("ActuatorPwm", "drive", `{"period":4}`), point.CodeInvalidValue, "give storedSetting")
	wantCode(t, b.create("DigitalActuator", "valve", `{}`), "", "")
	b.Call("_device/delete", "valve").OK()
	b.Call("_device/delete", "heater").Fails(point.CodeForbidden, "heater/constraints/")
	changes := b.device.Changes()
	b.Set("pid/outputId", "pwm").Is(`"pwm"`)
	testkit.Equal(t, "changes", b.device.Changes(), changes)
	b.Set("pid/outputId", "none").OK()
	b.Set("pid/outputId", "pwm").Fails(point.CodeForbidden, "drive pwm")
}

func TestALimitOnAListOfObjectsIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startNamed(t, "points: [{match: ramp/points, max: 30}, {match: _device/restore, max: 1}]")
		wantCode(t, b.create("SetpointProfile", "ramp", "{}"), "", "")
		b.WaitEvent(point.EventLog, "ramp/points is no list of plain numbers")
		b.WaitEvent(point.EventLog, "_device/restore takes no number")
	})
}
