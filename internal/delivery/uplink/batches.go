package uplink

import (
	"bytes"
	"errors"
	"math"
	"time"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	"edgebridge/topics"
)

// In the batch layout the spool holds an entry for each moment of a device, and
// each entry has a flight of its own. A message is the oldest unsent entry and as
// many later ones of its topic as fit, so its size is chosen only as it is sent,
// and it can be sent again in other portions.

const (
	// messagesAhead is how many messages' worth of entries are taken ahead. More would
	// join more of a fleet's, but later flights cannot be let go until these are.
	messagesAhead = 12
	// longestBusy is how long entries gather because earlier ones are unanswered.
	longestBusy = time.Second
	// packetOverhead is what a message needs at most beside its topic and entries.
	packetOverhead = 16
)

// batchIsDue reports whether the readings have been gathered for long enough.
func (p *pipeline) batchIsDue() bool {
	ends, position, interval := p.gatheringEnds.Swap(false), p.spool.Position(spool.Readings), p.options.Config.BatchInterval
	wait := interval
	if p.entries > 0 {
		wait = max(wait, longestBusy)
	}
	// The live topic stays offline until what has gathered behind a replay has gone too.
	ends = ends || p.stopping || p.live.replaying || position.Gathered >= spool.ManyBytes
	if ends || position.Waited >= wait || interval == 0 && position.Untaken() >= spool.ManyEntries {
		p.sendUpTo = position.Next
	}
	if position.Cursor >= p.sendUpTo && position.Untaken() > 0 {
		p.wakeBy(p.now.Add(wait - position.Waited))
	}
	return position.Cursor < p.sendUpTo
}

// brokerRoom is how many bytes of entries the broker takes in one message, as far as is known.
func (p *pipeline) brokerRoom(topic []byte) int {
	return min(p.sizes.limit, p.conn.Limits.PacketBytes) - len(topic) - packetOverhead
}

// parksFrom is the size from which a value is parked untried, because such values of its topic keep being refused
// while others flow. Trying each could cost a connection, and unlike a state it has no topic of its own to be parked.
func (p *pipeline) parksFrom(topic []byte) int {
	if t := p.parking.topics[string(topic)]; t != nil && t.selective && t.tooLarge > p.sizes.largest {
		return t.tooLarge
	}
	return math.MaxInt
}

// lineRoom is a part of the window, which one message may overfill, and behind which a result waits.
func (p *pipeline) lineRoom() int { return p.window.bytes / 3 }

// bytesAhead is less while batches must be small, so that few entries are cut up, but still fills the line.
func (p *pipeline) bytesAhead() int {
	return max(messagesAhead*min(p.lineRoom(), p.sizes.limit), p.window.bytes)
}

// hasRoomAhead keeps enough flights free for one entry to be cut into single values.
func (p *pipeline) hasRoomAhead() bool {
	return p.unsentBytes < p.bytesAhead() && p.free() > controlFlights+topics.MaxEntryValues
}

// wantsMoreAhead waits until a good part has gone, since taking a few at a time makes small messages.
func (p *pipeline) wantsMoreAhead() bool {
	return p.unsentBytes < p.bytesAhead()/2 && p.free() > maxFlights/2
}

// takeAhead puts a message from the spool in the ring without sending it, if there is room.
func (p *pipeline) takeAhead(f *flight) bool {
	if !p.hasRoomAhead() {
		return false
	}
	p.recast(f, func(part *flight) {
		if part.state == awaiting {
			part.state = p.parking.stateFor(part)
		}
		if part.state == awaiting && part.entry && len(part.payload) >= p.parksFrom(part.topic) {
			part.state = toPark
		}
		if part.state == awaiting {
			if p.unsent == 0 {
				p.firstUnsent = p.next
			}
			part.state, part.bytes = unsent, len(part.payload)
			p.unsent, p.unsentBytes = p.unsent+1, p.unsentBytes+part.bytes
		}
		p.add(part)
	})
	return true
}

// leaveQueue is for a flight that is unsent or to be resent, before its state changes.
func (p *pipeline) leaveQueue(f *flight) {
	if f.state == toResend {
		p.toResend--
	} else {
		p.unsent, p.unsentBytes = p.unsent-1, p.unsentBytes-f.bytes
	}
}

func (p *pipeline) sendUnsent() {
	for p.firstUnsent = max(p.firstUnsent, p.oldest); p.unsent > 0; p.firstUnsent++ {
		switch f := p.at(p.firstUnsent); {
		case f.state != unsent:
		case p.parking.holds(f.topic):
			p.leaveQueue(f)
			f.state = toPark
		case !p.mayGo(f.topic) || !p.mayReplay(f):
			return
		default:
			p.leaveQueue(f)
			p.readingsInARow++
			p.send(p.firstUnsent)
		}
	}
}

// joinEntries returns the payload of the message that a flight leads.
func (p *pipeline) joinEntries(number uint64) []byte {
	first := p.at(number)
	payload, last := append(append(p.scratch[:0], '['), first.payload...), first
	brokerRoom, lineRoom := p.brokerRoom(first.topic), p.lineRoom()
	for number++; number < p.next && first.probe == nil; number++ {
		f := p.at(number)
		if !f.entry || f.state.settled() || f.probe != nil || !bytes.Equal(f.topic, first.topic) {
			continue
		}
		if size := len(payload) + len(f.payload); f.state != unsent && f.state != toResend || size > min(brokerRoom, lineRoom) {
			p.window.cutShort = p.window.cutShort || size > lineRoom
			break
		}
		if p.leaveQueue(f); p.withholds(f) {
			f.state, f.refusal = givenUp, errHidden
			continue
		}
		payload = append(append(payload, ','), f.payload...)
		f.state, f.refusal, f.sentAt, last.nextEntry, last = carried, nil, p.now, number, f
	}
	if last.nextEntry = 0; cap(payload) <= 2*maxBatchBytes {
		p.scratch = payload
	}
	return append(payload, ']')
}

// settleCarried gives the entries in a message the state of the one that leads it.
func (p *pipeline) settleCarried(first *flight) {
	for f := first; f.nextEntry != 0; {
		f = p.at(f.nextEntry)
		if f.state = first.state; f.state == toResend {
			p.toResend++
		}
	}
}

// blame gives a verdict, which must fall on one value alone. A batch of more is sent again in smaller ones.
func (p *pipeline) blame(f *flight, verdict state) {
	if f.state = verdict; !f.entry || f.probe != nil {
		return
	}
	if errors.Is(f.refusal, mqtt.PacketTooLarge) && f.bytes <= p.sizes.largest { // its limit has been lowered
		p.sizes.largest = 0
	}
	if !f.hasSeveralValues() {
		f.isolated = true
		return
	}
	if !p.retaking {
		p.options.Logger.Warn("the broker does not take a batch; sending smaller ones", "topic", string(f.topic), "bytes", f.bytes, "reason", f.refusal)
	}
	f.state, p.retaking = toRetake, true
	p.sizes.refused(f.bytes)
}

func (f *flight) hasSeveralValues() bool {
	readings, _ := topics.ParseEntry(f.payload)
	return f.nextEntry != 0 || len(readings) > 1
}

// suspectByteQuota is for a message that is parked, or stays so, over a quota, which may be one of bytes.
func (p *pipeline) suspectByteQuota(f *flight) {
	switch {
	case !f.entry || !f.hasSeveralValues():
	case f.bytes > p.sizes.largest:
		p.sizes.refused(f.bytes)
	default: // it has taken such a size, but the quota may have changed
		p.sizes.largest /= 2
	}
}

// retake starts again from the oldest message, once every answer is in.
func (p *pipeline) retake() {
	if p.retaking && p.awaiting == 0 {
		p.retaking = false
		p.dropFlights("")
		p.spool.Rewind()
		p.gatheringEnds.Store(true)
	}
}

// passSpooled notes that a flight is let go, and returns the first message of its lane that is still needed.
func (p *pipeline) passSpooled(f *flight) uint64 {
	if f.entry {
		p.entries--
	}
	if f.isolated && !errors.Is(f.refusal, mqtt.PacketTooLarge) { // so it was not for their size that batches were refused
		p.sizes.forgetRefusals()
	}
	if f.upToValue == 0 {
		return f.seq + 1
	}
	p.begun[f.lane] = begunEntry{f.seq, f.upToValue}
	return f.seq
}
