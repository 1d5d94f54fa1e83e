package delivery_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

// withTopics gives the device the path "good" and so many called "bad…".
func withTopics(bad int) func(*world) {
	return func(w *world) {
		w.paths = []string{"good"}
		for i := range bad {
			w.paths = append(w.paths, fmt.Sprint("bad", i))
		}
	}
}

// reportAll has every path report once a second, and returns the longest that a good reading was on its way.
func (w *world) reportAll(seconds int) (longest time.Duration) {
	for range seconds {
		for _, path := range w.paths[1:] {
			w.report(path, 0)
		}
		w.report("good", 0)
		pass(time.Second)
		good := w.readings[w.topicOf("good")]
		if next := numberIn(w.broker.retainedAt("/dev/state/good")) + 1; next < len(good) {
			longest = max(longest, time.Since(good[next].at))
		}
	}
	return longest
}

func TestSeveralBadTopicsHoldUpTheRestOnlyBriefly(t *testing.T) {
	for name, c := range map[string]struct {
		how     refusal
		bad     int
		longest time.Duration
	}{
		"over their quota":              {refusal{puback: 0x97}, 30, 8 * time.Second},
		"over their quota, then closed": {refusal{disconnect: 0x97}, 3, 40 * time.Second},
		"unanswered":                    {refusal{ignore: true}, 10, 25 * time.Second},
		"closed":                        {refusal{hangUp: true}, 50, 25 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			running(t, withTopics(c.bad), func(w *world) {
				w.refuse(refusing("/bad", c.how))
				testkit.Equal(w.t, "the longest wait, at most", max(w.reportAll(100), c.longest), c.longest)
				testkit.Equal(w.t, "parked, at most", max(w.uplink.Stats().Parked, c.bad*115), c.bad*115)
			})
		})
	}
}

func TestAtQoS0ABadTopicIsFoundToo(t *testing.T) {
	running(t, func(w *world) { withTopics(1)(w); w.mqtt.QoS = 0 }, func(w *world) {
		w.refuse(refusing("/bad", refusal{hangUp: true}))
		w.reportAll(200)
		seen := map[int]bool{}
		for _, payload := range w.broker.payloads("/good") {
			seen[numberIn(payload)] = true
		}
		testkit.Equal(w.t, "all but the one on the line at the first hang-up", len(seen) >= 200, true)
	})
}

func TestOneMendedTopicAmongManyIsSoonTriedAgain(t *testing.T) {
	running(t, withTopics(10), func(w *world) {
		w.refuse(refusing("/bad", refusal{puback: 0x87}))
		w.reportAll(1)
		pass(10 * time.Minute)
		w.refuse(func(m message) refusal {
			if strings.Contains(m.topic, "/bad") && !strings.HasSuffix(m.topic, "/bad7") {
				return refusal{puback: 0x87}
			}
			return refusal{}
		})
		w.until(35*time.Second, "reading", func() bool { return numberIn(w.broker.retainedAt("/dev/state/bad7")) == 1 })
	})
}

func TestAnOccasionalRefusalLeavesLiveAlone(t *testing.T) {
	running(t, withTopics(0), func(w *world) {
		count := 0
		w.refuse(func(m message) refusal {
			if count++; count%20 == 0 && strings.Contains(m.topic, "/state/") {
				return refusal{puback: 0x83}
			}
			return refusal{}
		})
		w.reportAll(200)
		testkit.Equal(w.t, "live", fmt.Sprint(w.broker.payloads("/live")), "[online]")
	})
}

func TestStatesAreNotWrittenIntoAStall(t *testing.T) {
	running(t, withTopics(0), func(w *world) {
		w.stall(17*time.Second, up, down)
		w.reportAll(20)
		asCurrent := 0
		for _, a := range w.broker.arrived() {
			if number := numberIn(a.payload); number > 0 && a.looksCurrent && a.at.Sub(w.readings[a.topic][number].at) > 2*time.Second {
				asCurrent++
			}
		}
		testkit.Equal(w.t, "old states that looked current: those of the first second", asCurrent, 2)
	})
}

func TestABrokerThatTakesNothingIsLeftForTheNext(t *testing.T) {
	inWorld(t, func(w *world) {
		w.mqtt.URLs = append(w.mqtt.URLs, "mqtt://second.example:1883")
		w.refuse(refusing("", refusal{puback: 0x87}))
		w.start()
		w.until(2*time.Minute, "failover", func() bool { return strings.Contains(w.uplink.Stats().URL, "second") })
	})
}
