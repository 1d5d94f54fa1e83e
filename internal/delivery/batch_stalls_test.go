package delivery_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// These are ways in which the batch layout could hold back, lose or leak a reading although the broker is there.

func TestFrequentSetsDoNotHoldUpOtherStates(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.StateInterval = config.Interval(10 * time.Second); w.device.reportsSets = true }, func(w *world) {
		for number := range 30 {
			w.set(number, 0)
			pass(time.Second)
			w.report("a", 0)
			pass(time.Second)
			if behind := number + 1 - numberIn(w.broker.retainedAt("/dev/state/a")); behind > 5 {
				w.t.Fatalf("the state is %d readings behind", behind)
			}
		}
	})
}

func TestAnEventThatWasInFlightDoesNotGatherAgain(t *testing.T) {
	inBatches(t, nil, func(w *world) {
		w.stop()
		w.mqtt.BatchInterval = time.Hour
		w.start()
		w.connected()
		w.stall(time.Second, up)
		w.report("alarm", 0)
		pass(500 * time.Millisecond)
		w.outage()()
		pass(10 * time.Second)
		testkit.Equal(t, "events", w.broker.count("/alarm"), 1)
	})
}

func TestGatheringEndsBeforeTheSpoolIsFull(t *testing.T) {
	for name, spool := range map[string]config.Spool{"small": {MaxSize: 1 << 20}, "none": {}} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, func(w *world) { w.spool, w.mqtt.StateInterval = spool, config.Off }, func(w *world) {
				w.stop()
				w.mqtt.BatchInterval = time.Hour
				w.start()
				w.connected()
				for range 60 {
					w.reportMeter(0, 5000)
					pass(time.Second)
				}
				if waiting := w.uplink.Stats().Spool.Bytes; waiting > 1<<19 {
					t.Errorf("%d bytes have gathered", waiting)
				}
				w.stop()
				w.wantAllOfMeters()
				w.wantDrops("[]")
			})
		})
	}
}

func TestGatheringDoesNotProlongAReplay(t *testing.T) {
	running(t, func(w *world) { w.mqtt.Payload = "plain"; onLine(600*time.Millisecond, 8000)(w) }, func(w *world) {
		end := w.outage()
		w.reportMany("a", 300, 0)
		w.stop()
		w.mqtt.Layout, w.mqtt.BatchInterval = config.LayoutBatch, time.Hour
		end()
		w.start()
		for range 300 {
			w.report("b", 0)
			pass(200 * time.Millisecond)
		}
		testkit.Equal(t, "there was a replay", slices.Contains(w.broker.payloads("/live"), "offline"), true)
		testkit.Equal(t, "live", w.broker.retainedAt("/live"), "online")
	})
}

// distinct counts the different readings that have arrived on a topic, in whatever order.
func (w *world) distinct(suffix string) int {
	return len(slices.Compact(slices.Sorted(slices.Values(w.broker.payloads(suffix)))))
}

func refusingOver(bytes int, how refusal) func(message) refusal {
	return func(m message) refusal {
		if len(m.payload) > bytes {
			return how
		}
		return refusal{}
	}
}

func TestAValueThatIsAlwaysTooLargeDoesNotHoldUpItsDevice(t *testing.T) {
	testkit.Exhaustive(t)
	for name, how := range map[string]refusal{
		"0x95": {puback: 0x95}, "0x95 and a hang-up": {puback: 0x95, hangUp: true}, "0x83": {puback: 0x83}, "0x83 and a hang-up": {puback: 0x83, hangUp: true},
		"DISCONNECT": {disconnect: 0x95}, "a hang-up": {hangUp: true},
	} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, func(w *world) { w.broker.refuse = refusingOver(1500, how) }, func(w *world) {
				for range 100 {
					w.device.current().Update(point.Sample{Path: "a", Value: w.nextValue(w.topicOf("a"), 2000)}, point.Sample{Path: "b", Value: w.nextValue(w.topicOf("b"), 0)})
					pass(15 * time.Second)
				}
				testkit.Equal(w.t, "the small values", w.distinct("/dev/state/b"), 101)
				if connections := w.broker.connections(); connections > 50 {
					t.Errorf("%d connections", connections)
				}
				w.refuse(nil)
				w.settle(time.Hour)
				large := w.distinct("/dev/state/a")
				if givenUp := len(w.broker.neverTaken); large+givenUp < 101 {
					t.Errorf("%d large values came, and %d were refused for good", large, givenUp)
				}
			})
		})
	}
}

func TestALargeMomentGetsPastAQuotaOfBytes(t *testing.T) {
	for name, how := range map[string]refusal{"0x97": {puback: 0x97}, "DISCONNECT": {disconnect: 0x97}} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, func(w *world) { w.broker.refuse = refusingOver(1500, how) }, func(w *world) {
				w.reportMeter(0, 600)
				w.meterBacklog(200, time.Millisecond)
				w.settle(20 * time.Minute)
				w.wantAllOfMeters()

				w.refuse(refusingOver(400, how)) // less than it has taken
				w.meterBacklog(200, time.Millisecond)
				w.settle(20 * time.Minute)
				testkit.Equal(t, "values", w.distinct("/meter0/state/u"), 402)
			})
		})
	}
}

func TestTheValueOfASetFromThePageDoesNotWaitForTheStateInterval(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.StateInterval = config.Interval(time.Minute); w.device.reportsSets = true }, func(w *world) {
		for _, number := range []string{"1", "2"} {
			w.bridge.Submit(point.Command{Device: w.name, Verb: point.VerbSet, Path: "target", Input: number}, func(point.Result) {})
			pass(time.Second)
			testkit.Contains(t, w.broker.retainedAt("/dev/state/target"), `"value":`+number)
		}
	})
}

func TestASizeLimitIsFoundAtQoS0(t *testing.T) {
	inBatches(t, func(w *world) {
		w.mqtt.QoS, w.mqtt.BatchInterval, w.broker.refuse = 0, time.Second, refusingOver(1500, refusal{ignore: true})
	}, func(w *world) {
		for range 200 {
			w.reportMeter(0, 0)
		}
		w.settle(20 * time.Minute)
		testkit.Equal(t, "missing", len(w.missingOfMeters()), 0)
	})
}

func TestAParkedStateIsNotTriedOnceARuleHidesIt(t *testing.T) {
	inBatches(t, nil, func(w *world) {
		w.refuse(func(m message) refusal {
			if strings.HasSuffix(m.topic, "/state/a") && strings.Contains(m.payload, "<1>") {
				return refusal{puback: 0x87}
			}
			return refusal{}
		})
		w.report("a", 0)
		pass(5 * time.Second)
		end := w.outage()
		hiding := secretRule("a")
		hiding.Name, hiding.Poll, hiding.Options = w.name, time.Hour, &w.device
		w.bridge.Apply([]config.Device{hiding})
		w.mirror.WithdrawHidden([]string{w.name})
		w.refuse(nil)
		pass(time.Minute)
		start := time.Now()
		end()
		w.settle(2 * time.Minute)
		for _, p := range w.broker.packetsSince(start, "/dev/") {
			testkit.Equal(t, fmt.Sprint(p.message, " holds the secret"), strings.Contains(p.payload, "<1>"), false)
		}
		testkit.Equal(t, "the secret's state", w.broker.retainedAt("/dev/state/a"), "")
	})
}

func TestAPointThatItsAdapterNowCallsSecretIsTakenOutOfTheBacklog(t *testing.T) {
	for _, layout := range []string{config.LayoutPoints, config.LayoutBatch} {
		t.Run(layout, func(t *testing.T) {
			running(t, func(w *world) { w.mqtt.Layout = layout }, func(w *world) {
				end := w.outage()
				w.reportMany("a", 10, 0)
				w.reportMany("b", 10, 0)
				points := statesOf(w.paths)
				points[0].Secret = true
				w.device.current().SetPoints(points)
				w.mirror.WithdrawHidden([]string{w.name})
				end()
				w.settle(time.Minute)
				w.wantAll("b")
				w.wantDrops("[hidden:10]")
			})
		})
	}
}

// With long silences, in which no later reading can make up for a lost wake-up.
func TestNoReadingWaitsLongerThanItsIntervals(t *testing.T) {
	testkit.Exhaustive(t)
	for seed := range *seeds / 10 {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := &simulation{random: rand.New(rand.NewPCG(uint64(seed), 19))}
			inBatches(t, func(w *world) {
				w.mqtt.QoS, w.mqtt.KeepAlive, w.spool.MaxSize = oneOf(s, 0, 1), time.Hour, oneOf[config.Size](s, 0, 1<<20)
				w.mqtt.BatchInterval, w.mqtt.StateInterval = oneOf(s, 0, 20*time.Second), config.Interval(oneOf(s, 0, time.Second, 20*time.Second))
				w.broker.aliases, w.broker.inFlight, w.broker.maxPacket, w.device.reportsSets = oneOf(s, 0, 3), oneOf(s, 0, 5), oneOf(s, 0, 2000), true
			}, func(w *world) {
				const slack = 2 * time.Second
				for number := range 15 {
					for range oneOf(s, 1, 1, 3, 300) {
						oneOf(s, func() { w.reportMeter(0, oneOf(s, 0, 0, 0, 500)) }, func() { w.report("a", 0) }, func() { w.report("b", 0) })()
					}
					if s.random.IntN(3) == 0 {
						w.set(number, 0)
					}
					pass(s.upTo(oneOf(s, 20*time.Millisecond, time.Second, time.Minute)))
				}
				pass(time.Minute)
				w.wantAllOfMeters()
				w.wantAll("a")
				stateOf := map[string]int{}
				for _, a := range w.broker.arrived() {
					number, limit := numberIn(a.payload), w.mqtt.BatchInterval
					if number < 0 || a.latest && number <= stateOf[a.topic] {
						continue
					} else if a.latest { // it is the first reading that it replaces that has waited
						number, stateOf[a.topic], limit = stateOf[a.topic]+1, number, time.Duration(w.mqtt.StateInterval)
					}
					if waited := a.at.Sub(w.readings[a.topic][number].at); waited > limit+slack {
						w.t.Fatalf("%s: %d waited for %s; in a batch: %t", a.topic, number, waited, a.inBatch)
					}
				}
			})
		})
	}
}
