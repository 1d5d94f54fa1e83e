package uplink

import (
	"time"

	"edgebridge/internal/delivery/spool"
	"edgebridge/topics"
)

const (
	// oldAfter is the age from which a state is being replayed, and caughtUpWithin
	// that at which the replay ends. The gap between them keeps the topic steady.
	oldAfter       = 2 * time.Second
	caughtUpWithin = time.Second
	// livePatience is how long readings and the status wait for a broker that does not take the live topic.
	livePatience = 10 * time.Second
	resyncAfter  = 10 * time.Second
)

// live keeps the topic that says whether state/ shows the present.
type live struct {
	replaying bool
	// version counts the changes, and waitUntil is zero once the broker has the latest.
	version   int
	waitUntil time.Time
	// statusDue means that the gateway is still to say that it is online.
	statusDue bool
	// endsAt, if ending is set, is the first reading that need not be acknowledged for the replay to end.
	ending bool
	endsAt uint64
}

// introduce queues what every connection starts with.
func (p *pipeline) introduce(withStates bool) {
	p.suspects.connected(p.now)
	p.repeatWanted.Store(false)
	p.retained.withdraw(p.options.Tree.GatewayStatus())
	p.setReplaying(p.live.replaying || p.replaying.Load() && p.parking.exclusive() || !p.batching && p.spool.Position(spool.Readings).Waited > oldAfter)
	// While bad topics end one connection after another, once is enough.
	if p.provoked && p.conn.Limits.Retain && p.options.Spool.MaxSize > 0 {
		p.resyncAt = p.now.Add(resyncAfter)
	} else {
		p.resync(Resync{Descriptions: true, States: withStates})
	}
	p.sendStatesFirst()
	// After the devices' statuses too, so that none left from an earlier run counts as up.
	p.live.statusDue = true
}

func (p *pipeline) setReplaying(replaying bool) {
	l, topic := &p.live, p.options.Tree.Live()
	l.replaying, l.ending, l.version, l.waitUntil = replaying, false, l.version+1, p.now.Add(livePatience)
	p.replaying.Store(replaying)
	version := l.version
	p.RetainThen(topic, topics.StatusPayload(!replaying), func() {
		if l.version == version {
			l.waitUntil = time.Time{}
		}
	})
}

// announced reports whether the broker has the live topic as it stands, or has had long enough.
func (p *pipeline) announced() bool {
	if p.now.Before(p.live.waitUntil) && !p.liveRefused.Load() {
		p.wakeBy(p.live.waitUntil)
		return false
	}
	return true
}

// checkLiveRefused notices a broker that takes other topics but not the live one,
// as with an ACL that was written before there was one.
func (p *pipeline) checkLiveRefused() {
	k, refused := &p.parking, false
	if len(k.topics) > 0 {
		t := k.topics[p.options.Tree.Live()]
		if refused = t != nil && (p.liveRefused.Load() || t.tries > 0 && p.accepted && !k.probing()); t != nil {
			t.dispensable = refused
		}
	}
	if p.liveRefused.Swap(refused) == refused || p.stopping {
		return
	}
	if p.resync(Resync{Descriptions: true}); refused {
		p.options.Logger.Error("the broker refuses the live topic, so a replay looks like the present; allow it in the broker's ACL", "topic", p.options.Tree.Live())
	}
}

// LiveRefused reports whether the broker refuses the live topic, so that nobody
// should wait for it. A change causes a resync of the descriptions.
func (u *Uplink) LiveRefused() bool { return u.liveRefused.Load() }

// mayReplay holds an old state back until the live topic says so.
func (p *pipeline) mayReplay(f *flight) bool {
	isState := f.pastState || !p.batching && (f.retain || f.lane == spool.Parked)
	if p.parking.reordered = p.parking.reordered || isState && p.batching; !isState || p.now.Sub(f.queued) <= oldAfter {
		return true
	}
	if p.live.ending = false; !p.live.replaying {
		p.setReplaying(true)
	}
	return p.announced()
}

// updateLive sends the current states once the backlog has gone, and ends a replay when the broker has them.
func (p *pipeline) updateLive() {
	l := &p.live
	if p.repeatWanted.Swap(false) && !p.conn.Limits.Retain && !p.stopping {
		p.introduce(true)
	}
	if !p.resyncAt.IsZero() && p.now.Before(p.resyncAt) {
		p.wakeBy(p.resyncAt)
	} else if !p.resyncAt.IsZero() && !p.stopping {
		p.resyncAt = time.Time{}
		p.resync(Resync{Descriptions: true, States: true})
	}
	p.checkLiveRefused()
	if l.statusDue && !p.stopping && p.announced() {
		l.statusDue = false
		p.Retain(p.options.Tree.GatewayStatus(), topics.StatusPayload(true))
	}
	if p.batching && !p.stopping && p.spool.NeedsStates() { // they do not wait for the backlog
		p.resync(Resync{States: true})
	}
	position := p.spool.Position(spool.Readings)
	if p.stopping || position.Waited > caughtUpWithin && !l.ending || p.parking.recovering() {
		return
	}
	if p.spool.NeedsStates() || p.parking.reordered {
		p.parking.reordered = false
		p.resync(Resync{States: true})
		p.sendStatesFirst()
		position, l.ending = p.spool.Position(spool.Readings), false
	}
	if l.replaying && !l.ending {
		l.ending, l.endsAt = true, position.Next
	}
	if l.ending && position.First >= l.endsAt && p.share.free == 0 {
		p.setReplaying(false)
	}
}
