package delivery_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// inBatches is like running, in the batch layout and with a meter.
func inBatches(t *testing.T, prepare, test func(*world)) {
	running(t, func(w *world) {
		w.mqtt.Layout = config.LayoutBatch
		if w.addMeters(1); prepare != nil {
			prepare(w)
		}
	}, test)
}

// packetsSince returns the messages taken from a time on whose topics hold a text.
func (b *broker) packetsSince(since time.Time, part string) (found []packet) {
	b.with(func() {
		for _, p := range b.packets {
			if !p.at.Before(since) && strings.Contains(p.topic, part) {
				found = append(found, p)
			}
		}
	})
	return found
}

func bytesOf(packets []packet) (total int) {
	for _, p := range packets {
		total += p.bytes
	}
	return total
}

// missingOfMeters returns the readings of the meters that have not come in their turn.
func (w *world) missingOfMeters() (missing []string) {
	for i := range w.meters {
		for _, path := range meterPaths {
			topic := tree.State(meterName(i), path)
			rest := w.broker.payloads(topic)
			for number := range w.readings[topic] {
				if at := slices.IndexFunc(rest, func(payload string) bool { return numberIn(payload) == number }); at >= 0 {
					rest = rest[at+1:]
				} else {
					missing = append(missing, fmt.Sprint(path, number))
				}
			}
		}
	}
	return missing
}

func (w *world) wantAllOfMeters() {
	w.t.Helper()
	testkit.Equal(w.t, "missing readings", fmt.Sprint(w.missingOfMeters()), "[]")
}

// meterBacklog has every meter report so many times in an outage, and ends that.
func (w *world) meterBacklog(moments int, every time.Duration) (ended time.Time) {
	end := w.outage()
	for range moments {
		for i := range w.meters {
			w.reportMeter(i, 0)
		}
		pass(every)
	}
	pass(3 * time.Second)
	end()
	return time.Now()
}

func TestAMomentIsOneEntry(t *testing.T) {
	inBatches(t, nil, func(w *world) {
		start := time.Now().Truncate(time.Second).Add(time.Second)
		pass(time.Until(start))
		w.meters[0].current().Update(
			point.Sample{Path: "u", Value: point.String(`a"b`)}, point.Sample{Path: "v"}, point.Sample{Path: "w", Value: point.String("old"), Bad: true},
			point.Sample{Path: "u", Value: point.String("again")})
		w.settle(time.Second)
		stamp := `{"ts":"` + start.UTC().Format("2006-01-02T15:04:05.000Z")
		batches := w.broker.packetsSince(start, "/batch")
		testkit.Equal(t, "messages", len(batches), 1)
		testkit.Equal(t, "batch", batches[0].payload, `[`+stamp+`","values":{"u":"a\"b","v":null,"w":"old"},"bad":["w"]},`+stamp+`","values":{"u":"again"}}]`)
		testkit.Contains(t, w.broker.retainedAt("/meter0/state/u"), "again")
		testkit.Equal(t, "retained batch", w.broker.retainedAt("/meter0/batch"), "")
	})
}

func TestBatchesGrowOnlyWhileTheLineIsBusy(t *testing.T) {
	inBatches(t, onLine(600*time.Millisecond, 100_000), func(w *world) {
		start := time.Now()
		for range 60 {
			w.reportMeter(0, 0)
			pass(100 * time.Millisecond)
		}
		w.settle(time.Minute)
		batches := w.broker.packetsSince(start, "/batch")
		if first := batches[0].at.Sub(start); first > 310*time.Millisecond || len(batches) > 12 {
			t.Errorf("the first of %d batches came after %s", len(batches), first)
		}
		w.wantAllOfMeters()
	})
}

func TestBatchIntervalGathersUntilItEndsOrSomethingElseMustGo(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.BatchInterval = 30 * time.Second }, func(w *world) {
		start := time.Now()
		for range 95 {
			w.reportMeter(0, 0)
			pass(time.Second)
		}
		sendings := slices.CompactFunc(w.broker.packetsSince(start, "/batch"), func(a, b packet) bool { return a.at.Sub(b.at).Abs() < time.Second })
		testkit.Equal(t, "sendings in 95 seconds", len(sendings), 3)
		testkit.Equal(t, "live", w.broker.retainedAt("/live"), "online")
		testkit.Equal(t, "replaying", w.uplink.Stats().Replaying, false)
		testkit.Contains(t, w.broker.retainedAt("/meter0/state/u"), "<95>")
		for _, end := range []func(){func() { w.report("alarm", 0) }, func() { w.set(1, 0) }, w.stop} {
			w.reportMeter(0, 0)
			pass(time.Second)
			end()
			pass(time.Second)
			w.wantAllOfMeters()
		}
	})
}

func TestAPowerCutWhileGatheringCostsOnlyTheSyncInterval(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.BatchInterval = time.Minute }, func(w *world) {
		for range 20 {
			w.reportMeter(0, 0)
			pass(time.Second)
		}
		w.crash(0)
		w.start()
		w.settle(2 * time.Minute)
		w.wantAllOfMeters()
	})
}

func TestStatesKeepTheirIntervalAndEndOnTheLatest(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.StateInterval = config.Interval(5 * time.Second) }, func(w *world) {
		start := time.Now()
		for range 120 {
			w.report("a", 0)
			pass(100 * time.Millisecond)
		}
		w.settle(time.Minute)
		var got []string
		for _, p := range w.broker.packetsSince(start, "/state/a") {
			got = append(got, fmt.Sprint(p.at.Sub(start).Round(time.Second), " ", (numberIn(p.payload)+5)/10))
		}
		testkit.Equal(t, "times and tens", fmt.Sprint(got), "[0s 0 5s 5 10s 10 15s 12]")
		w.wantAll("a")
	})
}

func TestASetsValueDoesNotWaitForTheStateInterval(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.StateInterval = config.Interval(time.Minute); w.device.reportsSets = true }, func(w *world) {
		start := time.Now()
		for number := range 3 {
			w.set(number, 0)
			pass(time.Second)
		}
		var got []string
		for _, p := range w.broker.packetsSince(start, "/target") {
			got = append(got, strings.Split(p.topic, "/")[3]+strings.Split(p.payload, `"value":`)[1][:1])
		}
		testkit.Equal(t, "messages", fmt.Sprint(got), "[state0 result0 state1 result1 state2 result2]")
	})
}

func TestTurningStatesOffClearsThem(t *testing.T) {
	inBatches(t, nil, func(w *world) {
		w.whileStopped = func() { w.mqtt.StateInterval = config.Off }
		w.restart(config.Device{}, true)
		start := time.Now()
		w.reportMeter(0, 0)
		w.settle(time.Minute)
		w.wantAllOfMeters()
		testkit.Equal(t, "states", len(w.broker.packetsSince(start, "/state/")), 0)
		testkit.Equal(t, "the old state", w.broker.retainedAt("/meter0/state/u"), "")
	})
}

// This is also a measurement, which "make bench" prints.
func TestAnHoursBacklogOnASlowLine(t *testing.T) {
	testkit.Exhaustive(t)
	const rate = 8000
	for _, layout := range []string{config.LayoutBatch, config.LayoutPoints} {
		t.Run(layout, func(t *testing.T) {
			if layout == config.LayoutPoints && !testing.Verbose() {
				t.Skip("it is only the baseline of the measurement")
			}
			running(t, func(w *world) {
				w.mqtt.Layout, w.broker.inFlight, w.broker.aliases = layout, 20, 10
				w.addMeters(2)
				onLine(600*time.Millisecond, rate)(w)
			}, func(w *world) {
				ended, backlog := w.meterBacklog(3600, time.Second), w.uplink.Stats().Spool.Messages
				w.connected()
				var connected time.Time
				w.broker.with(func() { connected = w.broker.connectedAt })
				var current time.Duration
				for w.uplink.Stats().Spool.Messages > backlog/200 {
					if current == 0 && numberIn(w.broker.retainedAt("/meter1/state/y")) >= 3600 {
						current = time.Since(connected)
					}
					w.reportMeter(0, 0)
					w.reportMeter(1, 0)
					pass(time.Second)
				}
				took, batches := time.Since(connected), w.broker.packetsSince(ended, "/batch")
				share := float64(bytesOf(w.broker.packetsSince(ended, ""))) / took.Seconds() / rate
				if current == 0 {
					current = took
				}
				t.Logf("current states after %s; drained in %s, at %.0f%% of the line's rate", current.Round(100*time.Millisecond), took.Round(time.Second), 100*share)
				if layout == config.LayoutPoints {
					return
				}
				largest := slices.MaxFunc(batches, func(a, b packet) int { return a.bytes - b.bytes }).bytes
				if typical := bytesOf(batches) / len(batches); current > 5*time.Second || share < 0.9 || typical < 2000 || largest > 3*rate/2 {
					t.Errorf("batches have %d bytes on average, and %d at most", typical, largest)
				}
				testkit.Equal(t, "times that live was offline", slices.Index(w.broker.payloads("/live"), "offline"), -1)
			})
		})
	}
}

func TestCommandsRunDuringABacklogOfBatches(t *testing.T) {
	testkit.Exhaustive(t)
	inBatches(t, onLine(600*time.Millisecond, 8000), func(w *world) {
		w.meterBacklog(4000, time.Millisecond)
		w.connected()
		for number := range 10 {
			pass(2 * time.Second)
			w.set(number, 0)
			w.until(4*time.Second, "result", func() bool { return w.broker.count("/result/target") > number })
			testkit.Equal(t, "runs", len(w.device.ranAt(number)), 1)
		}
		testkit.Equal(t, "replaying", w.uplink.Stats().Replaying, true)
	})
}

func TestStatesCannotKeepABacklogFromDraining(t *testing.T) {
	testkit.Exhaustive(t)
	for name, limit := range map[string]func(*world){
		"a slow line": onLine(100*time.Millisecond, 8000),
		"a quota":     func(w *world) { w.broker.quota, w.broker.burst = 10, 10 },
	} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, func(w *world) { w.mqtt.StateInterval = 0; limit(w) }, func(w *world) {
				w.meterBacklog(500, time.Millisecond)
				for range 20 * 90 {
					w.reportMeter(0, 0)
					pass(50 * time.Millisecond)
				}
				if waiting := w.uplink.Stats().Spool.Messages; waiting > 150 {
					t.Errorf("%d entries wait", waiting)
				}
				if behind := 2300 - numberIn(w.broker.retainedAt("/meter0/state/u")); behind > 100 {
					t.Errorf("the state is %d readings behind", behind)
				}
			})
		})
	}
}

func TestAFleetsBacklogIsJoinedForEachDevice(t *testing.T) {
	inBatches(t, func(w *world) { w.addMeters(19); w.broker.inFlight = 5 }, func(w *world) {
		ended := w.meterBacklog(200, time.Second)
		w.settle(time.Minute)
		w.wantAllOfMeters()
		if messages := len(w.broker.packetsSince(ended, "/batch")); messages > 20*200/6 {
			t.Errorf("%d messages for 4,000 entries", messages)
		}
	})
}

func TestBatchesKeepWithinTheBrokersLimit(t *testing.T) {
	testkit.Exhaustive(t)
	const limit = 1500
	for name, how := range map[string]refusal{
		"announced": {}, "0x95": {puback: 0x95}, "0x95 and a hang-up": {puback: 0x95, hangUp: true}, "0x83": {puback: 0x83},
		"DISCONNECT": {disconnect: 0x95}, "a hang-up": {hangUp: true}, "no answer": {ignore: true},
	} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, func(w *world) {
				if how == (refusal{}) {
					w.broker.maxPacket = limit
				}
				w.broker.refuse = func(m message) refusal {
					if len(m.payload) > limit {
						return how
					}
					return refusal{}
				}
			}, func(w *world) {
				w.reportMeter(0, 600) // a moment that is too large by itself
				ended := w.meterBacklog(1000, time.Millisecond)
				w.settle(20 * time.Minute)
				w.wantAllOfMeters()
				w.wantDrops("[]")
				if messages, connections := len(w.broker.packetsSince(ended, "/batch")), w.broker.connections(); messages > 500 || connections > 25 {
					t.Errorf("%d messages on %d connections", messages, connections)
				}
			})
		})
	}
}

func TestAVerdictFallsOnOneValueOfABatch(t *testing.T) {
	for name, how := range map[string]refusal{"0x99": {puback: 0x99}, "0x83": {puback: 0x83}, "a hang-up": {hangUp: true}} {
		t.Run(name, func(t *testing.T) {
			inBatches(t, nil, func(w *world) {
				w.refuse(func(m message) refusal {
					if numberIn(m.payload) == 150 && (strings.HasSuffix(m.topic, "/v") || strings.HasSuffix(m.topic, "/x")) {
						return how
					}
					return refusal{}
				})
				w.meterBacklog(300, time.Millisecond)
				pass(15 * time.Minute)
				testkit.Equal(t, "missing", fmt.Sprint(w.missingOfMeters()), "[v150 x150]")
				testkit.Equal(t, "given up or parked", int(w.drops.Count(drop.Refused))+w.uplink.Stats().Parked, 2)
			})
		})
	}
}

func TestARefusedBatchTopicIsParkedWholeWhileTheRestFlow(t *testing.T) {
	inBatches(t, func(w *world) { w.addMeters(1) }, func(w *world) {
		w.refuse(refusing("/meter0/batch", refusal{puback: 0x87}))
		w.meterBacklog(500, time.Millisecond)
		pass(time.Minute)
		testkit.Equal(t, "missing", len(w.missingOfMeters()), 500*len(meterPaths))
		if parked := w.uplink.Stats().Parked; parked > 650 { // those of one window may be cut up, in the search for a value at fault
			t.Errorf("500 entries were parked in %d parts", parked)
		}
		w.refuse(nil)
		w.settle(time.Minute)
		w.wantAllOfMeters()
		w.wantDrops("[]")
	})
}

func TestAFullSpoolGoesOutInTheNewLayout(t *testing.T) {
	for _, c := range []struct {
		from, to, payload string
		inBatches         bool
	}{
		{config.LayoutPoints, config.LayoutBatch, "json", true}, {config.LayoutBatch, config.LayoutPoints, "json", false},
		{config.LayoutPoints, config.LayoutBatch, "plain", false}, {config.LayoutBatch, config.LayoutPoints, "plain", false},
	} {
		t.Run(fmt.Sprint(c.from, " to ", c.to, ", ", c.payload), func(t *testing.T) {
			inBatches(t, func(w *world) { w.mqtt.Layout, w.mqtt.Payload = c.from, c.payload }, func(w *world) {
				end := w.outage()
				for range 400 {
					w.reportMeter(0, 0)
				}
				pass(10 * time.Second)
				w.stop()
				w.mqtt.Layout = c.to
				end()
				before := len(w.broker.arrived())
				w.start()
				w.settle(time.Minute)
				next, last := 1, ""
				for _, a := range w.broker.arrived()[before:] {
					if !strings.HasSuffix(a.topic, "/meter0/state/w") {
						continue
					} else if !a.inBatch {
						last = a.payload
					}
					if next <= 400 && !a.latest && strings.Contains(a.payload, fmt.Sprintf("<%d>", next)) {
						next++
						testkit.Equal(t, "in a batch", a.inBatch, c.inBatches)
						testkit.Equal(t, "an old state looks current", !a.inBatch && a.looksCurrent, false)
					}
				}
				testkit.Equal(t, "readings in order", next, 401)
				testkit.Contains(t, last, "<401>")
				testkit.Contains(t, w.broker.retainedAt("/meter0/state/w"), "<401>")
				w.wantDrops("[]")
			})
		})
	}
}

func TestANewRuleTakesItsValuesOutOfSpooledEntries(t *testing.T) {
	inBatches(t, nil, func(w *world) {
		end := w.outage()
		for range 10 {
			w.device.current().Update(point.Sample{Path: "a", Value: point.String(fmt.Sprint("hunter", time.Now()))}, point.Sample{Path: "b", Value: w.nextValue(w.topicOf("b"), 0)})
			w.device.current().Update(point.Sample{Path: "a", Value: point.String("hunter")})
			pass(time.Second)
		}
		w.stop()
		w.rules = secretRule("a")
		end()
		w.start()
		w.settle(time.Minute)
		w.wantAll("b")
		w.wantDrops("[hidden:20]")
		testkit.Equal(t, "the secret's state", w.broker.retainedAt("/dev/state/a"), "")
		for _, a := range w.broker.arrived() {
			testkit.Equal(t, a.payload+" holds the secret", strings.Contains(a.payload, "hunter"), false)
		}
	})
}

func TestAStateThatWaitsIsNotSentOnceARuleHidesIt(t *testing.T) {
	inBatches(t, func(w *world) { w.mqtt.StateInterval = config.Interval(time.Minute) }, func(w *world) {
		w.reportMany("a", 1, 0)
		pass(time.Second)
		w.reportMany("a", 1, 0)
		pass(time.Second)
		start, hiding := time.Now(), secretRule("a")
		hiding.Name, hiding.Poll, hiding.Options = w.name, time.Hour, &w.device
		w.bridge.Apply([]config.Device{hiding})
		w.mirror.WithdrawHidden([]string{w.name})
		pass(time.Second)
		testkit.Equal(t, "the secret's state", w.broker.retainedAt("/dev/state/a"), "")
		pass(2 * time.Minute)
		for _, p := range w.broker.packetsSince(start, "/dev/state/a") {
			testkit.Equal(t, "a later state", p.payload, "")
		}
	})
}

func TestARemovedDeviceStaysClearedAcrossTwoChangesOfLayout(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 8000), func(w *world) {
		end := w.outage()
		w.reportMany("a", 2000, 0)
		pass(5 * time.Second)
		w.stop()
		end()
		w.name, w.mqtt.Layout = "other", config.LayoutBatch
		w.start()
		pass(5 * time.Second)
		w.stop()
		w.mqtt.Layout = config.LayoutPoints
		w.start()
		w.settle(time.Minute)
		testkit.Equal(t, "the old state", w.broker.retainedAt("/dev/state/a"), "")
	})
}
