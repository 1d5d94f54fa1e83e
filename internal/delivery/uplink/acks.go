package uplink

import (
	"errors"
	"sync"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
)

const (
	// maxResends is how often a message is sent again before it is parked.
	maxResends = 5
	// ownQuotasFor is how long one resend is enough after that, since such topics seldom come alone.
	ownQuotasFor = 5 * time.Second
)

var errIgnored = errors.New("the broker answers later requests, but has left a message unanswered")

// inbox passes acknowledgements from the connection's reader to the publisher.
type inbox struct {
	mu          sync.Mutex
	acks, spare []mqtt.Ack
	// arrived is that of the last acknowledgement, and pinged when the last ping that was answered was sent.
	arrived, pinged time.Time
	due             int
	rest            time.Duration
}

func (b *inbox) expect(due int, rest time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.due, b.rest = due, rest
}

func (b *inbox) take() (acks []mqtt.Ack, arrived, pinged time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.acks, b.spare = b.spare[:0], b.acks
	return b.spare, b.arrived, b.pinged
}

// receiveAcks then lets more gather, if more are due. Brokers acknowledge one
// message at a time, and waking for each costs ten times more than handling it.
func (p *pipeline) receiveAcks(acks []mqtt.Ack) error {
	b := &p.inbox
	b.mu.Lock()
	if len(b.acks) <= 2*maxFlights { // more than were asked for are nonsense
		b.acks, b.arrived = append(b.acks, acks...), time.Now()
	}
	rest := b.rest
	if rest < 0 && b.due > len(b.acks) {
		rest = longestRest
	}
	b.mu.Unlock()
	p.ready.Send()
	sleepBriefly(rest)
	return nil
}

func (p *pipeline) receivePong(_ uint64, asked time.Time) {
	p.inbox.mu.Lock()
	defer p.inbox.mu.Unlock()
	p.inbox.pinged = asked
	p.ready.Send()
}

func (p *pipeline) applyAcks() {
	acks, arrived, newest := p.inbox.take()
	var accepted uint64
	for _, ack := range acks {
		number := p.numberOf(ack.ID)
		f := p.at(number)
		if number >= p.next || f.state != awaiting {
			continue
		}
		if p.awaiting, p.awaitingBytes = p.awaiting-1, p.awaitingBytes-f.bytes; f.sentAt.After(newest) {
			newest = f.sentAt
		}
		p.window.acknowledged(number, arrived)
		p.suspects.answered(f)
		p.aliases.answered(f, number, ack.Reason)
		if f.state = delivered; ack.Reason.Failed() {
			p.refuse(f, ack.Reason)
		} else if accepted++; f.entry {
			p.sizes.accepted(f.bytes)
		}
		p.settleCarried(f)
	}
	p.published.Add(accepted)
	p.pacer.accepted(int(accepted), p.now)
	p.accepted = p.accepted || accepted > 0
	if p.slowing && p.awaiting == 0 {
		p.slowDown()
	}
	if newest.After(p.answeredUpTo) {
		p.answeredUpTo = newest
	}
}

// isIgnored reports whether the broker has answered past a message and then left
// it for a keep-alive. MQTT allows resending that only on a new connection.
func (p *pipeline) isIgnored() bool {
	number := p.oldest
	for p.awaiting > 0 && p.at(number).state != awaiting {
		number++
	}
	if p.awaiting == 0 || !p.answeredUpTo.After(p.at(number).sentAt) {
		p.passedOver = time.Time{}
		return false
	} else if p.passedOver.Before(p.at(number).sentAt) {
		p.passedOver = p.now
	}
	limit := p.passedOver.Add(p.options.Config.KeepAlive)
	p.wakeBy(limit)
	return !p.now.Before(limit)
}

func (p *pipeline) refuse(f *flight, reason mqtt.Reason) {
	f.refusal, p.lastRefusal, p.lastRefused = reason, p.now, string(f.topic)
	switch verdict := reason.Verdict(); {
	case verdict == mqtt.GiveUp && p.mayGiveUp(f):
		p.blame(f, givenUp)
	case verdict == mqtt.GiveUp || verdict == mqtt.Park || f.probe != nil:
		p.blame(f, toPark)
	case f.leads && (f.passed || f.resends >= maxResends) || f.resends > 0 && p.now.Before(p.ownQuotasUntil):
		// The quota seems to be its topic's alone, so the rest need not be slow.
		f.state, p.pacer, p.ownQuotasUntil = toPark, pacer{}, p.now.Add(ownQuotasFor)
		p.suspectByteQuota(f)
	default:
		if !p.slowing {
			p.options.Logger.Warn("the broker turned a message down for now; slowing down", "reason", reason)
		}
		f.state, p.slowing = toResend, true
		p.toResend++
	}
}

// mayGiveUp is false for the gateway's own two topics, without which nothing looks available.
func (p *pipeline) mayGiveUp(f *flight) bool {
	tree := p.options.Tree
	return !p.rejects.hasTopic(f.topic, p.now) && string(f.topic) != tree.GatewayStatus() && string(f.topic) != tree.Live()
}

// slowDown runs when every answer is in. A message that was accepted behind a
// refused one of its topic goes again too, so that the topic ends on its latest.
func (p *pipeline) slowDown() {
	laterTaken := false
	for number := p.next; number > p.oldest; number-- {
		f := p.at(number - 1)
		f.passed = f.passed || laterTaken && f.resends == 0
		laterTaken = laterTaken || f.state == delivered
	}
	refused := map[string]bool{}
	for number := p.oldest; number < p.next; number++ {
		if f := p.at(number); f.state == toResend {
			refused[string(f.topic)] = true
		} else if f.state == delivered && f.probe == nil && refused[string(f.topic)] {
			f.state = toResend
			p.toResend++
		}
	}
	p.slowing, p.paused = false, true
	p.pacer.slowDown(p.now)
	p.throttled.Add(1)
}

// retire lets go of the oldest flights that are settled.
func (p *pipeline) retire() {
	var upTo [spool.Parked + 1]uint64
	for ; p.oldest < p.next && p.at(p.oldest).state.settled(); p.oldest++ {
		f := p.at(p.oldest)
		switch {
		case f.probe != nil:
			p.settleProbe(f)
		case f.state == givenUp:
			p.giveUp(f)
		case f.state == toPark || f.state == delivered && p.parking.holds(f.topic) && (f.retain || f.control == nil):
			p.park(f)
		default:
			p.parking.delivered(f)
			p.confirm(f)
		}
		if f.isSpooled() {
			upTo[f.lane], p.spooled, p.suspects.stuck = p.passSpooled(f), p.spooled-1, 0
		}
		*f = flight{}
	}
	p.storeParked()
	for lane, seq := range upTo {
		if seq > 0 {
			p.spool.Ack(spool.Lane(lane), seq)
		}
	}
}

// confirm tells whoever waits for the message.
func (p *pipeline) confirm(f *flight) {
	switch {
	case f.state == skipped: // a broker that does retain may still have the topic
	case f.control != nil && f.control.done != nil:
		f.control.done()
	case f.control == nil && f.isClearing():
		p.noteCleared(f)
	}
}

func (p *pipeline) giveUp(f *flight) {
	if errors.Is(f.refusal, errHidden) {
		p.options.Drops.Add(drop.Hidden, 1)
		return
	}
	reason := drop.Refused
	if errors.Is(f.refusal, mqtt.PacketTooLarge) {
		reason = drop.TooLarge
	}
	p.options.Drops.Add(reason, 1)
	p.lastGivenUp = rejectOf(f, p.now)
	p.options.Logger.Warn("a message is skipped", "topic", string(f.topic), "reason", f.refusal)
	p.confirm(f)
}
