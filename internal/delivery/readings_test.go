package delivery_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
)

// running is inWorld with a gateway that has started and settled.
func running(t *testing.T, prepare, test func(*world)) {
	t.Parallel()
	inWorld(t, func(w *world) {
		if prepare != nil {
			prepare(w)
		}
		w.start()
		w.settle(time.Minute)
		test(w)
	})
}

func onLine(roundTrip time.Duration, bytesPerSecond int) func(*world) {
	return func(w *world) { w.line.delay, w.line.rate = roundTrip/2, bytesPerSecond }
}

// backlog has so many readings of a path wait in an outage, and ends it.
func (w *world) backlog(path string, count int) {
	end := w.outage()
	w.reportMany(path, count, 0)
	pass(3 * time.Second)
	end()
}

func (w *world) connected() {
	w.t.Helper()
	pass(200 * time.Millisecond)
	w.until(time.Minute, "connection", func() bool { return w.uplink.Stats().Connected })
}

// wantAll checks that each reading of a path first arrived in its turn, and that the last is retained.
func (w *world) wantAll(path string) {
	w.t.Helper()
	next := 0
	for _, payload := range w.broker.payloads("/" + path) {
		if number := numberIn(payload); number > next {
			w.t.Fatalf("%s: %d came while %d was missing", path, number, next)
		} else if number == next {
			next++
		}
	}
	testkit.Equal(w.t, "readings of "+path, next, len(w.readings[w.topicOf(path)]))
	testkit.Equal(w.t, "retained on "+path, numberIn(w.broker.retainedAt("/"+w.name+"/state/"+path)), next-1)
}

func (w *world) wantDrops(want string) {
	w.t.Helper()
	counts := w.drops.All()
	for reason, count := range counts {
		if count == 0 {
			delete(counts, reason)
		}
	}
	testkit.Equal(w.t, "drops", strings.TrimPrefix(fmt.Sprint(counts), "map"), want)
}

func refusing(part string, how refusal) func(message) refusal {
	return func(m message) refusal {
		if strings.Contains(m.topic, part) || strings.Contains(m.payload, part) {
			return how
		}
		return refusal{}
	}
}

func TestHangUpsWithoutAReasonDeleteNothing(t *testing.T) {
	for _, lasting := range []time.Duration{200 * time.Millisecond, 700 * time.Millisecond, 3 * time.Second} {
		t.Run(lasting.String(), func(t *testing.T) {
			running(t, onLine(300*time.Millisecond, 100_000), func(w *world) {
				w.backlog("a", 2000)
				for range 8 {
					w.connected()
					pass(lasting)
					w.broker.with(func() { w.broker.throwOff(-1) })
				}
				w.settle(2 * time.Minute)
				w.wantAll("a")
				w.wantDrops("[]")
			})
		})
	}
}

func TestEveryPubackCodeHasItsVerdict(t *testing.T) {
	testkit.Exhaustive(t)
	for code := 0x80; code <= 0xa4; code++ {
		t.Run(fmt.Sprintf("%#x", code), func(t *testing.T) {
			running(t, nil, func(w *world) {
				w.refuse(refusing("/state/a", refusal{puback: byte(code)}))
				w.report("a", 0)
				pass(time.Minute)
				w.report("b", 0)
				pass(5 * time.Second)
				w.wantAll("b")
				w.refuse(nil)
				w.settle(time.Minute)
				testkit.Equal(w.t, "connections", w.broker.connections(), 1)
				if want, never := map[int]string{0x90: "[refused:1]", 0x99: "[refused:1]", 0x95: "[too_large:1]"}[code]; never {
					w.wantDrops(want)
					return
				}
				w.wantAll("a")
				w.wantDrops("[]")
			})
		})
	}
}

func TestARefusalOfEverythingPasses(t *testing.T) {
	testkit.Exhaustive(t)
	for name, c := range map[string]struct {
		how     refusal
		lasting time.Duration
	}{
		"0x83 for two seconds":       {refusal{puback: 0x83}, 2 * time.Second},
		"a wrong ACL for a minute":   {refusal{puback: 0x87}, time.Minute},
		"as Mosquitto 2.0.11 has it": {refusal{puback: 0x87, hangUp: true}, time.Minute},
		"a wrong ACL for an hour":    {refusal{puback: 0x87, hangUp: true}, time.Hour},
		"a daily quota":              {refusal{puback: 0x97}, time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			running(t, nil, func(w *world) {
				w.refuse(refusing("", c.how))
				w.backlog("a", 5000)
				w.until(time.Minute, "connection", func() bool { return w.uplink.Stats().Reconnects > 0 })
				pass(c.lasting)
				w.refuse(nil)
				w.settle(90 * time.Second)
				w.wantAll("a")
				w.wantDrops("[]")
				testkit.Equal(w.t, "the device", w.broker.retainedAt("/dev/status"), "online")
			})
		})
	}
}

func TestARefusedTopicIsParkedOnDiskWhileTheRestFlow(t *testing.T) {
	testkit.Exhaustive(t)
	for name, how := range map[string]refusal{
		"refused": {puback: 0x87}, "refused, then closed": {puback: 0x87, hangUp: true}, "DISCONNECT": {disconnect: 0x87},
		"closed": {hangUp: true}, "reset": {abort: true}, "unanswered": {ignore: true},
		"over its quota": {puback: 0x97}, "over its quota, then closed": {disconnect: 0x97},
	} {
		t.Run(name, func(t *testing.T) {
			running(t, onLine(100*time.Millisecond, 100_000), func(w *world) {
				w.refuse(refusing("/state/a", how))
				for range 300 {
					w.report("a", 0)
					w.report("b", 0)
					pass(time.Second)
				}
				w.until(2*time.Minute, "other topic", func() bool { return numberIn(w.broker.retainedAt("/dev/state/b")) == 300 })
				w.wantAll("b")
				w.until(time.Minute, "parking of the whole topic", func() bool { return w.uplink.Stats().Parked >= 300 })
				testkit.Contains(w.t, w.uplink.Stats().ParkedReason, "e/gw/dev/state/a: ")

				// A topic that is refused for good soon costs the others little.
				pass(20 * time.Minute)
				connects := w.broker.connections()
				pass(time.Hour)
				testkit.Equal(w.t, "connections in an hour, at most", max(w.broker.connections()-connects, 26), 26)

				w.crash(0)
				w.refuse(nil)
				w.start()
				w.settle(time.Minute)
				w.wantAll("a")
				testkit.Equal(w.t, "dropped as refused", w.drops.Count(drop.Refused), 0)
			})
		})
	}
}

func TestOneBadMessageDoesNotHoldUpItsTopic(t *testing.T) {
	for name, how := range map[string]refusal{"refused": {puback: 0x83}, "closed": {hangUp: true}} {
		t.Run(name, func(t *testing.T) {
			running(t, nil, func(w *world) {
				w.refuse(refusing("<3>", how))
				w.reportMany("a", 9, 0)
				w.until(time.Minute, "later reading", func() bool {
					return w.uplink.Stats().Parked == 1 && numberIn(w.broker.retainedAt("/dev/state/a")) == 9 && w.broker.retainedAt("/live") == "online"
				})
				w.report("a", 0)
				pass(time.Second)
				testkit.Equal(w.t, "retained", numberIn(w.broker.retainedAt("/dev/state/a")), 10)

				w.refuse(nil)
				w.settle(6 * time.Minute)
				testkit.Contains(w.t, fmt.Sprint(w.broker.payloads("/a")), "<1>", "<2>", "<3>", "<4>", "<8>")
				testkit.Equal(w.t, "retained in the end", numberIn(w.broker.retainedAt("/dev/state/a")), 10)
				w.wantDrops("[]")
			})
		})
	}
}

func TestARestartInTheMiddleOfAPassKeepsTheOrder(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 8000), func(w *world) {
		w.refuse(refusing("/state/", refusal{puback: 0x87}))
		for range 1000 {
			w.report("a", 0)
			w.report("b", 0)
		}
		w.until(time.Minute, "parking", func() bool { return w.uplink.Stats().Parked == 2000 })
		w.refuse(refusing("/state/b", refusal{puback: 0x87}))
		w.until(time.Minute, "pass", func() bool { return w.broker.count("/a") > 300 })
		w.stop()
		w.refuse(nil)
		w.start()
		w.settle(2 * time.Minute)
		w.wantAll("a")
		w.wantAll("b")
	})
}

func TestWhatTheBrokerCanNeverTakeIsCountedAndSkipped(t *testing.T) {
	for name, prepare := range map[string]func(*world){
		"announced":  func(w *world) { w.broker.maxPacket = 1000 },
		"PUBACK":     func(w *world) { w.broker.refuse = refusing("....", refusal{puback: 0x95}) },
		"DISCONNECT": func(w *world) { w.broker.refuse = refusing("....", refusal{disconnect: 0x95}) },
	} {
		t.Run(name, func(t *testing.T) {
			running(t, prepare, func(w *world) {
				w.reportMany("b", 20, 0)
				w.report("a", 2000)
				w.report("a", 0)
				w.reportMany("b", 20, 0)
				pass(time.Second)
				w.settle(time.Minute)
				w.wantAll("b")
				testkit.Equal(w.t, "the next of its topic", numberIn(w.broker.retainedAt("/dev/state/a")), 2)
				w.wantDrops("[too_large:1]")
			})
		})
	}
}

func TestAQuotaSlowsUsDownOnOneConnection(t *testing.T) {
	for _, roundTrip := range []time.Duration{time.Millisecond, 300 * time.Millisecond} {
		t.Run(roundTrip.String(), func(t *testing.T) {
			running(t, onLine(roundTrip, 10<<20), func(w *world) {
				w.broker.with(func() { w.broker.quota, w.broker.burst = 100, 100 })
				w.reportMany("a", 5000, 0)
				w.t.Log("5,000 messages at 100 a second took", w.settle(70*time.Second))
				next := 0
				for _, payload := range w.broker.payloads("/a") {
					if numberIn(payload) == next {
						next++
					}
				}
				testkit.Equal(w.t, "readings that came in their turn", next, 5001)
				if roundTrip < 10*time.Millisecond { // nothing is then in flight behind a refused one
					w.wantAll("a")
				}
				testkit.Equal(w.t, "connections", w.broker.connections(), 1)
				testkit.Equal(w.t, "it is counted", w.uplink.Stats().Throttled > 0, true)
				w.wantDrops("[]")
			})
		})
	}
}

func TestOneResetCostsNoSpeed(t *testing.T) {
	running(t, onLine(600*time.Millisecond, 1<<20), func(w *world) {
		w.backlog("a", 3000)
		w.until(time.Minute, "full line", func() bool { return w.uplink.Stats().InFlight >= 100 })
		w.line.with(w.line.resetAll)
		w.connected()
		w.settle(15 * 600 * time.Millisecond)
		w.wantAll("a")
	})
}

func TestABacklogDrainsAtTheRateOfASlowLine(t *testing.T) {
	testkit.Exhaustive(t)
	running(t, onLine(600*time.Millisecond, 8000), func(w *world) {
		w.backlog("a", 10_000)
		w.connected()
		const size = len(root+"/dev/state/a"+`{"value":"<1000>","ts":"2026-01-01T00:00:00.000Z"}`) + 7
		pass(30 * time.Second)
		w.set(1, 0)
		testkit.Equal(w.t, "a result does not wait behind it", w.until(time.Minute, "result", func() bool { return w.broker.count("/target") > 0 }) < 3*time.Second, true)
		w.settle(time.Duration(10_000*size/8000)*time.Second*105/100 - 30*time.Second)
	})
}

func TestAMessageMayTakeLongerThanTheKeepAlive(t *testing.T) {
	// The broker gives up after 30 s without a whole packet, which the second needs.
	for size, connections := range map[int]int{224_000: 1, 600_000: 2} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			running(t, onLine(600*time.Millisecond, 8000), func(w *world) {
				w.uplink.Retain("discovery", make([]byte, size))
				w.until(3*time.Minute, "message", func() bool { return w.broker.count("discovery") == 1 })
				w.settle(time.Minute)
				testkit.Equal(w.t, "connections", w.broker.connections(), connections)
			})
		})
	}
}

func TestADeadLineIsNoticedWithinTheKeepAlive(t *testing.T) {
	running(t, nil, func(w *world) {
		w.stall(time.Hour, up, down)
		took := w.until(time.Minute, "end", func() bool { return !w.uplink.Stats().Connected })
		testkit.Equal(w.t, "within one and a half", took > 20*time.Second && took < 32*time.Second, true)
		testkit.Contains(w.t, w.uplink.Stats().Reason, "has not answered for 20s")
	})
}

func TestStreamsGetAShareOfAReplay(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 8000), func(w *world) {
		w.backlog("a", 5000)
		w.reportMany("wave", 100, 0)
		w.until(time.Minute, "stream", func() bool { return w.broker.count("/wave") == 100 })
		readings := w.broker.count("/a")
		testkit.Equal(w.t, "readings come first, but not all", readings > 400 && readings < 2000, true)
	})
}

func TestARefusedResultIsTriedAgainForAWhile(t *testing.T) {
	running(t, nil, func(w *world) {
		w.refuse(refusing("/result/", refusal{puback: 0x83}))
		w.set(1, 0)
		w.set(2, 0)
		pass(2 * time.Second)
		w.refuse(nil)
		w.settle(time.Minute)
		testkit.Equal(w.t, "results", fmt.Sprint(w.broker.payloads("/target")), `[{"ok":true,"value":1} {"ok":true,"value":2}]`)

		w.refuse(refusing("/result/", refusal{puback: 0x87}))
		w.set(3, 0)
		pass(time.Second)
		w.settle(time.Minute)
		w.wantDrops("[refused:1]")
	})
}

func TestAtQoS0ALargeBacklogArrivesOnASlowLine(t *testing.T) {
	running(t, func(w *world) { w.mqtt.QoS, w.line.rate, w.line.buffer = 0, 8000, 1<<20 }, func(w *world) {
		w.reportMany("a", 10_000, 0)
		w.until(3*time.Minute, "last reading", func() bool { return numberIn(w.broker.retainedAt("/dev/state/a")) == 10_000 })
		w.wantAll("a")
		testkit.Equal(w.t, "connections", w.broker.connections(), 1)
	})
}

func TestAcknowledgementsMayComeInAnyOrder(t *testing.T) {
	running(t, func(w *world) { w.broker.swapsAcks, w.line.delay = true, 50*time.Millisecond }, func(w *world) {
		w.reportMany("a", 1000, 0)
		w.settle(5 * time.Second)
		w.wantAll("a")
		testkit.Equal(w.t, "repeats, and connections", fmt.Sprint(w.broker.count("/a")-1001, w.broker.connections()), "0 1")
	})
}

func TestABrokerThatGivesUpAndHangsUpDoesNotKeepUsReconnecting(t *testing.T) {
	for _, part := range []string{"/meta", "/state/a"} {
		t.Run(part, func(t *testing.T) {
			running(t, nil, func(w *world) {
				w.refuse(refusing(part, refusal{puback: 0x95, hangUp: true}))
				w.line.with(w.line.resetAll)
				for range 600 {
					w.report("a", 0)
					w.report("b", 0)
					pass(time.Second)
				}
				pass(5 * time.Second)
				w.wantAll("b")
				testkit.Equal(w.t, "connections in ten minutes, at most", max(w.broker.connections(), 25), 25)
			})
		})
	}
}
