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

func TestTheTimeoutsOfCommandsCount(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.with(func() { f.openError = point.Errorf(point.CodeTimeout, "silence") })
		f.onRequest(func(ctx context.Context, what string) error {
			_ = takes(2*time.Second)(ctx, what)
			return point.Errorf(point.CodeTimeout, "silence")
		})
		for range 7 {
			rig.Submit(point.VerbSet, "x", "1")
			pass(time.Second)
		}
		testkit.Equal(t, "requests and status", fmt.Sprint(f.requests(), rig.Health().Online), "[set x 1 poll1 poll1]false")
	})
}

func TestOneSilentPointDoesNotTakeTheDeviceOffline(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(func(_ context.Context, what string) error {
			if strings.HasPrefix(what, "set") {
				return point.Errorf(point.CodeTimeout, "silence")
			}
			return nil
		})
		for range 10 {
			rig.Submit(point.VerbSet, "x", "1")
		}
		pass(time.Minute)
		testkit.Equal(t, "timeouts and opens", fmt.Sprint(rig.Health().Commands["timeout"], f.opened()), "10 1")
	})
}

func TestCommandsAndOverduePollsShareTheLink(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		rig.Reload("poll: 1s")
		f.onRequest(takes(120 * time.Millisecond))
		for range 300 {
			rig.Submit(point.VerbSet, "x", "1")
			pass(100 * time.Millisecond)
		}
		requests := f.requests()
		if rounds, sets := strings.Count(requests, "poll2"), strings.Count(requests, "set"); rounds < 25 || sets < 150 {
			t.Errorf("%d rounds and %d sets in 30 s", rounds, sets)
		}
	})
}

func TestALongActionLetsOtherWorkThrough(t *testing.T) {
	withFake(t, "access: admin", append([]point.Point{action("boot")}, basics...), func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		rig.Reload("poll: 10s, access: admin")
		f.onRequest(func(ctx context.Context, what string) (err error) {
			for chunk := 0; what == "call go" && chunk < 150 && err == nil; chunk++ {
				_ = takes(100*time.Millisecond)(ctx, what)
				err = point.Yield(ctx, f.current(), 0)
			}
			return err
		})
		running := rig.Submit(point.VerbCall, "go", "")
		synctest.Wait()
		rig.Set("x", "1").Is("1")
		rig.Call("go", "").Fails(point.CodeBusy, "go is still running")
		rig.Call("boot", "").Fails(point.CodeBusy, "go is still running")
		testkit.Equal(t, "the action worked", (<-running).Err == nil, true)
		testkit.Equal(t, "requests", f.requests(), "[call go set x 1 poll1 poll2]")
	})
}

func TestAFloodOfIDsShutsOutNoRealCommand(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		genuine := point.Command{Device: bridgetest.Name, Verb: point.VerbCall, Path: "go", ID: point.Int(1)}
		submit(rig, genuine)
		for id := range int64(50_001) {
			rig.Bridge.Submit(point.Command{Device: "absent", Verb: point.VerbSet, Path: "x", ID: point.Int(id)}, func(point.Result) {})
		}
		submit(rig, genuine)
		genuine.ID = point.Int(2)
		testkit.Equal(t, "a new id works", submit(rig, genuine).Err == nil, true)
		testkit.Equal(t, "requests", f.requests(), "[call go call go]")
	})
}
