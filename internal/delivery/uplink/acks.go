package uplink

import (
	"errors"
	"fmt"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
)

func (p *pipeline) markDone(acks []mqtt.Ack) (err error) {
	var accepted uint64
	var refused *suspect
	now := time.Now()
	p.flightsMu.Lock()
	inFlight := int(p.next - p.oldest)
	for _, ack := range acks {
		number := p.oldest + (uint64(ack.ID)+mqtt.MaxID-uint64(packetID(p.oldest)))%mqtt.MaxID
		f := &p.flights[number%maxWindow]
		switch {
		case number >= p.next || f.done:
			continue
		case ack.Reason == mqtt.QuotaExceeded:
			err = ack.Reason // it may pass later, so it is kept for the next connection
			continue
		case ack.Reason.Failed():
			refused = &suspect{topic: string(f.topic), bytes: f.bytes, at: time.Now(), reason: ack.Reason}
			p.refused = refused
			p.options.Drops.Add(dropReason(ack.Reason), 1)
		default:
			accepted++
		}
		f.done, p.acknowledged = true, true
		p.window.acknowledged(number, now)
	}
	rest := p.window.rest(inFlight, inFlight-len(acks))
	p.flightsMu.Unlock()
	p.published.Add(accepted)
	if refused != nil {
		p.options.Logger.Warn("the broker refused a message; it is skipped", "topic", refused.topic, "reason", refused.reason)
	}
	p.ready.Send()
	nap(rest)
	return err
}

// retire lets go of the oldest flights that are done. Those done out of order
// wait their turn, so the spool only ever loses a prefix.
func (p *pipeline) retire() {
	var spooled [2]int
	for ; p.oldest < p.next && p.flights[p.oldest%maxWindow].done; p.oldest++ {
		f := &p.flights[p.oldest%maxWindow]
		if f.control == nil {
			spooled[f.lane]++
		}
		// Retained control messages are sent anew on each connection, so they
		// bring the search for a culprit no nearer to its end.
		if p.bans.careful > 0 && f.from != &p.retained {
			p.bans.careful--
		}
		f.control, f.topic = nil, nil
	}
	if p.last != nil && p.oldest == p.next {
		p.bans.delivered(p.last)
		p.last = nil
	}
	for lane, n := range spooled {
		if n > 0 {
			p.spool.Ack(spool.Lane(lane), n)
		}
	}
}

// abandon keeps what was in flight for the next connection, and returns why this one ended.
func (p *pipeline) abandon(cause error) error {
	p.retire()
	for _, queue := range []*controlQueue{&p.retained, &p.replies} {
		var unacknowledged []*mqtt.Publish
		for number := p.oldest; number < p.next; number++ {
			if f := p.flights[number%maxWindow]; f.from == queue && !f.done {
				unacknowledged = append(unacknowledged, f.control)
			}
		}
		queue.putBack(unacknowledged)
	}
	p.inFlight.Store(0)
	last := p.last
	if _, saidWhy := errors.AsType[mqtt.Reason](cause); !saidWhy && !p.acknowledged {
		last = nil // a broker that takes nothing at all blames no one message
	}
	if culprit := p.bans.hungUp(cause, int(p.next-p.oldest), p.refused, last); culprit != nil {
		return fmt.Errorf("%w: %s, which is now skipped for %s", mqtt.ErrProvoked, culprit.topic, banFor)
	}
	return cause
}

func dropReason(refusal mqtt.Reason) drop.Reason {
	if refusal == mqtt.PacketTooLarge {
		return drop.TooLarge
	}
	return drop.Refused
}
