package bridge_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func (f *fake) opened() (opens int) {
	synctest.Wait()
	f.with(func() { opens = f.opens })
	return opens
}

func submit(rig *bridgetest.Rig, command point.Command) point.Result {
	results := make(chan point.Result, 1)
	rig.Bridge.Submit(command, func(result point.Result) { results <- result })
	return <-results
}

func TestRulesChangeInPlace(t *testing.T) {
	withFake(t, "exclude: [x]", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("x", point.Float(2))
		rig.Reload("poll: 1h, points: [{match: x, label: X}]")
		rig.Reload("poll: 1h, points: [{match: x, scale: 10}]")
		rig.Reload("poll: 1h, points: [{match: x, scale: 10}], publish: all, access: read-only")
		f.update("x", point.Float(2))
		rig.Set("x", "1").Fails(point.CodeForbidden)
		testkit.Equal(t, "what the adapter is told", f.current().Settings().Access, point.AccessReadOnly)
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("x")), "[2 20 20]")
		rig.Reload("poll: 1h, points: [{match: x, secret: true}]")
		testkit.Equal(t, "a new secret", fmt.Sprint(rig.Point("x").Secret, rig.Snapshot().Readings), "true []")
		rig.Reload("poll: 1m, include: [go]")
		testkit.Equal(t, "still listed", rig.HasPoint("x"), false)
		pass(61 * time.Second)
		testkit.Equal(t, "requests and opens", fmt.Sprint(f.requests(), f.opened()), "[poll1 poll2]1")
	})
}

func TestANewSecretIsWithdrawnEvenIfTheRestartFails(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.with(func() { f.openError = point.Errorf(point.CodeTimeout, "silence") })
		rig.Reload("timeout: 3s, points: [{match: x, secret: true}]")
		all := rig.Descriptions()
		testkit.Equal(t, "secret", all[len(all)-1].Points[0].Secret, true)
	})
}

func TestARepeatedIDShowsNoNewSecret(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		command := point.Command{Device: bridgetest.Name, Verb: point.VerbSet, Path: "x", ID: point.Int(1), Input: "4711"}
		testkit.Equal(t, "first", submit(rig, command).Value, point.Float(4711))
		rig.Reload("poll: 1h, points: [{match: x, secret: true}]")
		testkit.Equal(t, "repeated", submit(rig, command), point.Result{ID: point.Int(1)})
		testkit.Equal(t, "requests", f.requests(), "[set x 4711]")
	})
}

func TestARestartWaitsForARunningCall(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(8 * time.Second))
		running, waiting := rig.Submit(point.VerbCall, "go", ""), rig.Submit(point.VerbCall, "go", "")
		synctest.Wait()
		start := time.Now()
		rig.Reload("timeout: 3s, points: [{match: x, max: 1}]")
		testkit.Equal(t, "time in Apply", time.Since(start), 0)
		rig.Set("x", "2").Fails(point.CodeInvalidValue)
		testkit.Equal(t, "the call worked", (<-running).Err == nil, true)
		testkit.Equal(t, "the next call was refused", (<-waiting).Err != nil, true)
		pass(time.Minute)
		testkit.Equal(t, "opens and timeout", fmt.Sprint(f.opened(), f.current().Settings().Timeout), "2 3s")
	})
}

func TestAWaitingRestartCanBeCalledOff(t *testing.T) {
	withFake(t, "access: admin", []point.Point{action("boot")}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(8 * time.Second))
		running := rig.Submit(point.VerbCall, "boot", "")
		synctest.Wait()
		rig.Bridge.Apply(nil)
		rig.Reload("poll: 1h, access: admin")
		testkit.Equal(t, "the call worked", (<-running).Err == nil, true)
		rig.Call("boot", "").OK()
		testkit.Equal(t, "opens", f.opened(), 1)
	})
}
