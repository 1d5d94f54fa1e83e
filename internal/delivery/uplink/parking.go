package uplink

import (
	"bytes"
	"fmt"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/spool"
)

const (
	// maxCopyBytes bounds the copies from which probes are sent.
	maxCopyBytes = 8 << 20
	// maxParkedResults is for each topic, and maxParkedTopics for those of results, which clients choose.
	maxParkedResults = 64
	maxParkedTopics  = 10_000
	// rewriteRate, in bytes a second, spaces out passes that write much to the disk again.
	rewriteRate = 256 << 10
)

// parking holds what the broker would not take.
//
// A refused message goes to the spool's parked lane, and so do all later ones of
// its topic, to keep their order. From time to time a copy of the oldest is sent as
// a probe. When one is taken, a pass goes through the lane: it sends the messages of
// the topics that are open again, and moves the others to the lane's end.
//
// Control messages are parked in memory, since a restart sends them anew.
type parking struct {
	topics    map[string]*parkedTopic
	copyBytes int
	// moving gathers messages on their way to the parked lane.
	moving spool.Batch
	probes

	passWanted, passing bool
	passAfter           time.Time
	passEnd             uint64
	// resuming means that a restart has cut a pass short. The rest of it is moved
	// unsent, since older messages of its topics may already be at the lane's end.
	resuming   bool
	movedBytes int
	// reordered means that a pass may have sent a state after a newer one of its topic.
	reordered bool
}

type parkedTopic struct {
	name string
	// controls are the latest retained message, or the results, of a topic that is not spooled.
	controls []*control
	// count is the number of its messages that have entered the lane since the last pass began.
	count          int
	oldest, newest *flight
	// open means that a probe was taken, so the next pass sends its messages.
	open bool
	// probed is the payload of the oldest, if a probe has delivered that.
	probed []byte
	// overtaken means that the newest was taken although the oldest was not. If the
	// oldest then fails again, the fault is in single messages: selective is set,
	// and only those that are refused wait.
	overtaken, selective bool
	// tooLarge, unless 0, is the size of the smallest entry of one value that seems to have been refused for its size.
	tooLarge int

	tries   int
	triedAt time.Time
	// hangsUp means that a try costs the connection.
	hangsUp, probing bool
	// dispensable means that no reading waits for it, so it is worth few connections.
	dispensable bool
}

// start plans a pass over what an earlier run has parked.
func (k *parking) start(lane spool.Position) {
	k.topics = map[string]*parkedTopic{}
	k.passWanted = lane.First < lane.Next
	k.reordered = k.passWanted // an earlier run may have delivered newer ones
	k.resuming = lane.First < lane.Mark
	k.passing, k.passEnd = k.resuming, lane.Mark
}

// exclusive reports whether a pass runs or is about to, so that the other lanes must wait.
func (k *parking) exclusive() bool {
	return k.passing || k.passWanted && !k.probing() && !time.Now().Before(k.passAfter)
}

// recovering reports whether parked messages are on their way.
func (k *parking) recovering() bool { return k.exclusive() || k.streak > 0 && k.probing() }

// holds reports whether a topic's new messages must wait behind its parked ones.
func (k *parking) holds(topic []byte) bool {
	if len(k.topics) == 0 {
		return false
	}
	t := k.topics[string(topic)]
	return t != nil && !t.selective && (!t.open || !k.passing)
}

// stateFor says whether a message from the spool is to be sent, parked or skipped.
func (k *parking) stateFor(f *flight) state {
	if f.lane != spool.Parked {
		if k.holds(f.topic) {
			return toPark
		}
		return awaiting
	}
	switch t := k.topics[string(f.topic)]; {
	case k.resuming || t != nil && !t.open:
		return toPark
	case t == nil || t.probed == nil:
		return awaiting
	default:
		probed := t.probed
		if t.probed = nil; bytes.Equal(probed, f.payload) {
			return skipped
		}
		return awaiting
	}
}

func (k *parking) delivered(f *flight) {
	if f.lane == spool.Parked {
		if t := k.topics[string(f.topic)]; t != nil {
			t.overtaken = false
		}
	}
}

// keep returns a copy of a message in place of an earlier one, or nil if there is no room.
func (k *parking) keep(replaced, f *flight) *flight {
	if replaced != nil {
		k.copyBytes -= len(replaced.payload)
	}
	if f == nil || k.copyBytes+len(f.payload) > maxCopyBytes {
		return nil
	}
	k.copyBytes += len(f.payload)
	return &flight{payload: bytes.Clone(f.payload), retain: f.retain, entry: f.entry, pastState: f.pastState, lane: spool.Parked, queued: f.queued}
}

func (k *parking) remove(t *parkedTopic) {
	k.keep(t.oldest, nil)
	k.keep(t.newest, nil)
	delete(k.topics, t.name)
	k.queue = nil
}

func (p *pipeline) park(f *flight) {
	k := &p.parking
	t := k.topics[string(f.topic)]
	if f.control != nil && !f.retain && (t == nil && len(k.topics) >= maxParkedTopics || t != nil && len(t.controls) >= maxParkedResults) {
		p.options.Drops.Add(drop.Refused, 1)
		return
	}
	if t == nil {
		t = &parkedTopic{name: string(f.topic)}
		k.topics[t.name] = t
		k.failed(p.now)
	}
	if f.refusal != nil && (f.control != nil || t.count == 0) {
		p.options.Logger.Warn("the broker does not take a message; it is parked and will be tried again", "topic", t.name, "reason", f.refusal)
		p.mu.Lock()
		p.parkedReason = fmt.Sprintf("%s: %v", t.name, f.refusal)
		p.mu.Unlock()
	}
	if f.control != nil {
		if f.retain {
			p.setControls(t, nil)
		}
		p.setControls(t, append(t.controls, f.control))
		return
	}
	if k.passing && t.open {
		t.selective = t.selective || t.overtaken
		t.open = t.selective
	}
	if size := len(f.payload); f.isolated && size > p.sizes.largest && (t.tooLarge == 0 || size < t.tooLarge) {
		t.tooLarge = size
	}
	// It will come after later messages of its topic, and must not replace them on the broker.
	f.retain = f.retain && (!t.selective || f.isClearing())
	if t.count++; t.count == 1 {
		t.oldest = k.keep(t.oldest, f)
	}
	t.newest = k.keep(t.newest, f)
	k.moving.AddTaken(spool.Message{Topic: f.topic, Payload: f.payload, Retain: f.retain, Entry: f.entry, Queued: f.queued, EarlierRun: f.earlierRun})
	k.movedBytes += len(f.topic) + len(f.payload)
}

func (p *pipeline) setControls(t *parkedTopic, controls []*control) {
	p.parkedControls.Add(int64(len(controls) - len(t.controls)))
	t.controls = controls
}

// storeParked must run before the originals are acknowledged.
func (p *pipeline) storeParked() {
	if moving := &p.parking.moving; moving.Len() > 0 {
		p.spool.Add(spool.Parked, moving)
		*moving = spool.Batch{}
	}
}

// advancePass ends a pass that is through, and starts one when the other lanes have nothing in flight.
func (p *pipeline) advancePass() {
	k := &p.parking
	if k.passing && p.spooled == 0 && p.spool.Position(spool.Parked).First >= k.passEnd {
		for _, t := range k.topics {
			k.reordered = k.reordered || t.open && t.selective
			if t.open, t.overtaken, t.probed = false, false, nil; len(t.controls) == 0 && (t.count == 0 || k.resuming) {
				k.remove(t)
			}
		}
		if !k.resuming {
			k.passAfter = p.now.Add(time.Duration(k.movedBytes/rewriteRate) * time.Second)
		}
		k.passing, k.resuming, k.queue = false, false, nil
	}
	if k.passWanted && p.now.Before(k.passAfter) {
		p.wakeBy(k.passAfter)
	}
	if !k.passing && k.exclusive() && p.spooled == 0 {
		for _, t := range k.topics {
			t.count = 0
		}
		k.passing, k.passWanted, k.passEnd, k.movedBytes, k.queue = true, false, p.spool.SetMark(spool.Parked), 0, nil
		p.ready.Send() // the lane may be empty
	}
}
