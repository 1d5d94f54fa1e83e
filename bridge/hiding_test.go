package bridge_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestHidesJudgesThePointAsItWasDeclared(t *testing.T) {
	bit := state("mask/bit0", point.TypeBool)
	bit.PartOf = "mask"
	points := []point.Point{state("mask", point.TypeInt), bit, state("mask/period", point.TypeInt), state("password", point.TypeString), state("key", point.TypeInt)}
	const rules, folderless = "points: [{match: mask, secret: true}]", ""
	for _, folder := range []string{t.TempDir(), folderless} {
		synctest.Test(t, func(t *testing.T) {
			f := &fake{points: points}
			setup := bridgetest.Setup{Protocol: f.protocol(), DataDir: folder, Keys: "points: [{match: password, secret: false}]"}
			rig := bridgetest.Start(t, setup).WaitOnline()
			hidden := func() (paths []string) {
				for _, p := range points {
					if rig.Bridge.Hides(bridgetest.Name, p.Path) {
						paths = append(paths, p.Path)
					}
				}
				return paths
			}
			testkit.Equal(t, "at first", fmt.Sprint(hidden()), "[]")
			f.current().SetPoints(nil)
			f.with(func() { f.openError = point.Errorf(point.CodeTimeout, "silence") })
			if setup.Keys = rules; folder == folderless {
				rig.Reload("timeout: 3s, " + rules)
			} else {
				rig.Stop()
				rig = bridgetest.Start(t, setup)
			}
			testkit.Equal(t, "without the device", fmt.Sprint(hidden()), "[mask mask/bit0 password]")
		})
	}
}

func TestTheCoresRefusalsRepeatNoSecret(t *testing.T) {
	points := []point.Point{state("pin", point.TypeString), state("token", point.TypeString), ranged("x", 0, 25)}
	withFake(t, "points: [{match: pin, secret: true}]", points, func(_ *testing.T, f *fake, rig *bridgetest.Rig) {
		long := strings.Repeat("sesame", 40)
		f.update("pin", point.String("987654"))
		f.update("token", point.String(long))
		rig.Set("x", "987654").Fails(point.CodeInvalidValue)
		rig.Set("x", "9.87654e5").Fails(point.CodeInvalidValue)
		rig.Set("x", long).Fails(point.CodeInvalidValue)
		rig.Get("987654").Fails(point.CodeUnknownPoint)
		rig.Set("x", "26").Fails(point.CodeInvalidValue, "26 is above")
		rig.AssertNeverShown("987654")
		rig.AssertNeverShown("sesame")
	})
}

func TestLogEventsShowNoHiddenText(t *testing.T) {
	points := []point.Point{state("out", point.TypeString), state("later", point.TypeJSON), state("list", point.TypeJSON), ranged("x", 0, 25)}
	const secret = "points: [{match: list, secret: true}], "
	withFake(t, secret+"exclude: [out]", points, func(_ *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("out", point.String("maximum"))
		f.update("later", point.JSON([]byte(`["cellar",1234]`)))
		f.update("list", point.JSON([]byte(`["alpha111",{"name":"be\"ta"},4711]`)))
		rig.Reload("poll: 1h, " + secret + "exclude: [out, later]")
		f.current().Event(point.LogEvent("info", `maximum cellar 1234 alpha111 name be"ta 4711`))
		rig.WaitEvent(point.EventLog, "message=******** ******** 1234 ******** name ******** ******** ")
		rig.Set("x", "26").Fails(point.CodeInvalidValue, "maximum of 25")
		rig.Reload("poll: 1h")
		f.current().Event(point.LogEvent("info", "maximum alpha111"))
		rig.WaitEvent(point.EventLog, "message=maximum alpha111")
	})
}

func TestARepeatedIDLosesItsValueOnlyToNewHidingRules(t *testing.T) {
	const rules = "poll: 1h, exclude: [go], points: [{match: password, secret: false}"
	withFake(t, "", append([]point.Point{state("password", point.TypeString)}, basics...), func(t *testing.T, _ *fake, rig *bridgetest.Rig) {
		rig.Reload(rules + "]")
		command := point.Command{Device: bridgetest.Name, Verb: point.VerbSet, Path: "password", ID: point.Int(1), Input: "hunter2"}
		first := submit(rig, command)
		testkit.Equal(t, "first", first.Value, point.String("hunter2"))
		rig.Reload(rules + ", {match: x, label: X, max: 5}]")
		testkit.Equal(t, "after a new label", submit(rig, command), first)
		rig.Reload("poll: 1h")
		testkit.Equal(t, "once it is a secret again", submit(rig, command), point.Result{ID: point.Int(1)})
	})
}
