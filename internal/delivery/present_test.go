package delivery_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/memdisk"
)

// story returns what has arrived since an index, in a few words.
func (w *world) story(from int) string {
	var words []string
	w.broker.with(func() {
		for _, a := range w.broker.arrivals[from:] {
			if name := strings.TrimPrefix(a.topic, root+"/"); name == "live" || name == "status" {
				words = append(words, name+"="+a.payload)
			} else if name == "dev/state/a" {
				words = append(words, "states")
			}
		}
	})
	return strings.Join(slices.Compact(words), " ")
}

func TestLiveIsOfflineThroughoutAReplay(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 100_000), func(w *world) {
		testkit.Equal(w.t, "at the start", w.story(0), "live=online states status=online")
		before := len(w.broker.arrived())
		w.backlog("a", 1000)
		w.connected()
		w.settle(time.Minute)
		testkit.Equal(w.t, "after an outage", w.story(before), "live=offline status=online states live=online")

		pass(time.Minute)
		before = len(w.broker.arrived())
		w.line.with(w.line.resetAll)
		w.reportMany("a", 10, 0)
		w.connected()
		w.settle(time.Minute)
		testkit.Equal(w.t, "after a short one", w.story(before), "live=online states status=online")
	})
}

func TestARefusedLiveTopicCostsLittle(t *testing.T) {
	for _, hangUp := range []bool{false, true} {
		inWorld(t, func(w *world) {
			w.refuse(refusing("/live", refusal{puback: 0x87, hangUp: hangUp}))
			w.start()
			w.until(3*time.Second, "status", func() bool { return w.broker.retainedAt("/status") == "online" && w.uplink.LiveRefused() })
			connects := w.broker.connections()
			pass(59 * time.Minute)
			testkit.Equal(w.t, "connections since", w.broker.connections()-connects, 0)
			w.backlog("a", 100)
			w.until(10*time.Second, "backlog", func() bool { return numberIn(w.broker.retainedAt("/dev/state/a")) == 100 })
			w.refuse(nil)
			w.settle(time.Hour)
			testkit.Equal(w.t, "refused once it is allowed", w.uplink.LiveRefused(), false)
		})
	}
}

func TestATopicIsForgottenOnlyWhenItsClearingIsAcknowledged(t *testing.T) {
	running(t, nil, func(w *world) {
		end := w.outage()
		w.name, w.paths = "renamed", []string{"a"}
		for range 3 {
			w.stop()
			w.start()
			pass(10 * time.Second)
			w.crash(0)
			w.disk = &memdisk.Disk{} // even the spool is lost
			w.start()
		}
		end()
		w.connected()
		w.settle(time.Minute)
		for topic := range w.broker.retained {
			testkit.Equal(w.t, topic+" is of the old device", strings.Contains(topic, "/dev/"), false)
		}
		pass(5 * time.Second)
		list, err := os.ReadFile(filepath.Join(w.folder, "retained.json"))
		testkit.Must(w.t, err)
		testkit.Contains(w.t, string(list), `"devices":{"renamed":["a","target"]}`)
	})
}

func TestReadingsFromBeforeTheClockWasSetGetTheirRealTimes(t *testing.T) {
	for _, restart := range []bool{false, true} {
		t.Run(fmt.Sprint("restart ", restart), func(t *testing.T) {
			running(t, nil, func(w *world) {
				end := w.outage()
				w.report("a", 0) // of an earlier run, and right
				w.stop()
				w.behind.Store(int64(400 * 24 * time.Hour))
				w.start()
				for _, path := range []string{"a", "alarm", "wave", "a"} {
					pass(time.Minute)
					w.report(path, 0)
				}
				w.behind.Store(0)
				w.report("a", 0)
				if pass(2 * time.Second); restart {
					w.crash(0)
					w.start()
				}
				end()
				w.connected()
				w.settle(time.Minute)
				w.wantAll("a")
				for _, a := range w.broker.arrived() {
					if number := numberIn(a.payload); number >= 0 {
						testkit.Contains(w.t, a.payload, w.readings[a.topic][number].at.UTC().Format("2006-01-02T15:04:05.000"))
					}
				}
				testkit.Contains(w.t, w.log.String(), "the clock has jumped", "by=9600h")
			})
		})
	}
}

func TestStatesAreSentAgainWhenTheClockIsSet(t *testing.T) {
	for _, behind := range []time.Duration{time.Hour, 3 * time.Second} {
		t.Run(behind.String(), func(t *testing.T) {
			running(t, func(w *world) { w.behind.Store(int64(behind)) }, func(w *world) {
				w.behind.Store(0)
				pass(10 * time.Second)
				testkit.Equal(w.t, "state", w.broker.retainedAt("/dev/state/b"), `{"value":"<0>","ts":"2026-01-01T00:00:00.000Z"}`)
			})
		})
	}
}

func TestACleanStopRepeatsNothing(t *testing.T) {
	running(t, onLine(100*time.Millisecond, 100_000), func(w *world) {
		w.backlog("alarm", 1500)
		w.until(time.Minute, "replay", func() bool { return w.broker.count("/alarm") > 100 })
		w.stop()
		testkit.Equal(w.t, "status", w.broker.retainedAt("/status"), "offline")
		w.start()
		w.settle(time.Minute)
		testkit.Equal(w.t, "events", w.broker.count("/alarm"), 1500)
	})
}

func TestTheVersionFallsBackOnlyOnEvidence(t *testing.T) {
	for name, c := range map[string]struct{ old, configured, want string }{
		"a new broker": {"", "auto", "mqtt=5"}, "one that refuses": {"refuses", "auto", "mqtt=3.1.1"}, "one that hangs up": {"hangs up", "auto", "mqtt=3.1.1"},
		"3.1.1 by choice": {"", "3.1.1", "mqtt=3.1.1"}, "5 by choice": {"refuses", "5", "set mqtt.version to auto"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				// The first connection also breaks off in the middle of its CONNECT.
				w.broker.old, w.mqtt.Version, w.line.resetAfter = c.old, c.configured, 5
				w.start()
				pass(5 * time.Second)
				testkit.Contains(w.t, w.log.String(), c.want)
				testkit.Equal(w.t, "connections that were used", strings.Count(w.log.String(), "connected to the broker"), strings.Count(c.want, "mqtt="))
			})
		})
	}
}

func TestRefusedConnectionsNameTheirCause(t *testing.T) {
	for code, want := range map[byte]string{0x86: "user name or password", 0x8a: "banned", 0x9f: "connect too often", 0xee: "reason code 0xee"} {
		inWorld(t, func(w *world) {
			w.broker.connack = code
			w.start()
			pass(time.Second)
			testkit.Contains(w.t, w.uplink.Stats().Reason, want)
			w.broker.with(func() { w.broker.connack = 0 })
			w.settle(5 * time.Second)
		})
	}
}

func TestABrokerWithoutRetainOrQoS1(t *testing.T) {
	inWorld(t, func(w *world) {
		w.broker.basic = true
		w.start()
		w.reportMany("a", 300, 0)
		pass(time.Second)
		testkit.Equal(w.t, "readings, and violations", fmt.Sprint(w.broker.count("/a"), w.broker.violations), "301 []")
		before := len(w.broker.arrived())
		w.uplink.RepeatUnretained()
		pass(time.Second)
		testkit.Equal(w.t, "for a new subscriber", w.story(before), "live=online states status=online")
	})
}
