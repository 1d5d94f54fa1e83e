package uplink

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"edgebridge/internal/delivery/mqtt"
)

// promptly is how soon after a refusal a hang-up counts as part of it.
const promptly = 2 * time.Second

var errHangUp = errors.New("the connection ends whenever it is sent")

// abandon keeps what was in flight for the next connection, and returns why this one ended.
func (p *pipeline) abandon(cause error) error {
	p.now = time.Now()
	p.applyAcks()
	p.retire()
	reason, gaveReason := errors.AsType[mqtt.Reason](cause)
	overQuota := gaveReason && reason.Verdict() == mqtt.SlowDown || p.slowing
	if overQuota {
		p.pacer.slowDown(p.now)
		p.throttled.Add(1)
	}
	culprit := p.failProbes()
	p.noAliases = p.noAliases || reason == mqtt.AliasInvalid
	p.suspects.hadHangUp = mqtt.ClosedByPeer(cause) || gaveReason
	switch {
	case errors.Is(cause, errIgnored):
		culprit = cmp.Or(p.parkIgnored(), culprit)
	case culprit != "" || p.stopping || errors.Is(cause, errTakesNothing) || gaveReason && reason.Verdict() == mqtt.Retry:
	case overQuota:
		culprit = p.parkIfStuck(cause)
	case p.now.Sub(p.lastRefusal) <= promptly: // Mosquitto 2.0.11 refuses a message and then hangs up
		culprit = p.lastRefused
	default:
		culprit = p.findCulprit(reason, gaveReason)
	}
	p.retire()
	if culprit != "" && culprit == p.lastGivenUp.topic && !p.rejects.hasTopic([]byte(culprit), p.now) {
		p.rejects.add(p.lastGivenUp)
	}
	p.dropFlights(culprit)
	// A broker that takes nothing at all, or has trouble of its own, gets the usual backoff.
	if p.provoked = culprit != "" && p.accepted && (!gaveReason || reason.Verdict() != mqtt.Retry); p.provoked {
		return fmt.Errorf("%w: %s", mqtt.ErrProvoked, culprit)
	}
	return cause
}

// dropFlights empties the ring, and puts back what is not from the spool.
func (p *pipeline) dropFlights(culprit string) {
	for number := p.oldest; number < p.next; number++ {
		if f := p.at(number); f.probe != nil && f.state == toPark { // behind one that is unsettled
			p.failProbe(f)
		}
	}
	p.parking.disconnected(culprit, p.accepted)
	var retained, replies []*control
	for number := p.oldest; number < p.next; number++ {
		switch f := p.at(number); {
		case f.control == nil || f.probe != nil:
		case f.control.state != nil:
			p.latest.putBack(f.control.state)
		case f.retain:
			retained = append(retained, f.control)
		case f.state != delivered:
			replies = append(replies, f.control)
		}
		*p.at(number) = flight{}
	}
	p.retained.putBack(retained)
	p.replies.putBack(replies)
	p.flights = flights{slots: p.slots, oldest: p.next, next: p.next}
	p.inFlight.Store(0)
}

// failProbes counts unanswered probes as failed, and returns the topic of one.
func (p *pipeline) failProbes() (topic string) {
	for number := p.oldest; number < p.next; number++ {
		if f := p.at(number); f.state == awaiting && f.probe != nil {
			f.state, topic = toPark, string(f.topic)
		}
	}
	return topic
}

// parkIgnored parks the messages that the broker has answered past, and returns the topic of one.
func (p *pipeline) parkIgnored() (topic string) {
	for number := p.oldest; number < p.next; number++ {
		if f := p.at(number); f.state == awaiting && f.sentAt.Before(p.answeredUpTo) {
			f.refusal, topic = errIgnored, string(f.topic)
			p.blame(f, toPark)
		}
	}
	return topic
}

// parkIfStuck parks the oldest message if connections keep ending over a quota with
// no reading getting through, since the quota may be its topic's alone.
func (p *pipeline) parkIfStuck(cause error) (topic string) {
	const patience = 2
	f := p.at(p.oldest)
	if p.suspects.stuck++; p.suspects.stuck < patience || p.oldest == p.next || f.probe != nil {
		return ""
	}
	f.state, f.refusal = toPark, cmp.Or(f.refusal, cause)
	p.suspectByteQuota(f)
	return string(f.topic)
}

// findCulprit returns the topic of the message that seems to have ended the connection, if any.
func (p *pipeline) findCulprit(reason mqtt.Reason, gaveReason bool) (topic string) {
	var unanswered []*flight
	for number := p.oldest; number < p.next; number++ {
		if f := p.at(number); f.state == awaiting {
			unanswered = append(unanswered, f)
		}
	}
	f := p.suspects.hungUp(unanswered, gaveReason)
	if f == nil {
		return ""
	}
	verdict := toPark
	if f.refusal = errHangUp; gaveReason {
		// With readings at QoS 0, one of them may have been meant.
		if f.refusal = reason; reason.Verdict() == mqtt.GiveUp && p.acknowledged() && p.mayGiveUp(f) {
			verdict = givenUp
		}
	}
	if p.blame(f, verdict); f.state == toRetake {
		p.suspects.suspect(f.topic, shrinkBy)
	}
	return string(f.topic)
}
