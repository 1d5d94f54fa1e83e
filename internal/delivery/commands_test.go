package delivery_test

import (
	"fmt"
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAKnownStallCountsAgainstAnExpiry(t *testing.T) {
	// The stall begins at every point between two pings.
	for offset := time.Duration(0); offset < 5*time.Second; offset += 450 * time.Millisecond {
		t.Run(offset.String(), func(t *testing.T) {
			running(t, nil, func(w *world) {
				pass(offset)
				w.stall(9*time.Second, up, down)
				w.set(1, 2)
				pass(10 * time.Second)
				testkit.Equal(w.t, "runs", len(w.device.ranAt(1)), 0)
				testkit.Contains(w.t, fmt.Sprint(w.broker.payloads("/target")), `"error":"busy"`, "held up")
				w.set(2, 2)
				pass(time.Second)
				testkit.Equal(w.t, "runs once a ping has returned", len(w.device.ranAt(2)), 1)
			})
		})
	}
}

func TestNoCommandQueuedInAStallRuns(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 8000), func(w *world) {
		w.stall(15*time.Second, up, down)
		for number := range 300 {
			w.set(number, 0)
			pass(50 * time.Millisecond)
		}
		w.until(time.Minute, "results", func() bool { return w.broker.count("/target") == 300 })
		testkit.Equal(w.t, "commands that ran", len(w.device.sets), 0)
	})
}

func TestCommandsRunOnALineThatIsMerelySlow(t *testing.T) {
	running(t, onLine(1800*time.Millisecond, 2400), func(w *world) {
		for number := range 100 {
			w.set(number, 2)
			pass(1300 * time.Millisecond)
		}
		pass(time.Second)
		testkit.Equal(w.t, "commands that ran", len(w.device.sets), 100)
	})
}

func TestARetainedCommandNeverRuns(t *testing.T) {
	for old, results := range map[string]int{"": 1, "refuses": 0} {
		t.Run(old, func(t *testing.T) {
			running(t, func(w *world) { w.broker.old = old }, func(w *world) {
				w.broker.command(tree.Command(w.name, point.VerbSet, "target"), "1", 0, true)
				pass(time.Second)
				testkit.Equal(w.t, "runs", len(w.device.ranAt(1)), 0)
				testkit.Equal(w.t, "results", w.broker.count("/target"), results)
			})
		})
	}
}

func TestARefusedSubscriptionIsAskedForAgain(t *testing.T) {
	running(t, func(w *world) { w.broker.suback = 0x87 }, func(w *world) {
		testkit.Contains(w.t, w.log.String(), "e/gw/+/set/#: not authorised")
		w.broker.with(func() { w.broker.suback = 0 })
		pass(36 * time.Second)
		w.set(1, 0)
		pass(time.Second)
		testkit.Equal(w.t, "runs, and connections", fmt.Sprint(len(w.device.ranAt(1)), w.broker.connections()), "1 1")
	})
}
