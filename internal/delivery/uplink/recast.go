package uplink

import (
	"edgebridge/point"
	"edgebridge/topics"
)

// begunEntry is a spooled entry whose first values have been let go.
type begunEntry struct {
	seq    uint64
	values int
}

// recast gives add a message from the spool in the form in which it is sent now:
// in the present layout, and if it is an entry, in parts that the broker takes.
//
// What was stored in the other layout is never retained. Its point may have been
// cleared since, and the current states come by their own way.
func (p *pipeline) recast(f *flight, add func(*flight)) {
	if !f.entry && p.batching {
		p.recastState(f)
	}
	done := 0
	if begun := p.begun[f.lane]; begun.seq == f.seq {
		done = begun.values
	}
	// One that is only moved to the parked lane stays whole.
	room := min(p.brokerRoom(f.topic), p.parksFrom(f.topic)-1)
	if !f.entry || p.batching && done == 0 && (len(f.payload) <= room || p.parking.holds(f.topic)) {
		add(f)
		return
	}
	readings, _ := topics.ParseEntry(f.payload)
	device, _, _, ours := p.options.Tree.Split(string(f.topic))
	if done >= len(readings) || len(readings) > topics.MaxEntryValues {
		add(f)
		return
	}
	var cut func(from, to int)
	cut = func(from, to int) {
		part, asStates := *f, !p.batching && ours
		if part.payload, _ = p.encoder.AppendEntry(nil, readings[from:to]); to-from > 1 && (asStates || len(part.payload) > room) {
			cut(from, (from+to)/2)
			cut((from+to)/2, to)
			return
		}
		if part.upToValue = to % len(readings); asStates {
			part.topic, part.payload = p.options.Tree.AppendState(nil, device, readings[from].Path), p.encoder.Append(nil, &readings[from])
			part.entry, part.pastState = false, true
		}
		add(&part)
	}
	cut(done, len(readings))
}

// recastState makes an entry of a state that the points layout has left in the spool.
func (p *pipeline) recastState(f *flight) {
	device, branch, path, _ := p.options.Tree.Split(string(f.topic))
	if branch != "state" {
		return
	}
	switch reading, stamped := topics.ParseState(path, f.payload); {
	case f.isClearing(): // its sender repeats it
		f.state = skipped
	case stamped:
		f.topic, f.retain, f.entry = p.options.Tree.AppendBatch(nil, device), false, true
		f.payload, _ = p.encoder.AppendEntry(nil, []point.Sample{reading})
	default: // a bare value has no time to put in an entry
		f.retain, f.pastState = false, true
	}
}

// keepSmallestValue cuts down a probe that is an entry, so that no other value in it can make the topic look closed.
func (p *pipeline) keepSmallestValue(f *flight) {
	if !f.entry {
		return
	}
	readings, _ := topics.ParseEntry(f.payload)
	for i := range readings {
		if one, _ := p.encoder.AppendEntry(nil, readings[i:i+1]); len(one) < len(f.payload) {
			f.payload = one
		}
	}
}
