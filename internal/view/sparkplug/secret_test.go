package sparkplug

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/base/clock"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/spool"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestASecretOfAConnectedDeviceLeavesItsBirthAndItsBacklog(t *testing.T) {
	secret := false
	n := New(Options{
		Hides:   func(_, path string) bool { return secret && path == "pin" },
		Storage: spool.Storage{Clock: clock.System()}, Drops: new(drop.Counter), Logger: slog.New(slog.DiscardHandler),
	})
	defer n.Close()
	describe := func() {
		n.Describe("d", bridge.Description{Points: []point.Point{
			{Path: "pin", Kind: point.KindState, Type: point.TypeString, Secret: secret}, {Path: "name", Kind: point.KindState, Type: point.TypeString},
		}})
	}
	readings := []point.Sample{{Path: "pin", Value: point.String("hunter2"), Time: time.Now()}, {Path: "name", Value: point.String("cellar"), Time: time.Now()}}
	shown := func() (inBirth, inData []string) {
		for _, reading := range readings {
			if bytes.Contains(n.devices["d"].birth(time.Now()), []byte(reading.Value.String())) {
				inBirth = append(inBirth, reading.Path)
			}
			if !(&session{Node: n}).isHidden(record{device: "d", reading: reading}) {
				inData = append(inData, reading.Path)
			}
		}
		return inBirth, inData
	}
	describe()
	n.Status("d", true)
	n.States("d", readings)
	testkit.Equal(t, "before the rule", fmt.Sprint(shown()), "[pin name] [pin name]")
	secret, n.devices["d"].needsBirth = true, false
	describe()
	testkit.Equal(t, "under the rule", fmt.Sprint(shown()), "[name] [name]")
	testkit.Equal(t, "hosts get a new birth", n.devices["d"].needsBirth, true)
}
