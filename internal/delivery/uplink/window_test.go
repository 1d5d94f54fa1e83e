package uplink

import (
	"testing"
	"time"
)

// settle runs a full window over a line with this delay, to a broker that takes
// this long for each message, and returns the share of the broker's rate that is
// reached and how long a message then queues.
func settle(w *window, line, perMessage time.Duration) (share float64, queued time.Duration) {
	now := time.Now()
	for number := range uint64(200) {
		inFlight := w.size
		if w.base == 0 {
			inFlight = 1 // the gateway's status, on a fresh connection
		}
		delay := max(line+perMessage, time.Duration(inFlight)*perMessage)
		w.sent(number, inFlight, now)
		now = now.Add(delay)
		w.acknowledged(number, now)
		share, queued = float64(time.Duration(inFlight)*perMessage)/float64(delay), delay-line
	}
	return share, queued
}

func TestTheWindowFillsTheLineAndNotTheBroker(t *testing.T) {
	w := newWindow(65535)
	if share, queued := settle(&w, 100*time.Microsecond, 40*time.Microsecond); share < 1 || queued > 3*time.Millisecond {
		t.Errorf("nearby: %.2f of the rate, with %s queued", share, queued)
	}
	// The same connection, now over a mobile network.
	if share, _ := settle(&w, 300*time.Millisecond, time.Millisecond); share < 1 {
		t.Errorf("far away: %.2f of the rate", share)
	}
	w = newWindow(20)
	if settle(&w, time.Second, time.Millisecond); w.size != 20 {
		t.Errorf("the window is %d, but the broker allows 20", w.size)
	}
}
