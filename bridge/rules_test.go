package bridge_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func ranged(path string, low, high float64) point.Point {
	p := state(path, point.TypeFloat)
	p.Limits = point.Range(low, high)
	return p
}

func actionWith(path string, as point.Type) point.Point {
	p := action(path)
	p.Args = []point.Arg{{Name: "a", Type: as}}
	return p
}

func TestIncludeLeavesOutTheRest(t *testing.T) {
	points := []point.Point{state("in/a", point.TypeInt), state("in/b", point.TypeInt), state("out", point.TypeInt), action("go")}
	withFake(t, "include: [in], exclude: [in/b]", points, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("out", point.Int(4711))
		rig.Set("in/a", "1").OK()
		rig.Set("in/b", "1").Fails(point.CodeUnknownPoint)
		rig.Set("out", "1").Fails(point.CodeUnknownPoint)
		rig.Get("out").Fails(point.CodeUnknownPoint)
		rig.Call("go", "").Fails(point.CodeUnknownPoint)
		testkit.Equal(t, "points", fmt.Sprint(len(rig.Snapshot().Points), rig.Health().Points), "1 1")
		testkit.Equal(t, "hidden", fmt.Sprint(rig.Bridge.Hides(bridgetest.Name, "out"), rig.Bridge.Hides(bridgetest.Name, "in/a")), "true false")
		rig.AssertNeverShown("4711")
	})
}

func TestARuleCannotWidenTheDevicesRange(t *testing.T) {
	withFake(t, "points: [{match: x, min: -5, max: 50}]", []point.Point{ranged("x", 0, 10)}, func(_ *testing.T, _ *fake, rig *bridgetest.Rig) {
		rig.Set("x", "11").Fails(point.CodeInvalidValue, "maximum of 10")
		rig.Set("x", "-1").Fails(point.CodeInvalidValue, "minimum of 0")
	})
}

func TestLimitsBindTheArgumentsOfAnActionThatIsNamed(t *testing.T) {
	points := []point.Point{actionWith("a/one", point.TypeFloat), actionWith("a/list", point.TypeJSON), actionWith("b/one", point.TypeInt)}
	withFake(t, `points: [{match: a/one, max: 25}, {match: "*/list", min: 1, max: 25}, {match: b/*, max: 25}]`, points, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		for _, input := range []string{"26", `{"a":26}`, "[26]", `"26"`} {
			rig.Call("a/one", input).Fails(point.CodeInvalidValue)
			rig.Call("a/list", input).Fails(point.CodeInvalidValue)
		}
		rig.Call("a/list", "[5,0]").Fails(point.CodeInvalidValue, "below")
		rig.Call("a/list", "[[90]]").Fails(point.CodeInvalidValue)
		testkit.Equal(t, "requests", f.requests(), "[]")
		rig.Call("a/one", "25").OK()
		rig.Call("a/list", "25").OK()
		rig.Call("a/list", "[1,25]").OK()
		rig.Call("b/one", "26").OK()
		testkit.Equal(t, "the limit in meta", *rig.Point("a/one").Args[0].Max, 25)
	})
}

func TestAnAdaptersActionMustStateItsReach(t *testing.T) {
	harmless, wipe := action("_device/harmless"), action("wipe")
	harmless.Reach, wipe.Reach = point.ReachNone, point.ReachAllSettings
	points := []point.Point{state("x", point.TypeFloat), action("_device/forgot"), harmless, wipe}
	for keys, want := range map[string]string{
		"points: [{match: x, label: X}]":        "[call _device/forgot call _device/harmless call wipe]",
		"points: [{match: x, secret: true}]":    "[call _device/harmless call wipe]",
		"points: [{match: x, max: 1}]":          "[call _device/harmless]",
		"points: [{match: x, writable: false}]": "[call _device/harmless]",
		"exclude: [x]":                          "[call _device/harmless]",
	} {
		withFake(t, keys, points, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			for _, p := range points[1:] {
				rig.Call(p.Path, "")
			}
			testkit.Equal(t, keys, f.requests(), want)
		})
	}
}

func TestAdaptersAreToldTheRulesInTheDevicesUnits(t *testing.T) {
	withFake(t, "points: [{match: new, scale: 0.1, max: 25}]", basics, func(t *testing.T, f *fake, _ *bridgetest.Rig) {
		rules, p := point.RulesOf(f.current()), state("new", point.TypeInt)
		for value, want := range map[point.Value]point.Code{
			point.Int(250): "", point.Int(251): point.CodeInvalidValue, point.String("9 V"): point.CodeInvalidValue, point.Null(): point.CodeForbidden,
		} {
			testkit.Equal(t, value.String(), point.CodeOf(rules.CheckWrite(p, value)), want)
		}
		testkit.Equal(t, "a move", point.CodeOf(rules.CheckMove(p, "other")), point.CodeForbidden)
		withoutRules := point.RulesOf(struct{ point.Host }{f.current()})
		testkit.Equal(t, "a host without rules", fmt.Sprint(withoutRules.Shows(p), withoutRules.CheckWrite(p, point.Int(1)) == nil), "false false")
	})
}

func TestAQueuedCommandIsCheckedAgain(t *testing.T) {
	reload := func(keys string) func(*fake, *bridgetest.Rig) {
		return func(_ *fake, rig *bridgetest.Rig) { rig.Reload("poll: 1h, " + keys) }
	}
	for _, c := range []struct {
		change func(*fake, *bridgetest.Rig)
		want   point.Code
	}{
		{func(f *fake, _ *bridgetest.Rig) { f.current().AddPoints(ranged("x", 0, 25)) }, point.CodeInvalidValue},
		{func(f *fake, _ *bridgetest.Rig) { f.current().RemovePoints("x") }, point.CodeUnknownPoint},
		{reload("points: [{match: x, max: 25}]"), point.CodeInvalidValue},
		{reload("points: [{match: x, writable: false}]"), point.CodeReadOnly},
		{reload("points: [{match: x, scale: 0.001}]"), point.CodeBusy},
		{reload("exclude: [x]"), point.CodeUnknownPoint},
		{reload("access: read-only"), point.CodeForbidden},
	} {
		withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			f.onRequest(takes(time.Second))
			rig.Submit(point.VerbCall, "go", "")
			waiting := rig.Submit(point.VerbSet, "x", "90")
			synctest.Wait()
			c.change(f, rig)
			failure := (<-waiting).Err
			testkit.Equal(t, "refused as "+string(c.want), failure != nil && failure.Code == c.want, true)
			testkit.Equal(t, "requests", f.requests(), "[call go]")
		})
	}
}

func TestASecretOfAnyKindIsShownNowhere(t *testing.T) {
	id, bit := state("s/id", point.TypeString), state("part", point.TypeInt)
	id.InfoKey, bit.PartOf = "serial_number", "s/id"
	points := []point.Point{
		id, bit, state("s/link", point.TypeString), actionWith("s/go", point.TypeString), action("dump"),
		{Path: "s/stream", Kind: point.KindStream, Type: point.TypeFloat}, {Path: "s/event", Kind: point.KindEvent},
	}
	withFake(t, "points: [{match: s/*, secret: true}]", points, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		host := f.current()
		host.SetInfo(map[string]string{"serial_number": "ID-4711", "model": "M"})
		pass(time.Second)
		f.update("s/id", point.String("ID-4711"))
		f.update("part", point.Int(4711))
		host.Stream(point.Batch{Path: "s/stream", Offsets: []int64{0}, Values: floats(4711)})
		host.Event(point.Event{Path: "s/event", Fields: []point.Field{{Name: "n", Value: point.Int(4711)}}})
		host.Event(point.LogEvent("info", "I am ID-4711"))
		host.Logger().Warn("about ID-4711", "error", fmt.Errorf("no %s", "ID-4711"))
		f.with(func() { f.returns = point.JSON([]byte(`{"id":"ID-4711","n":1}`)) })
		rig.Call("dump", "").Is(`{"id":"********","n":1}`)
		f.with(func() { f.returns = point.Int(4711) })
		rig.Call("s/go", "x").Is("null")
		f.onRequest(func(_ context.Context, what string) error {
			return point.Errorf(point.CodeRejected, "no block %q", strings.ToUpper(what)).WithDeviceCode(7)
		})
		testkit.Equal(t, "device code", *rig.Set("s/link", "hunter2").Fails(point.CodeRejected).Err.DeviceCode, 7)
		testkit.Equal(t, "info", fmt.Sprint(rig.Snapshot().Info), "map[model:M]")
		rig.AssertNeverShown("4711")
		rig.AssertNeverShown("HUNTER2")
	})
}

func TestARuleThatCannotBindIsReported(t *testing.T) {
	reading, bit := state("reading", point.TypeFloat), state("x/bit0", point.TypeBool)
	reading.Writable, bit.PartOf = false, "x"
	points := []point.Point{ranged("x", 0, 10), reading, bit, state("text", point.TypeString), action("go"), actionWith("a/n", point.TypeInt)}
	points = append(points, state("log", point.TypeInt), state("log/0/t", point.TypeInt))
	for keys, want := range map[string]string{
		"include: ":                                        "include is empty",
		"points: [{match: log, secret: true}]":             `write "log/**"`,
		"points: [{match: log/**, secret: true}]":          "",
		"include: []":                                      "include is empty",
		"points: [{match: text, max: 1}]":                  "text holds no number",
		"points: [{match: reading, max: 1}]":               "reading cannot be set",
		"points: [{match: x, max: 11}]":                    "own limit of 10",
		"points: [{match: x, min: 11}]":                    "every set is refused",
		"points: [{match: go, min: 1}]":                    "go takes no number",
		"points: [{match: a/*, min: 1}]":                   "without a wildcard",
		"points: [{match: a/n, scale: 2}]":                 "scale in the rule",
		"points: [{match: text, deadband: 2}]":             "not a single number",
		"points: [{match: x/bit0, secret: true}]":          "is part of x",
		"points: [{match: x, max: 5}, {match: x, max: 9}]": "later rule",
		"points: [{match: '*', max: 5}, {match: a/n, min: 1}, {match: go, secret: true}]": "",
	} {
		withFake(t, keys, points, func(t *testing.T, _ *fake, rig *bridgetest.Rig) {
			pass(time.Minute)
			warnings := rig.Health().Warnings
			testkit.Equal(t, fmt.Sprint(keys, " gives ", warnings), len(warnings), min(len(want), 1))
			testkit.Contains(t, fmt.Sprint(warnings), want)
		})
	}
}

func TestAPatternThatStopsMatchingIsReported(t *testing.T) {
	withFake(t, "points: [{match: x, max: 1}]", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		pass(time.Minute)
		testkit.Equal(t, "warnings at first", len(rig.Health().Warnings), 0)
		f.current().SetPoints([]point.Point{state("renamed", point.TypeFloat)})
		pass(time.Minute)
		rig.WaitEvent(point.EventLog, `"x" under points matches no point`)
		f.current().SetPoints(basics)
		pass(time.Minute)
		testkit.Equal(t, "warnings once it is back", len(rig.Health().Warnings), 0)
	})
}
