package delivery_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/testkit/memdisk"
)

var (
	seeds     = flag.Int("seeds", 200, "how many seeds TestSimulation runs")
	firstSeed = flag.Int("seed", 1, "the first seed of TestSimulation")
	logBytes  = flag.Int("log", 6000, "how much of the log a failed test shows")
)

// simulation is a world in which a seed decides what goes wrong.
type simulation struct {
	*world
	random   *rand.Rand
	commands []command
	// layouts are those from which each start draws one.
	layouts []string
	// These say which losses and exceptions the faults so far can account for.
	diskFailed, diskDamaged, overfilled bool
	// setRight are the readings' times from when to when the clock was behind, and then set in the same run.
	setRight [][2]time.Time
}

type command struct {
	at     time.Time
	expiry time.Duration
}

func oneOf[T any](s *simulation, choices ...T) T { return choices[s.random.IntN(len(choices))] }

func (s *simulation) upTo(d time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(d)))
}

// failureCode draws every code that MQTT 5 has, and a few that it has not.
func (s *simulation) failureCode() byte { return byte(0x80 + s.random.IntN(0x26)) }

func TestSimulation(t *testing.T) {
	count := *seeds
	if testing.Short() {
		count /= 10
	}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			layouts := [][]string{{config.LayoutPoints}, {config.LayoutBatch}, {config.LayoutPoints}, {config.LayoutBatch}, {config.LayoutPoints, config.LayoutBatch}}
			inWorld(t, func(w *world) {
				(&simulation{world: w, random: rand.New(rand.NewPCG(uint64(seed), 14)), layouts: layouts[seed%len(layouts)]}).run()
			})
		})
	}
}

func (s *simulation) run() {
	s.drawLine()
	s.line.buffer = oneOf(s, 16<<10, 64<<10, 1<<20)
	s.broker.old = oneOf(s, "", "", "", "", "refuses", "hangs up")
	s.broker.inFlight, s.broker.maxPacket = oneOf(s, 0, 0, 5, 20, 100), oneOf(s, 0, 0, 0, 2000)
	s.mqtt.KeepAlive = oneOf(s, 5*time.Second, 20*time.Second, 20*time.Second, time.Minute)
	s.spool.SyncInterval = oneOf(s, s.spool.SyncInterval, s.spool.SyncInterval, 5*time.Second)
	s.spool.MaxSize = oneOf(s, s.spool.MaxSize, s.spool.MaxSize, 1<<20)
	s.paths = []string{"a", "b", "c", "d"}[:1+s.random.IntN(4)]
	s.broker.aliases = oneOf(s, 0, 2, 10)
	s.addMeters(oneOf(s, 0, 1, 2))
	s.mqtt.BatchInterval, s.mqtt.StateInterval = oneOf(s, 0, 0, 3*time.Second), config.Interval(oneOf(s, 0, time.Second, time.Second, 10*time.Second))
	s.note("broker %+v, keepalive %s, spool %+v", s.broker.habits, s.mqtt.KeepAlive, s.spool)
	s.start()
	s.busy(3 * time.Second)
	s.causeFaults(3 + s.random.IntN(5))

	s.note("faults end")
	s.line.with(func() { s.line.resetAfter = 0 })
	s.stall(0, up, down)
	// The longest pause between probes, a backlog of two megabytes, and time to spare.
	limit := 7*time.Minute + s.drainTime(2<<20, 3000)
	if strings.Contains(s.log.String(), `tried again" topic=`+tree.Live()) {
		limit += time.Hour
	}
	s.settle(limit)
	s.auditRetained()
	s.auditDrain()
	s.auditRetained()
	s.auditReadings()
	s.auditCommands()
	s.auditLive()
}

func (s *simulation) start() {
	s.mqtt.Layout = oneOf(s, s.layouts...)
	s.note("layout %s, batches of %s, states each %s", s.mqtt.Layout, s.mqtt.BatchInterval, time.Duration(s.mqtt.StateInterval))
	s.world.start()
}

func (s *simulation) drawLine() {
	delay, rate := oneOf(s, 2, 25, 150, 300, 600)*int(time.Millisecond), oneOf(s, 8000, 8000, 100_000, 10<<20)
	s.line.with(func() { s.line.delay, s.line.rate = time.Duration(delay), rate })
	s.note("line: %s each way, %d bytes a second", time.Duration(delay), rate)
}

// busy lets time pass, with readings and commands.
func (s *simulation) busy(d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); pass(min(s.upTo(d/4+200*time.Millisecond), time.Until(end))) {
		for range oneOf(s, 1, 1, 2, 5, 20) {
			s.report(oneOf(s, slices.Concat(s.paths, s.paths, []string{"alarm", "wave"})...), oneOf(s, 0, 0, 0, 0, 0, 0, 0, 100, 100, 3000))
		}
		if len(s.meters) > 0 && s.random.IntN(2) == 0 {
			s.reportMeter(s.random.IntN(len(s.meters)), oneOf(s, 0, 0, 0, 500))
		}
		s.sendCommands(oneOf(s, 0, 0, 1, 1, 3))
	}
}

func (s *simulation) sendCommands(count int) {
	for range count {
		c := command{time.Now(), oneOf(s, 0, 0, 2*time.Second)}
		s.set(len(s.commands), uint32(c.expiry/time.Second))
		s.commands = append(s.commands, c)
	}
}

// during has a fault last for a while, and sometimes another happen meanwhile.
func (s *simulation) during(longest time.Duration, depth int) {
	s.busy(s.upTo(longest))
	if depth < 2 && s.random.IntN(3) == 0 {
		s.cause(depth + 1)
	}
}

func (s *simulation) causeFaults(count int) {
	for range count {
		s.cause(0)
		s.busy(s.upTo(5 * time.Second))
	}
}

func (s *simulation) cause(depth int) {
	faults := []func(int){
		s.breakLine, s.stallLine, s.resetLine, s.takeOver, s.refuseConnections, s.refuseMessages, s.refuseMessages, s.refuseMessages,
		s.throttle, s.restart, s.restart, s.failDisk, s.damageDisk, s.changePoints, func(int) { s.drawLine() }, s.overfill, s.bootInThePast,
	}
	oneOf(s, faults...)(depth)
}

// withHabits changes the broker's habits while something happens.
func (s *simulation) withHabits(change func(*habits), meanwhile func()) {
	var before habits
	s.broker.with(func() { before = s.broker.habits; change(&s.broker.habits) })
	meanwhile()
	s.broker.with(func() { s.broker.habits = before })
	s.note("that ends")
}

func (s *simulation) whileDown(meanwhile func()) {
	s.note("outage")
	s.withHabits(func(h *habits) { h.down = true }, func() {
		s.line.with(s.line.resetAll)
		meanwhile()
	})
}

func (s *simulation) breakLine(depth int) { s.whileDown(func() { s.during(time.Minute, depth) }) }

func (s *simulation) stallLine(int) {
	d, ways := s.upTo(oneOf(s, 4*time.Second, 15*time.Second, 40*time.Second)), oneOf(s, []int{up}, []int{down}, []int{up, down})
	s.note("stall of %s in %v", d, ways)
	s.stall(d, ways...)
	s.sendCommands(oneOf(s, 1, 1, 60))
	s.busy(d)
}

func (s *simulation) resetLine(int) {
	for range 1 + s.random.IntN(5) {
		after := 1 + s.random.IntN(oneOf(s, 100, 1000, 10_000))
		s.note("reset after %d bytes", after)
		s.line.with(func() { s.line.resetAfter = after })
		s.busy(s.upTo(4 * time.Second))
	}
}

func (s *simulation) takeOver(int) {
	for range 1 + s.random.IntN(6) {
		reason := oneOf(s, -1, -1, 0x8e, 0, int(s.failureCode()))
		s.note("thrown off with %#x", reason)
		s.broker.with(func() {
			// Said of whatever is on the line, these are true of it as far as anybody can know.
			if reason == 0x90 || reason == 0x95 || reason == 0x99 {
				reason = 0x8e
			}
			s.broker.throwOff(reason)
		})
		s.busy(s.upTo(4 * time.Second))
	}
}

func (s *simulation) refuseConnections(depth int) {
	code, subscriptions := s.failureCode(), s.random.IntN(2) == 0
	if code == 0x9a || code == 0x9b { // these rightly make the gateway do without retain or QoS 1
		code = 0x88
	}
	s.note("connections refused with %#x; only subscriptions: %t", code, subscriptions)
	s.withHabits(func(h *habits) {
		if subscriptions {
			h.suback = code
		} else {
			h.connack = code
		}
	}, func() {
		s.line.with(s.line.resetAll)
		s.during(20*time.Second, depth)
	})
}

func (s *simulation) refuseMessages(depth int) {
	code := oneOf(s, s.failureCode(), s.failureCode(), 0x83, 0x87)
	how := oneOf(s, refusal{puback: code}, refusal{puback: code}, refusal{puback: code, hangUp: true}, refusal{disconnect: code},
		refusal{hangUp: true}, refusal{abort: true}, refusal{ignore: true})
	part := oneOf(s, "", "", "/state/a", "/state/", "/state/v", "/batch", "/meta", "/result/", "/stream/", "/status", "/live", "large", "every seventh")
	s.note("%+v for %q", how, part)
	s.withHabits(func(h *habits) {
		h.refuse = func(m message) refusal {
			if strings.Contains(m.topic, part) || part == "large" && len(m.payload) > 2000 || part == "every seventh" && numberIn(m.payload)%7 == 3 {
				return how
			}
			return refusal{}
		}
	}, func() {
		if s.random.IntN(2) == 0 {
			s.line.with(s.line.resetAll)
		}
		s.during(oneOf(s, 2*time.Second, 20*time.Second, 3*time.Minute), depth)
	})
}

func (s *simulation) throttle(depth int) {
	quota, burst := oneOf(s, 2.0, 10, 100), oneOf(s, 1.0, 10, 100)
	s.note("quota of %v a second, %v at once", quota, burst)
	s.withHabits(func(h *habits) { h.quota, h.burst = quota, burst }, func() {
		s.reportMany("a", 150, 0)
		s.during(30*time.Second, depth)
	})
}

func (s *simulation) restart(int) {
	s.busy(2500 * time.Millisecond) // the list of retained topics is saved at most every two seconds
	s.shutDown()
	if s.random.IntN(3) == 0 {
		s.name = oneOf(s, "dev", "other", "third")
	}
	s.start()
}

func (s *simulation) shutDown() {
	if s.random.IntN(2) == 0 {
		s.note("stop")
		s.stop()
		return
	}
	s.note("crash")
	mayCost := s.spool.SyncInterval + 200*time.Millisecond
	if s.diskFailed {
		mayCost = 24 * time.Hour
	}
	s.diskDamaged = s.crash(mayCost) || s.diskDamaged
}

func (s *simulation) failDisk(depth int) {
	faults := oneOf(s, memdisk.Faults{Full: true}, memdisk.Faults{ReadOnly: true}, memdisk.Faults{Unreadable: true}, memdisk.Faults{WriteTime: 30 * time.Millisecond})
	s.note("disk: %+v", faults)
	before, disk := s.diskFailed, s.disk
	s.diskFailed = before || faults.WriteTime == 0
	disk.Set(faults)
	s.during(30*time.Second, depth)
	disk.Set(memdisk.Faults{})
}

func (s *simulation) damageDisk(depth int) {
	s.whileDown(func() {
		s.during(20*time.Second, depth)
		stopped := s.random.IntN(2) == 0
		if stopped {
			s.busy(2500 * time.Millisecond)
			s.shutDown()
		}
		s.note("damage")
		s.diskDamaged = true
		if s.disk.Damage(s.random.Int(), oneOf[byte](s, 0, 0xff, 'E')); stopped {
			s.start()
		}
	})
}

func (s *simulation) changePoints(int) {
	s.paths = []string{"a", "b", "c", "d"}[:1+s.random.IntN(4)]
	s.note("points: %v", s.paths)
	s.declare()
	for _, path := range s.paths {
		s.report(path, 0)
	}
	s.busy(3 * time.Second)
}

func (s *simulation) overfill(int) {
	if s.spool.MaxSize > 1<<20 || s.overfilled {
		return
	}
	s.overfilled = true
	s.whileDown(func() {
		for range 8 {
			s.reportMany(oneOf(s, "a", "a", "wave"), 100, 1500)
			pass(time.Second)
		}
	})
}

func (s *simulation) bootInThePast(int) {
	s.whileDown(func() {
		s.busy(2500 * time.Millisecond)
		s.shutDown()
		s.behind.Store(int64(oneOf(s, 5*time.Second, time.Hour, 1000*24*time.Hour)))
		pass(time.Millisecond)
		booted := time.Now()
		s.start()
		s.busy(s.upTo(20 * time.Second))
		s.note("the clock is set")
		s.behind.Store(0)
		s.setRight = append(s.setRight, [2]time.Time{booted, time.Now()})
		s.busy(time.Second)
	})
}
