package uplink

import (
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
)

const (
	// maxWriteBytes ends a write; a message that is larger still goes whole.
	maxWriteBytes = 64 << 10
	// shortBacklog is the most readings that a result lets go first, so that the
	// state which a set caused normally arrives before its result.
	shortBacklog = 32
	// streamShare is how many readings a stream message waits for at most.
	streamShare = 7
)

// fill queues as many messages as may go now, the most urgent first.
func (p *pipeline) fill() {
	if p.slowing || p.retaking {
		return
	}
	defer func() {
		if p.unflushed > 0 && p.awaiting > 0 {
			p.window.sent(p.lastSent, p.awaiting, p.awaitingBytes, p.now)
		}
	}()
	// Nothing may overtake a message of its own topic that is to be resent.
	if !p.resend(false) {
		return
	}
	p.takeControl(&p.retained)
	p.takeProbes()
	if p.replies.length() > 0 {
		p.takeStates(urgentStates)
		if p.gatheringEnds.Store(true); p.toResend+p.unsent == 0 && !p.parking.exclusive() && p.spool.Position(spool.Readings).Untaken() <= shortBacklog {
			p.takeSpooled(spool.Readings, shortBacklog)
			p.sendUnsent()
		}
		p.takeControl(&p.replies)
	}
	// A control message that has to wait, as a suspect does for an empty line, goes next.
	if p.retained.length()+p.replies.length() > 0 && p.free() > 0 || !p.resend(true) {
		return
	}
	// What is written into a stall arrives old, and ahead of any word that says so.
	if p.passedOver.IsZero() && p.conn.Overdue() {
		return
	}
	if p.takeStates(statesWithinShare) {
		p.takeBacklog()
		p.takeStates(allStates)
	}
}

func (p *pipeline) takeBacklog() {
	if p.parking.exclusive() {
		if p.parking.passing {
			p.takeSpooled(spool.Parked, maxFlights)
		}
		p.sendUnsent()
		return
	}
	// Readings come first, but a replay of them leaves streams a share.
	if p.readingsInARow >= streamShare {
		p.takeSpooled(spool.Streams, p.readingsInARow/streamShare)
	}
	if !p.batching || p.batchIsDue() {
		p.takeSpooled(spool.Readings, maxFlights)
	}
	p.sendUnsent()
	p.takeSpooled(spool.Streams, maxFlights)
}

// mayGo reports whether the window, the pace and any search for a culprit let a message go now.
func (p *pipeline) mayGo(topic []byte) bool {
	if p.unflushed >= maxWriteBytes || !p.window.allows(p.awaiting, p.awaitingBytes) || !p.suspects.allow(topic, p.awaiting) {
		return false
	}
	if due := p.pacer.due; p.now.Before(due) {
		p.wakeBy(due)
		return false
	}
	return true
}

// resend sends again what the broker turned down for now, and reports whether none is left.
func (p *pipeline) resend(spooled bool) bool {
	for number := p.oldest; p.toResend > 0 && number < p.next; number++ {
		f := p.at(number)
		switch {
		case f.state != toResend || f.isSpooled() != spooled:
			continue
		case p.parking.holds(f.topic):
			f.state = toPark
		case !p.mayGo(f.topic) || spooled && !p.mayReplay(f):
			return false
		case !p.refreshState(f):
			f.state = skipped
		default:
			f.resends, f.leads, p.paused = f.resends+1, p.paused, false
			p.send(number)
		}
		p.toResend--
	}
	return true
}

// add puts a flight in the ring, and sends it unless its state says otherwise.
func (p *pipeline) add(f *flight) {
	*p.at(p.next) = *f
	if f.isSpooled() {
		p.spooled++
		if f.entry {
			p.entries++
		}
	}
	if p.next++; f.state == awaiting {
		p.send(p.next - 1)
	}
}

func (p *pipeline) takeControl(queue *controlQueue) {
	for p.free() > 0 {
		message := queue.popIf(func(c *control) bool { return p.parking.holds(c.Topic) || p.mayGo(c.Topic) })
		if message == nil {
			return
		}
		f := controlFlight(message)
		if p.parking.holds(f.topic) {
			f.state = toPark
		}
		p.add(&f)
	}
}

func (p *pipeline) takeSpooled(lane spool.Lane, most int) {
	if lane != spool.Streams && p.unsent+p.entries > 0 && !p.wantsMoreAhead() {
		return
	}
	congested := len(p.parking.topics) > 0 && p.spool.Congested()
	p.spool.Take(lane, func(message spool.Message) bool {
		if most--; most < 0 || p.free() <= controlFlights || lane == spool.Parked && message.Seq >= p.parking.passEnd {
			return false
		}
		f := flight{topic: message.Topic, payload: message.Payload, retain: message.Retain, lane: lane, seq: message.Seq, queued: message.Queued, earlierRun: message.EarlierRun}
		if f.entry = message.Entry; lane != spool.Streams && (p.batching || f.entry || p.unsent > 0) {
			return !congested && p.takeAhead(&f)
		}
		f.state = p.parking.stateFor(&f)
		if f.state == toPark && congested || f.state == awaiting && (!p.mayGo(f.topic) || !p.mayReplay(&f)) {
			return false
		}
		if p.readingsInARow++; lane == spool.Streams {
			p.readingsInARow = 0
		}
		p.add(&f)
		return true
	})
}

// acknowledged reports whether readings go at QoS 1. They do for a while after a
// hang-up whatever is configured, since only answers can show a message at fault.
func (p *pipeline) acknowledged() bool {
	return p.options.Config.QoS == 1 || p.now.Before(p.suspects.carefulUntil)
}

func (p *pipeline) send(number uint64) {
	f, limits := p.at(number), &p.conn.Limits
	switch refusal := p.rejects.refusalOf(f, p.now); {
	case p.withholds(f):
		f.state, f.refusal = givenUp, errHidden
		return
	case refusal != nil:
		f.state, f.refusal = givenUp, refusal
		return
	case f.isClearing() && !limits.Retain:
		f.state = skipped
		return
	}
	message, isReading := f.message(), f.isReading()
	if message.Retain = f.retain && limits.Retain; f.entry {
		message.Payload = p.joinEntries(number)
	}
	// Only an answer can show that a batch is too large.
	if limits.QoS1 && (p.acknowledged() || !isReading || f.entry && message.Size() > p.sizes.largest) {
		message.ID = packetID(number)
	}
	if !limits.Fits(&message) {
		f.state, f.refusal = givenUp, mqtt.PacketTooLarge
		return
	}
	// A broker that has just hung up gets nothing that it might have hung up on.
	if f.setsAlias = 0; isReading && !p.noAliases && !p.now.Before(p.suspects.carefulUntil) {
		f.setsAlias = p.aliases.apply(&message, number)
	}
	p.conn.Queue(&message)
	p.pacer.sent(p.now)
	if f.bytes, f.sentAt, f.refusal = message.Size(), p.now, nil; p.batching && f.isSpooled() {
		p.earnStateShare(f.bytes)
	}
	if p.unflushed += f.bytes; message.ID == 0 {
		f.state = delivered
		p.settleCarried(f)
		p.unanswerable++
		return
	}
	f.state, f.suspect = awaiting, p.suspects.sent(f.topic)
	p.awaiting, p.awaitingBytes, p.lastSent = p.awaiting+1, p.awaitingBytes+f.bytes, number
}
