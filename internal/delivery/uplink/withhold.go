package uplink

import (
	"errors"
	"time"

	"edgebridge/internal/delivery/spool"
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
// of being sent, if their topic is hidden. hidden must not block.
func (u *Uplink) Withhold(hidden func(topic string) bool) {
	u.withholding.Store(&withholding{time.Now(), hidden, map[string]bool{}})
}

func (u *Uplink) withholds(f *flight) bool {
	w := u.withholding.Load()
	if w == nil || f.control != nil || f.isClearing() || f.lane != spool.Parked && f.queued.After(w.since) {
		return false
	}
	hidden, known := w.known[string(f.topic)]
	if !known {
		hidden = w.hidden(string(f.topic))
		w.known[string(f.topic)] = hidden
	}
	return hidden
}
