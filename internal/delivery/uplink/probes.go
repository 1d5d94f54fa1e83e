package uplink

import (
	"cmp"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
)

const (
	// The pause before a probe doubles with its topic's tries, up to longestPause.
	firstPause   = time.Second
	longestPause = 30 * time.Second
	// longestHangUpPause applies to probes that cost a connection on which the rest were flowing.
	longestHangUpPause = 5 * time.Minute
	// probeRate, in bytes a second, is what repeated tries of one large message may cost a metered line.
	probeRate = 100
	// triesUntilNewest is when a topic's newest message is tried after its oldest.
	triesUntilNewest = 3
	// triesUntilSteady is when a refusal no longer looks like a passing one.
	triesUntilSteady = 5
)

// probes is when parked topics are tried: one at a time with pauses while they
// fail, and ever more at once while they are taken.
type probes struct {
	// queue is the order of trying, or nil if that must be worked out again.
	queue []*parkedTopic
	// second is a topic whose newest message is next.
	second              *parkedTopic
	lastFailure, lookAt time.Time
	// streak counts the probes taken since the last failure, and hangUps the connections lost since the last success.
	inFlight, streak, hangUps int
}

// probing reports whether probes are on their way, or go out as soon as they can.
func (s *probes) probing() bool { return s.inFlight > 0 || s.streak > 0 }

func (s *probes) failed(now time.Time) {
	s.queue, s.streak, s.lastFailure, s.lookAt = nil, 0, now, now.Add(firstPause)
}

func (t *parkedTopic) probeBytes() int {
	if len(t.controls) > 0 {
		return len(t.controls[0].Payload)
	} else if t.oldest != nil {
		return len(t.oldest.payload)
	}
	return 0
}

// rest returns the least time between two tries that are costly.
func (t *parkedTopic) rest() time.Duration {
	switch {
	case t.dispensable && t.hangsUp:
		return time.Hour
	case t.tries < 2:
		return 0
	default:
		return min(time.Duration(t.probeBytes()/probeRate)*time.Second, time.Hour)
	}
}

// sortQueue puts new suspects first, so that an innocent one does not wait behind
// hundreds that are refused for good. After a success, control messages come first.
func (k *parking) sortQueue(now time.Time) {
	k.queue = []*parkedTopic{}
	for _, t := range k.topics {
		if !t.open && !t.probing && (k.streak > 0 || now.Sub(t.triedAt) >= t.rest()) && (len(t.controls) > 0 || !k.passing) {
			k.queue = append(k.queue, t)
		}
	}
	rank := func(t *parkedTopic) int {
		if k.streak > 0 && len(t.controls) > 0 {
			return -1
		}
		return min(t.tries, triesUntilSteady)
	}
	slices.SortFunc(k.queue, func(a, b *parkedTopic) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), a.triedAt.Compare(b.triedAt), cmp.Compare(len(b.controls), len(a.controls)), cmp.Compare(a.name, b.name))
	})
}

// nextProbe returns the topic that is due, if any.
func (k *parking) nextProbe(now time.Time) *parkedTopic {
	if k.second != nil && !k.passing && k.topics[k.second.name] == k.second {
		if k.second.hangsUp && now.Before(k.lookAt) { // the refusal before it is about to end this connection
			return nil
		}
		return k.second
	}
	if k.second = nil; now.Before(k.lookAt) {
		return nil
	}
	if k.queue == nil {
		k.sortQueue(now)
	}
	if len(k.queue) == 0 {
		if k.inFlight == 0 {
			k.queue, k.streak, k.lookAt = nil, 0, now.Add(firstPause)
		}
		return nil
	}
	t := k.queue[0]
	pause := min(firstPause<<min(t.tries, triesUntilSteady), longestPause)
	if t.hangsUp {
		pause = max(pause, min(firstPause<<min(k.hangUps, 16), longestHangUpPause))
	} else {
		pause = max(pause/time.Duration(len(k.topics)), firstPause)
	}
	if due := k.lastFailure.Add(pause); k.streak == 0 && now.Before(due) {
		k.lookAt = due
		return nil
	}
	return t
}

func (p *pipeline) takeProbes() {
	k := &p.parking
	for len(k.topics) > 0 && !p.stopping && p.free() > 0 && k.inFlight <= k.streak {
		wasProbing := k.probing()
		t := k.nextProbe(p.now)
		if t == nil {
			if p.now.Before(k.lookAt) {
				p.wakeBy(k.lookAt)
			}
			if wasProbing && !k.probing() {
				p.ready.Send() // a pass may start
			}
			return
		}
		var f flight
		switch {
		case len(t.controls) > 0:
			if f = controlFlight(t.controls[0]); !p.refreshState(&f) {
				f.state = skipped
			}
		case t == k.second && t.newest != nil:
			f = *t.newest
			p.keepSmallestValue(&f)
		case t.oldest != nil:
			if f = *t.oldest; len(f.payload) > p.brokerRoom([]byte(t.name)) {
				p.keepSmallestValue(&f)
			}
		default: // there was no room for a copy, so the pass itself is the try
			t.open, t.tries, t.triedAt, k.passWanted, k.second = true, t.tries+1, p.now, true, nil
			k.failed(p.now)
			p.ready.Send()
			return
		}
		// A probe that is expected to fail leaves the live topic alone, or a topic
		// that is refused for good would make it flicker for ever.
		if f.topic, f.probe = []byte(t.name), t; !p.mayGo(f.topic) || k.streak > 0 && f.control == nil && !p.mayReplay(&f) {
			return
		}
		if t.overtaken = t == k.second; t.overtaken {
			k.second = nil
		} else {
			k.queue = k.queue[1:]
		}
		t.probing, k.inFlight = true, k.inFlight+1
		p.add(&f)
	}
}

func (p *pipeline) settleProbe(f *flight) {
	k, t := &p.parking, f.probe
	if k.inFlight--; f.state == toPark {
		p.failProbe(f)
		return
	}
	if k.streak == 0 {
		k.queue = nil
	}
	t.probing, k.streak, k.hangUps, k.lookAt = false, k.streak+1, 0, time.Time{}
	if f.control == nil {
		if !t.overtaken {
			t.tooLarge = 0
		}
		if t.open, k.passWanted = true, true; f.state == delivered && !t.overtaken {
			t.probed = f.payload
			p.confirm(f)
		}
		return
	}
	if f.state == givenUp {
		p.giveUp(f)
	} else {
		p.confirm(f)
	}
	if t.controls[0] != f.control { // a newer retained message has come meanwhile
		k.queue = nil
		return
	}
	p.replies.putBack(t.controls[1:])
	p.setControls(t, nil)
	queue := k.queue
	if k.remove(t); len(k.topics) == 0 {
		k.streak = 0
	}
	k.queue = queue
}

func (p *pipeline) failProbe(f *flight) {
	k, t := &p.parking, f.probe
	wasNewest := t.overtaken
	p.suspectByteQuota(f)
	t.probing, t.overtaken, t.tries, t.triedAt = false, false, t.tries+1, p.now
	k.failed(p.now)
	switch {
	case f.control == nil && !wasNewest && t.tries >= triesUntilNewest && t.count > 1:
		k.second = t
	case f.control != nil && !f.retain && (t.hangsUp || t.tries >= triesUntilSteady): // nobody waits that long for a result
		p.options.Drops.Add(drop.Refused, len(t.controls))
		p.setControls(t, nil)
		k.remove(t)
	}
}

// disconnected forgets the probes in flight. culprit is the topic that ended the
// connection, if known, and disturbed says that other messages were flowing on it.
func (k *parking) disconnected(culprit string, disturbed bool) {
	for _, t := range k.topics {
		if t.probing {
			t.probing, t.overtaken = false, false
		}
	}
	k.inFlight, k.queue = 0, nil
	if t := k.topics[culprit]; t != nil {
		if t.hangsUp = true; disturbed && t.tries > 0 {
			k.hangUps++
		}
	}
}
