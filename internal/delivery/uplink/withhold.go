package uplink

import (
	"errors"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	"edgebridge/topics"
)

var errHidden = errors.New("a rule now hides its point")

// withholding says which of the messages queued before since must not be sent.
type withholding struct {
	since  time.Time
	hidden func(topic string) bool
	// known spares a backlog the matching of patterns. Only the publisher uses it.
	known map[string]bool
}

// Withhold has the messages that are in the spool now dropped and counted, in place
// of being sent, if their topic is hidden. A batch's values are judged by their state
// topics, and only an entry that cannot be read by the batch topic. hidden must not block.
func (u *Uplink) Withhold(hidden func(topic string) bool) {
	u.withholding.Store(&withholding{time.Now(), hidden, map[string]bool{}})
	u.latest.withhold(func(device, path string) bool { return hidden(u.options.Tree.State(device, path)) })
}

func (w *withholding) hides(topic []byte) bool {
	hidden, known := w.known[string(topic)]
	if !known {
		hidden = w.hidden(string(topic))
		w.known[string(topic)] = hidden
	}
	return hidden
}

// withholds reports whether all of a message is hidden, and takes the hidden values out of an entry.
func (p *pipeline) withholds(f *flight) bool {
	w := p.withholding.Load()
	if w == nil || f.control != nil || f.isClearing() || f.lane != spool.Parked && f.queued.After(w.since) {
		return false
	} else if !f.entry {
		return w.hides(f.topic)
	}
	device, _, _, _ := p.options.Tree.Split(string(f.topic))
	readings, err := topics.ParseEntry(f.payload)
	if err != nil {
		return w.hides(f.topic)
	}
	all := len(readings)
	readings = slices.DeleteFunc(readings, func(r point.Sample) bool { return w.hides(p.options.Tree.AppendState(nil, device, r.Path)) })
	if f.probe == nil { // the last of them is counted with the message
		p.options.Drops.Add(drop.Hidden, max(all-max(len(readings), 1), 0))
	}
	if len(readings) > 0 && len(readings) < all {
		f.payload, _ = p.encoder.AppendEntry(nil, readings)
	}
	return len(readings) == 0
}
