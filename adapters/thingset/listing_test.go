package thingset

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestAGroupThatCannotBeListedIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.6")
		listing := device.answers["?Bat"]
		rig := device.answer("?", ":E1").answer("?Bat", ":E1").answer("?Bat null", ":E1").start(t, "")
		rig.WaitEvent(point.EventLog, "Bat cannot be read: even the list of its names is too large")
		rig.WaitValue("Bat/rVoltage_V", "12.9") // a subset names it
		rig.Get("")
		testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 1)
		device.answer("?Bat", listing)
		rig.Get("")
		rig.WaitValue("Bat/rShunt_V", "1.234")
	})
}

// pointsOf returns all that the description says of the points, in an order of its own.
func pointsOf(rig *bridgetest.Rig) string {
	var all []string
	for _, p := range rig.Snapshot().Points {
		all = append(all, point.Marshal(p).String())
	}
	slices.Sort(all)
	return fmt.Sprintln(rig.Snapshot().Info) + strings.Join(all, "\n")
}

func waitForPoints(t *testing.T, rig *bridgetest.Rig, want string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if got := pointsOf(rig); got != want {
			return fmt.Errorf("the description lacks %q", slices.DeleteFunc(strings.Split(want, "\n"), func(line string) bool { return strings.Contains(got, line) }))
		}
		return nil
	})
}

func TestASmallResponseBufferLosesNothing(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		start := func(bufferBytes int) *bridgetest.Rig {
			battery := newBattery().WithMetadata()
			battery.SetArray(curve, slices.Repeat([]float64{3.25}, 21))
			battery.SetMembers("Meas/rSOC_pct")
			battery.LimitResponses(bufferBytes)
			return startSim(t, inMode(battery, framing), "poll: 1h, ", "")
		}
		want, sizes := pointsOf(start(0)), []int{140, 170, 200, 230, 260}
		if framing != "" {
			sizes = []int{110, 140}
		}
		for _, size := range sizes {
			rig := start(size)
			rig.Get("").OK()
			waitForPoints(t, rig, want)
			for _, value := range rig.Values(curve) {
				testkit.Equal(t, fmt.Sprint("points of the curve with a buffer of ", size), strings.Count(value, "3.25"), 21)
			}
			rig.Stop()
		}
	})
}

func TestAnArrayThatGrowsPastTheBufferIsNotPublishedCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		battery := newBattery()
		battery.Remove("Conf/xPresetLFP") // so that no missing member gives the cut away
		battery.LimitResponses(200)
		rig := startSim(t, battery.InText(), "poll: 1h, ", "")
		rig.Set(curve, voltages(21)).OK()
		rig.Get("").OK()
		battery.SetArray(curve, []float64{1, 2})
		rig.Get("").OK()
		rig.WaitValue(curve, "[1,2]")
		testkit.Equal(t, "values", fmt.Sprint(slices.Compact(rig.Values(curve))), "[[3.392,3.314,3.264,2.833] "+voltages(21)+" [1,2]]")
	})
}

func TestBinaryModeListsByIDWhereNamesDoNotFit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		battery := newBattery()
		battery.LimitResponses(60)
		rig := startSim(t, battery.InBinary(framingEscaped), "poll: 1h, ", "")
		rig.Set(overvoltage, "3.5").Is("3.5")
	})
}

// troubled is a simulated device of either version.
type troubled interface {
	Break(path string, broken bool)
	Disturb(nth int, mishap simulator.Mishap)
	Requests() int
}

func TestOneBadItemCostsOnlyItself(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		battery, controller := newBattery(), simulator.NewChargeController()
		for _, c := range []struct {
			troubled
			device          sim.Device
			bad, was, other string
		}{
			{battery, inMode(battery, framing), overvoltage, "3.65", "Conf/sBalIdleDelay_s"},
			{controller, legacyInMode(controller, framing), "conf/BatTarget_V", "14.4", "conf/BatNom_Ah"},
		} {
			c.Break(c.bad, true)
			rig := startSim(t, c.device, "poll: 1s, ", "")
			rig.Set(c.other, "90").Is("90")
			rig.WaitEvent(point.EventLog, c.bad+" cannot be read")
			c.Break(c.bad, false)
			rig.WaitValue(c.bad, c.was)
			c.Break(c.bad, true)
			rig.WaitValue(c.bad, "null")
			rig.Get(c.other).Is("90")
			testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 2)
			testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
			rig.Stop()
		}
	})
}

// The library does not escape a line end in a text, which breaks the line and its checksum.
func TestAnItemThatSpoilsEveryAnswerCostsOnlyItself(t *testing.T) {
	for _, fromTheStart := range []bool{true, false} {
		runCase(t, fmt.Sprint(fromTheStart), func(t *testing.T) {
			battery := newBattery()
			if fromTheStart {
				battery.ReplaceText(deviceLabel, "sLabel", "two\nlines")
			}
			rig := startSim(t, battery.InText(), "poll: 10s, ", "")
			battery.ReplaceText(deviceLabel, "sLabel", "two\nlines")
			rig.WaitEvent(point.EventLog, deviceLabel+" cannot be read")
			rig.WaitReadings("Device/rReadCount", 2)
			if !fromTheStart {
				rig.Set(deviceLabel, "mended").Is(`"mended"`)
			}
			testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
		})
	}
}

// slowConn hands over what the device sends at a steady rate.
type slowConn struct{ io.ReadWriteCloser }

func (c slowConn) Read(p []byte) (int, error) {
	<-time.After(60 * time.Millisecond)
	return c.ReadWriteCloser.Read(p[:4])
}

func TestListingsThatTakeSeveralTimeoutsToArrive(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		battery := newBattery()
		battery.StopReports()
		socket := bridgetest.NewSocket(t, inMode(battery, framing))
		rig := bridgetest.Start(t, bridgetest.Setup{
			Protocol: Protocol(), Dial: socket.Dial, Keys: "poll: 1h, options: " + socket.Options,
			Wrap: func(conn io.ReadWriteCloser) io.ReadWriteCloser { return slowConn{conn} },
		})
		<-time.After(time.Minute)
		rig.WaitValue("Meas/rErrorFlags", "0")
		faults := rig.Health().Faults
		testkit.Equal(t, "timeouts and cut messages", faults[point.FaultTimeout]+faults[point.FaultDecode], 0)
	})
}
