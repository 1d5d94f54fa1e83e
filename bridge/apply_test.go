package bridge_test

import (
	"math"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestApplyFailsClosedForGoCallers(t *testing.T) {
	withFake(t, "", []point.Point{state("a", point.TypeInt)}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		apply := func(device config.Device) {
			device.Name = bridgetest.Name
			rig.Bridge.Apply([]config.Device{device, {Name: bridgetest.Name, Options: f, Access: point.AccessAdmin}})
		}
		apply(config.Device{Options: f})
		rig.WaitOnline().Set("a", "1").Is("1")
		settings := f.current().Settings()
		testkit.Equal(t, "defaults", settings, point.Settings{Name: bridgetest.Name, Poll: 5 * time.Second, Timeout: 2 * time.Second, Access: point.AccessReadWrite})

		for _, access := range []point.Access{"readonly", "Admin", "read-write "} {
			apply(config.Device{Options: f, Access: access})
			rig.WaitOnline().Set("a", "1").Fails(point.CodeForbidden)
			testkit.Equal(t, "what the adapter is told", f.current().Settings().Access, point.AccessReadOnly)
		}
		for reason, device := range map[string]config.Device{
			"options: is nil":      {},
			"poll: must not be":    {Options: f, Poll: -1},
			"unclosed bracket":     {Options: f, Exclude: []string{"[a"}},
			"max: is not a number": {Options: f, Points: []config.Rule{{Match: "a", Max: new(math.NaN())}}},
			"scale: must not be 0": {Options: f, Points: []config.Rule{{Match: "a", Scale: new(0.0)}}},
		} {
			apply(device)
			rig.WaitOffline(reason)
			rig.Set("a", "1").Fails(point.CodeOffline, reason)
		}
	})
}
