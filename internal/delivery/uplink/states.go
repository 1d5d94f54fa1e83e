package uplink

import (
	"bytes"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
)

// pacedCost is what any message counts as while the broker limits their number.
const pacedCost = 1000

// stateShare divides a busy line in the batch layout. The current states go ahead
// of a backlog, but then get at most half, or they could keep it from ever draining.
type stateShare struct {
	// free counts the states that go first whatever else waits.
	free int
	// credit is earned by the bytes of spooled messages, and spent by those of states.
	credit int
}

// SetLatest gives the states of the batch layout, which are not spooled.
func (u *Uplink) SetLatest(device string, readings []point.Sample) {
	if u.latest.put(device, readings) {
		u.ready.Send()
	}
}

// Hurry has a point's changed state, or with no path all of a device's, sent
// now and before the next reply, whatever the state interval.
func (u *Uplink) Hurry(device, path string) {
	if u.batching {
		u.latest.hurry(device, path)
		u.ready.Send()
	}
}

// sendStatesFirst lets every state that the broker lacks go at once.
func (p *pipeline) sendStatesFirst() { p.share.free = p.latest.endRests() }

func (p *pipeline) costOf(bytes int) int {
	if p.pacer.base > 0 {
		return pacedCost
	}
	return bytes
}

func (p *pipeline) earnStateShare(bytes int) {
	p.share.credit = min(p.share.credit+p.costOf(bytes), p.window.bytes)
}

// refreshState gives a state that is tried again its point's present value.
// It returns false if the point has been cleared or hidden since.
func (p *pipeline) refreshState(f *flight) (wanted bool) {
	if f.control == nil || f.control.state == nil || f.isClearing() {
		return true
	}
	reading, wanted := p.latest.current(f.control.state)
	if wanted {
		f.payload = p.encoder.Append(nil, &reading)
		f.control.Payload = f.payload
	}
	return wanted
}

// stateTurn says which states are taken.
type stateTurn int

const (
	urgentStates stateTurn = iota
	statesWithinShare
	allStates
)

// takeStates reports whether the line had room for all of the turn's states.
func (p *pipeline) takeStates(turn stateTurn) (hadRoom bool) {
	if !p.batching {
		return true
	}
	hadRoom = true
	next := p.latest.take(p.now, turn == urgentStates, func(s *slot) bool {
		if turn == statesWithinShare && p.share.free == 0 && p.share.credit <= 0 {
			return false
		}
		p.scratch = p.options.Tree.AppendState(p.scratch[:0], s.device, s.reading.Path)
		held, topicBytes := p.parking.holds(p.scratch), len(p.scratch)
		if hadRoom = p.free() > controlFlights && (held || p.mayGo(p.scratch)); !hadRoom {
			return false
		}
		if s.cleared == nil {
			p.scratch = p.encoder.Append(p.scratch, &s.reading)
		}
		packed := bytes.Clone(p.scratch)
		f := controlFlight(&control{Publish: mqtt.Publish{Topic: packed[:topicBytes], Payload: packed[topicBytes:], Retain: true}, done: s.cleared, state: s})
		if held {
			f.state = toPark
		}
		if p.add(&f); p.share.free > 0 {
			p.share.free--
		} else if turn == statesWithinShare {
			p.share.credit -= p.costOf(len(packed))
		}
		return true
	})
	if hadRoom && turn != urgentStates {
		p.share.free = 0
	}
	if !next.IsZero() {
		p.wakeBy(next)
	}
	// Without a free flight, it is what has been taken before that must go on.
	return hadRoom || p.unsent > 0 && p.free() <= controlFlights
}
