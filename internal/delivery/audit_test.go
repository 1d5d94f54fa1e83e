package delivery_test

import (
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
)

// drainTime is how long the line and the broker's window need for a backlog.
func (w *world) drainTime(bytes, messages int) (d time.Duration) {
	w.line.with(func() {
		window := 992
		if w.broker.inFlight > 0 && w.broker.old == "" {
			window = w.broker.inFlight
		}
		byRate := time.Duration(bytes) * time.Second / time.Duration(w.line.rate)
		d = max(byRate, time.Duration(messages/window)*(2*w.line.delay+byRate/time.Duration(messages)))
	})
	return d
}

// auditDrain times one more backlog, with a reset in the middle of it.
func (s *simulation) auditDrain() {
	const messages, size = 300, 500
	pass(time.Minute) // any pace has recovered by then
	s.note("the last outage")
	end := s.outage()
	s.reportMany("a", messages, size-70)
	pass(3 * time.Second)
	end()
	sent := s.broker.count("/a")
	s.until(time.Minute+s.drainTime(messages*size, messages), "replay", func() bool { return s.broker.count("/a") > sent+20 })
	reconnects := s.uplink.Stats().Reconnects
	s.line.with(s.line.resetAll)
	s.until(time.Minute, "connection", func() bool { return s.uplink.Stats().Reconnects > reconnects })
	left := max(s.uplink.Stats().Spool.Messages, 1)
	// The round trips are for the live topic, and for the window to open.
	s.settle(s.drainTime(left*size, left)*12/10 + 14*2*s.line.delay + time.Second)

	pass(31 * time.Second) // a refused subscription has been asked for again by then
	s.commands = append(s.commands, command{at: time.Now()})
	s.set(len(s.commands)-1, 0)
	s.until(5*time.Second, "command", func() bool { return len(s.device.ranAt(len(s.commands)-1)) > 0 })
	s.settle(5 * time.Second)
}

func (s *simulation) auditRetained() {
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	left := maps.Clone(s.broker.retained)
	// A topic is as the broker has made it, if the last word on it was that it cannot be taken.
	doubtful := map[string]bool{}
	for m := range s.broker.neverTaken {
		doubtful[m.topic] = true
	}
	want := func(topic string, right func(payload string) bool) {
		if payload, found := left[topic]; !doubtful[topic] && (!found || !right(payload)) {
			s.t.Errorf("%s is retained as %.80q", topic, payload)
		}
		delete(left, topic)
	}
	for _, topic := range []string{tree.GatewayStatus(), tree.Live(), tree.Status(s.name)} {
		want(topic, func(payload string) bool { return payload == "online" })
	}
	want(tree.Meta(s.name), func(payload string) bool { return strings.Count(payload, `"path"`) == 3+len(s.paths) })
	wantStates := func(device string, paths []string) {
		for _, path := range paths {
			topic := tree.State(device, path)
			all := s.readings[topic]
			doubtful[topic] = doubtful[topic] || s.tooLarge(all[len(all)-1])
			want(topic, func(payload string) bool { return numberIn(payload) == len(all)-1 })
		}
	}
	wantStates(s.name, s.paths)
	for i := range s.meters {
		wantStates(meterName(i), meterPaths)
		want(tree.Status(meterName(i)), func(payload string) bool { return payload == "online" })
		want(tree.Meta(meterName(i)), func(payload string) bool { return strings.Count(payload, `"path"`) == len(meterPaths) })
	}
	for topic, payload := range left {
		// A disk that loses the record of what was delivered brings old states back.
		if !doubtful[topic] && (!strings.Contains(topic, "/state/") || !s.diskDamaged && !strings.Contains(s.log.String(), "Unreadable:true")) {
			s.t.Errorf("%s is gone, but retained as %.80q", topic, payload)
		}
	}
}

func (s *simulation) tooLarge(r reading) bool {
	return s.broker.maxPacket > 0 && r.size > s.broker.maxPacket
}

func (s *simulation) auditReadings() {
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	for _, violation := range s.broker.violations {
		s.t.Errorf("the gateway sent %s", violation)
	}
	arrived := map[string][]int{}
	for _, a := range s.broker.arrivals {
		if number := numberIn(a.payload); number >= 0 && s.readings[a.topic] != nil {
			if s.auditTime(a, s.readings[a.topic][number]); !a.latest {
				arrived[a.topic] = append(arrived[a.topic], number)
			}
		}
	}
	lost, givenUp, mayGiveUp := 0, 0, 0
	for _, times := range s.broker.neverTaken {
		mayGiveUp += times + s.broker.connects // each connection may queue it again
	}
	for topic, all := range s.readings {
		refusedAny, mostRefused, refused, never := false, 0, map[int]bool{}, map[int]bool{}
		tooLarge := math.MaxInt // the size of a padded value that keeps being refused in its batches
		for m, times := range s.broker.refusals {
			if number := numberIn(m.payload); times > 3 && number >= 0 && s.shareATopic(m.topic, topic) && s.readings[m.topic][number].size > 0 {
				tooLarge = min(tooLarge, s.readings[m.topic][number].size)
			}
			if m.topic == topic {
				refusedAny, mostRefused, refused[numberIn(m.payload)] = true, max(mostRefused, times), true
				never[numberIn(m.payload)] = never[numberIn(m.payload)] || s.broker.neverTaken[m] > 0
			} else if s.shareATopic(m.topic, topic) {
				refusedAny, mostRefused = true, max(mostRefused, times) // a batch topic is parked as one
			}
		}
		rest := arrived[topic]
		if !refusedAny && !s.diskFailed && !s.diskDamaged {
			s.auditFirstArrivals(topic, rest)
		}
		for number, r := range all {
			// Whatever came early, each must also come in its turn.
			switch at := slices.Index(rest, number); {
			case (mostRefused > 3 && refused[number] || r.size >= tooLarge) && slices.Contains(arrived[topic], number): // it may have been overtaken
			case never[number] || s.tooLarge(r):
				if !r.excused && !slices.Contains(arrived[topic], number) {
					givenUp++
				}
			case at >= 0:
				rest = rest[at+1:]
			case !r.excused:
				lost++
				s.note("missing, or out of its turn: %s %d of %s", topic, number, r.at.Format("15:04:05.000"))
			}
		}
	}
	s.auditDrops(lost, givenUp, mayGiveUp)
}

func (s *simulation) usesBatches() bool { return slices.Contains(s.layouts, config.LayoutBatch) }

// shareATopic reports whether the readings of two state topics may travel in one batch.
func (s *simulation) shareATopic(a, b string) bool {
	device, _, isState := strings.Cut(a, "/state/")
	return s.usesBatches() && isState && strings.HasPrefix(b, device+"/state/")
}

func (s *simulation) auditFirstArrivals(topic string, numbers []int) {
	seen, highest := map[int]bool{}, -1
	for _, number := range numbers {
		if !seen[number] && number < highest {
			s.t.Errorf("%s: %d came first after %d", topic, number, highest)
		}
		seen[number], highest = true, max(highest, number)
	}
}

func (s *simulation) auditDrops(lost, givenUp, mayGiveUp int) {
	count := func(reason drop.Reason) int { return int(s.drops.Count(reason)) }
	counted := count(drop.SpoolFull) + count(drop.SpoolDamaged) + count(drop.SpoolOff)
	if s.usesBatches() && len(s.meters) > 0 {
		counted *= len(meterPaths) // the spool counts entries
	}
	if lost > counted || lost+givenUp > counted+count(drop.Refused)+count(drop.TooLarge) {
		s.t.Errorf("%d readings are lost and %d given up, but the counts are %v", lost, givenUp, s.drops.All())
	}
	// Results are kept in memory, and only for a few tries.
	for m := range s.broker.refusals {
		if strings.Contains(m.topic, "/result/") {
			mayGiveUp += len(s.commands)
		}
	}
	if s.broker.maxPacket > 0 {
		mayGiveUp += count(drop.TooLarge)
	}
	for reason, isTrue := range map[drop.Reason]bool{
		drop.SpoolFull:    s.spool.MaxSize == 1<<20 && s.bytesReported() > 800<<10,
		drop.SpoolDamaged: s.diskDamaged || s.diskFailed,
		drop.SpoolOff:     s.diskFailed || strings.Contains(s.log.String(), "TEST crash"),
		drop.MemoryFull:   false,
		drop.Refused:      count(drop.Refused)+count(drop.TooLarge) <= mayGiveUp || strings.Contains(s.log.String(), "/result/target reason="),
		drop.TooLarge:     count(drop.TooLarge) <= mayGiveUp,
	} {
		if count(reason) > 0 && !isTrue {
			s.t.Errorf("a reason is not true: %v", s.drops.All())
		}
	}
}

func (s *simulation) bytesReported() (total int) {
	for _, all := range s.readings {
		for _, r := range all {
			total += r.size + 100
		}
	}
	return total
}

// auditTime checks that a reading has the time at which it was really taken.
func (s *simulation) auditTime(a arrival, r reading) {
	inThePast := slices.ContainsFunc(s.setRight, func(span [2]time.Time) bool { return !r.at.Before(span[0]) && !r.at.After(span[1]) })
	if want := r.at.UTC().Format("2006-01-02T15:04:05.000"); !strings.Contains(a.payload, want) && (!inThePast || !s.diskFailed && !s.diskDamaged) {
		s.t.Errorf("%s: a reading of %s came as %.20s…%s", a.topic, want, a.payload, a.payload[max(len(a.payload)-35, 0):])
	}
}

func (s *simulation) auditCommands() {
	pings := s.mqtt.KeepAlive / 4
	for number, c := range s.commands {
		limit := pings + 5*time.Second
		if c.expiry > 0 && s.broker.old == "" {
			limit = min(limit, c.expiry+pings+3*time.Second)
		}
		if ran := s.device.ranAt(number); len(ran) > 1 || len(ran) == 1 && ran[0].Sub(c.at) > limit {
			s.t.Errorf("the command %d of %s, with the expiry %s, ran at %v", number, c.at, c.expiry, ran)
		}
	}
}

// auditLive checks that no state was sent as current when a newer one had long been read.
func (s *simulation) auditLive() {
	s.broker.mu.Lock()
	defer s.broker.mu.Unlock()
	log := s.log.String()
	parked := func(topic string) bool { return strings.Contains(log, `tried again" topic=`+topic+" ") }
	for m := range s.broker.refusals {
		if m.topic == tree.Live() {
			return
		}
	}
	probes := map[string]int{}
	for _, a := range s.broker.arrivals {
		all, number := s.readings[a.topic], numberIn(a.payload)
		if a.looksCurrent && !a.inBatch && strings.Contains(a.topic, "/state/") && number >= 0 && number+1 < len(all) && a.written.Sub(all[number+1].at) > 2500*time.Millisecond && !parked(tree.Live()) {
			// Each time that a topic is parked, one probe may pass before the live topic changes.
			if probes[a.topic]++; probes[a.topic] > strings.Count(log, `tried again" topic=`+a.topic+" ") {
				s.t.Errorf("%s: %d was sent at %s as current, but the next is of %s", a.topic, number, a.written, all[number+1].at)
			}
		}
	}
}
