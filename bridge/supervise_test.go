package bridge_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestThreeTimeoutsInARowMeanOffline(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		silentOn := func(step string) func(context.Context, string) error {
			return func(_ context.Context, what string) error {
				if step == "" || what == step {
					return point.Errorf(point.CodeTimeout, "silence")
				}
				return nil
			}
		}
		f.onRequest(silentOn("poll1"))
		pass(time.Hour)
		testkit.Equal(t, "with one silent step", fmt.Sprint(f.requests(), rig.Health().Online), "[poll1 poll1 poll2]true")

		f.onRequest(silentOn(""))
		f.with(func() { f.openError = errors.New("no answer") })
		pass(time.Hour + time.Second)
		rig.WaitEvent(point.EventLink, "up=false reason=the device has stopped answering")
		testkit.Equal(t, "the device keeps its points", rig.HasPoint("x"), true)
	})
}

func TestALastSilentStepDoesNotMakePollingSpin(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.onRequest(func(_ context.Context, what string) error {
			if what != "poll2" {
				return nil
			}
			return errors.Join(takes(time.Second)(context.Background(), ""), point.Errorf(point.CodeTimeout, "silence"))
		})
		pass(time.Hour + time.Minute)
		testkit.Equal(t, "requests", fmt.Sprint(f.requests(), rig.Health().Online), "[poll1 poll2 poll2]true")
	})
}

func TestReconnectsBackOffAndReportOneReasonOnce(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.with(func() { f.openError, f.opens = errors.New("no such port"), 0 })
		f.unplug()
		pass(10 * time.Minute)
		f.with(func() {
			if f.openError = nil; f.opens < 60 || f.opens > 130 {
				t.Errorf("%d attempts in ten minutes, want one every 5 to 10 seconds", f.opens)
			}
		})
		pass(10 * time.Second)
		testkit.Equal(t, "online", rig.Health().Online, true)
		testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 4)
	})
}

type removals struct {
	bridge.NopView
	names []string
}

func (r *removals) Remove(name string) { r.names = append(r.names, name) }

func TestApplyTouchesOnlyChangedDevicesAndASlowOneDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fakes := map[string]*fake{}
		device := func(name string, timeout time.Duration) config.Device {
			if fakes[name] == nil {
				fakes[name] = &fake{points: basics}
			}
			return config.Device{Name: name, Poll: time.Hour, Timeout: timeout, Access: point.AccessReadWrite, Options: fakes[name]}
		}
		b, removed := bridge.New(bridge.Options{}), &removals{}
		b.Attach(removed)
		defer b.Close()
		b.Apply([]config.Device{device("same", time.Hour), device("changed", time.Hour), device("gone", time.Hour)})
		synctest.Wait()

		fakes["gone"].onRequest(takes(time.Hour))
		start, results := time.Now(), make(chan point.Result, 2)
		for _, name := range []string{"gone", "same"} {
			b.Submit(point.Command{Device: name, Verb: point.VerbCall, Path: "go"}, func(r point.Result) { results <- r })
		}
		testkit.Equal(t, "the other device's result", fmt.Sprint((<-results).Err, time.Since(start)), "<nil> 0s")
		synctest.Wait()

		b.Apply([]config.Device{device("same", time.Hour), device("changed", time.Minute), device("new", time.Hour)})
		synctest.Wait()
		testkit.Equal(t, "the stuck call", (<-results).Err.Code, point.CodeTimeout)
		testkit.Equal(t, "opens", fmt.Sprint(fakes["same"].opens, fakes["changed"].opens, fakes["new"].opens, removed.names), "1 2 1 [gone]")
	})
}
