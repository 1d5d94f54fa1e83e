package delivery_test

import (
	"fmt"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

func (w *world) wantNoViolations() {
	w.t.Helper()
	w.broker.with(func() { testkit.Equal(w.t, "violations", fmt.Sprint(w.broker.violations), "[]") })
}

func shortened(packets []packet) (count int) {
	for _, p := range packets {
		if p.bytes < len(p.topic)+len(p.payload) {
			count++
		}
	}
	return count
}

func TestAliasesGoToTheTopicsInUse(t *testing.T) {
	testkit.Exhaustive(t)
	for _, qos := range []int{0, 1} {
		for aliases, want := range map[int]int{0: 0, 2: 200, 5: 500, 65535: 500} {
			t.Run(fmt.Sprint("QoS ", qos, " with ", aliases), func(t *testing.T) {
				running(t, func(w *world) { w.mqtt.QoS, w.broker.aliases = qos, aliases; w.addMeters(1) }, func(w *world) {
					var start time.Time
					for range 4 { // the first device's topics had theirs first, and are silent
						start = time.Now()
						for range 100 {
							w.reportMeter(0, 0)
							pass(100 * time.Millisecond)
						}
					}
					testkit.Equal(t, "of 500 messages, those without their topic", shortened(w.broker.packetsSince(start, "/state/")), want)
					w.wantAllOfMeters()
					w.wantNoViolations()
				})
			})
		}
	}
}

func TestARefusedMessageSetsNoAlias(t *testing.T) {
	running(t, func(w *world) { w.broker.aliases, w.paths = 1, []string{"a"}; w.addMeters(1) }, func(w *world) {
		w.refuse(refusing("/meter0/", refusal{puback: 0x99}))
		for range 200 {
			w.reportMeter(0, 0)
			pass(3 * time.Millisecond)
		}
		w.settle(time.Minute)
		testkit.Equal(t, "messages on the alias's old topic", w.broker.count("/dev/state/a"), 1)
		w.wantNoViolations()
	})
}

func TestABrokerThatObjectsToAliasesGetsNoMore(t *testing.T) {
	running(t, func(w *world) { w.broker.aliases = 10 }, func(w *world) {
		w.broker.with(func() { w.broker.throwOff(0x94) })
		pass(5 * time.Minute)
		start := time.Now()
		for range 5 {
			w.report("a", 0)
			pass(time.Second)
		}
		w.wantAll("a")
		testkit.Equal(t, "messages without their topic", shortened(w.broker.packetsSince(start, "/state/")), 0)
	})
}
