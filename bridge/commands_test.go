package bridge_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

var basics = []point.Point{state("x", point.TypeFloat), action("go")}

func TestCommandsRunInOrderAheadOfPolls(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(time.Second))
		pass(time.Hour + 500*time.Millisecond)
		rig.Submit(point.VerbSet, "x", "1")
		rig.Submit(point.VerbCall, "go", "")
		rig.Set("x", "2").Is("2")
		pass(5 * time.Second)
		rig.Stop()
		testkit.Equal(t, "requests", f.requests(), "[poll1 set x 1 call go set x 2 poll2 stop]")
	})
}

func TestAFullQueueIsBusyAndOldCommandsAreNotSent(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(6 * time.Second))
		var results []<-chan point.Result
		for i := range 65 {
			results = append(results, rig.Submit(point.VerbSet, "x", fmt.Sprint(i)))
			synctest.Wait()
		}
		rig.Set("x", "99").Fails(point.CodeBusy, "already waiting")
		for i, result := range results {
			testkit.Equal(t, fmt.Sprint("command ", i, " ran"), (<-result).Err == nil, i < 2)
		}
		testkit.Equal(t, "requests", f.requests(), "[set x 0 set x 1]")
		testkit.Equal(t, "busy results", rig.Health().Commands["busy"], 64)
	})
}

func TestALostLinkAnswersEveryCommandAndKeepsNone(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(time.Second))
		running, waiting := rig.Submit(point.VerbCall, "go", ""), rig.Submit(point.VerbSet, "x", "1")
		synctest.Wait()
		f.unplug()
		testkit.Contains(t, (<-running).Err.Message, "may or may not")
		testkit.Equal(t, "the waiting one", (<-waiting).Err.Code, point.CodeOffline)
		rig.Set("x", "2").Fails(point.CodeOffline, "unplugged")
		pass(time.Minute)
		testkit.Equal(t, "requests", f.requests(), "[call go poll1 poll2]")
	})
}

func TestARepeatedIDGetsTheFirstResult(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(takes(time.Second))
		results := make(chan point.Result, 9)
		submit := func(verb point.Verb, input string) {
			command := point.Command{Device: bridgetest.Name, Verb: verb, Path: "x", ID: point.Int(7), Input: input}
			rig.Bridge.Submit(command, func(result point.Result) { results <- result })
		}
		submit(point.VerbSet, "1")
		submit(point.VerbSet, "2") // while the first is running
		pass(59 * time.Second)
		submit(point.VerbSet, "3")
		submit(point.VerbGet, "") // another topic
		pass(3 * time.Second)
		submit(point.VerbSet, "4")
		for _, want := range []float64{1, 1, 1, 1, 4} {
			result := <-results
			testkit.Equal(t, "result", [2]point.Value{result.ID, result.Value}, [2]point.Value{point.Int(7), point.Float(want)})
		}
		testkit.Equal(t, "requests", f.requests(), "[set x 1 get x set x 4]")
	})
}

func TestDangerousNamesNeedAdmin(t *testing.T) {
	dangerous := []string{"xReset", "f_login-tech", "DFU/xWrite", "BootloaderSTM", "softreset", "chipreset", "shut_down", "LogIn", "FACTORY", "xErase"}
	harmless := []string{"Conf/xPresetLFP", "f_eng_start", "read_log_info", "xStoreData"}
	var points []point.Point
	for _, path := range append(dangerous, harmless...) {
		points = append(points, action(path))
	}
	withFake(t, "", points, func(_ *testing.T, _ *fake, rig *bridgetest.Rig) {
		for _, path := range dangerous {
			rig.Call(path, "").Fails(point.CodeForbidden, "admin")
		}
		for _, path := range harmless {
			rig.Call(path, "").OK()
		}
	})
	withFake(t, "access: admin", points, func(_ *testing.T, _ *fake, rig *bridgetest.Rig) { rig.Call("xReset", "").OK() })
}

func TestMismatch(t *testing.T) {
	tenths, list := state("tenths", point.TypeFloat), state("list", point.TypeJSON)
	tenths.Step, list.Step = 0.1, 0.1
	json := func(text string) point.Value { return point.JSON([]byte(text)) }
	withFake(t, "", []point.Point{tenths, list, state("x", point.TypeFloat), state("n", point.TypeInt)}, func(_ *testing.T, f *fake, rig *bridgetest.Rig) {
		for _, c := range []struct {
			path, request string
			holds         point.Value
			agrees        bool
		}{
			{"tenths", "14.19", point.Float(14.1), true}, {"tenths", "14.2", point.Float(14.1), false}, {"tenths", "1", point.Null(), false},
			{"x", "14.2", point.Float32(14.2), true}, {"x", "14.2", point.Float(14.201), false},
			{"n", "9007199254740993", point.Int(9007199254740992), false},
			{"list", `[{"a":1.04}]`, json(`[{"b":0,"a":1}]`), true}, {"list", "[1,2]", json("[1,2,0]"), false}, {"list", `{"a":1}`, json(`{}`), false},
		} {
			f.with(func() { f.holds = &c.holds })
			if result := rig.Set(c.path, c.request); c.agrees {
				result.Is(c.holds.String())
			} else {
				result.Fails(point.CodeMismatch)
			}
			rig.WaitValue(c.path, c.holds.String())
		}
	})
}

func TestRulesApplyInBothDirections(t *testing.T) {
	raw := state("raw", point.TypeInt)
	raw.Limits = point.Range(0, 1000)
	keys := `exclude: ["cal/**"], points: [{match: raw, scale: 0.1, offset: -40, unit: °C, max: 30.06, min: -99}, {match: "l*", writable: false}]`
	withFake(t, keys, []point.Point{raw, state("locked", point.TypeBool), state("cal/a/b", point.TypeInt)}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		testkit.Equal(t, "meta", point.Marshal(rig.Point("raw")).String(),
			`{"path":"raw","kind":"state","type":"float","unit":"°C","writable":true,"min":-40,"max":30.06,"step":0.1}`)
		f.update("raw", point.Int(403))
		rig.WaitValue("raw", "0.3")
		rig.Set("raw", "21.53").Is("21.5")
		rig.Set("raw", "30.06").Fails(point.CodeInvalidValue, "30.1 is above")
		rig.Set("raw", "-41").Fails(point.CodeInvalidValue)
		rig.Set("locked", "on").Fails(point.CodeReadOnly)
		rig.Set("cal/a/b", "1").Fails(point.CodeUnknownPoint)
		rig.Call("raw", "").Fails(point.CodeUnsupported)
		testkit.Equal(t, "requests", f.requests(), "[set raw 615]")
	})
}

func TestSecretsAreNotShown(t *testing.T) {
	withFake(t, "points: [{match: pin, secret: true}]", []point.Point{state("wifi/password", point.TypeString), state("pin", point.TypeInt)},
		func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			f.current().Trace(point.Received, "pin=4711", "")
			rig.Set("wifi/password", "hunter2").Is("null")
			rig.Set("pin", "4711").Is("null")
			if message := rig.Set("pin", "4711x").Fails(point.CodeInvalidValue).Err.Message; strings.Contains(message, "4711") {
				t.Error(message)
			}
			rig.Get("pin").Fails(point.CodeForbidden)
			rig.AssertNeverShown("hunter2")
			rig.AssertNeverShown("4711")
		})
}

func TestAPanicRestartsTheDevice(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(func(_ context.Context, what string) error {
			if what == "call go" {
				panic("oops")
			}
			return nil
		})
		rig.Call("go", "").Fails(point.CodeTimeout, "oops")
		pass(time.Minute)
		f.current().Go(func(context.Context) error { panic(errors.New("in a reader")) })
		pass(time.Minute)
		rig.Set("x", "1").OK()
		f.with(func() { testkit.Equal(t, "drivers", f.drivers, 3) })
		rig.WaitEvent(point.EventLink, "up=false reason=internal error in the adapter: in a reader")
	})
}

func TestRulesReachArraysAndActions(t *testing.T) {
	fine := state("fine", point.TypeFloat)
	fine.Step = 1.0 / 4096
	keys := `exclude: [group], points: [{match: list, scale: 1000, min: 2000, max: 3600}, {match: "eng*", writable: false}, {match: fine, scale: 1.8, offset: 32, max: 80}]`
	withFake(t, keys, []point.Point{state("list", point.TypeJSON), action("engine"), action("group/go"), fine}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("list", point.JSON([]byte("[3.301,null]")))
		rig.WaitValue("list", "[3301,null]")
		rig.Set("list", "[3392,2833]").Is("[3392,2833]")
		rig.Set("list", "[3000,9000]").Fails(point.CodeInvalidValue, "9000 is above")
		rig.Set("list", `["9000"]`).Fails(point.CodeInvalidValue)
		rig.Call("engine", "").Fails(point.CodeUnknownPoint)
		rig.Call("group/go", "").Fails(point.CodeUnknownPoint)
		testkit.Equal(t, "requests", f.requests(), "[set list [3.392,2.833]]")
		rig.Set("fine", "80").Is("80")
		f.update("fine", point.Float(18.3333))
		rig.WaitValue("fine", "65")
	})
}

func TestAPatternThatMatchesNothingIsReported(t *testing.T) {
	keys := "exclude: [conf/gone], points: [{match: conf/Target_v, max: 14}, {match: conf, writable: false}, {match: conf/*, min: 1}]"
	withFake(t, keys, []point.Point{state("conf/Target_V", point.TypeFloat), state("conf/gone", point.TypeInt)}, func(t *testing.T, _ *fake, rig *bridgetest.Rig) {
		pass(time.Minute)
		testkit.Equal(t, "warnings", len(rig.Health().Warnings), 2)
		rig.WaitEvent(point.EventLog, `no effect; did you mean "conf/Target_V"?`)
		rig.WaitEvent(point.EventLog, `for the whole group write "conf/**"`)
	})
}
