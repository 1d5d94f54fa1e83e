package uplink

import "time"

const (
	minWindow = 32
	maxWindow = 1024
	// queueTime is how much work may wait inside the broker. A command's result
	// waits behind it, so it is only enough to keep the broker busy.
	queueTime   = 2 * time.Millisecond
	longestRest = time.Millisecond
	// slowLine is a delay that a nearby broker does not cause with minWindow messages.
	slowLine = 20 * time.Millisecond
)

// window decides how many messages may be in flight: enough to fill the line,
// whatever its delay, and few enough not to queue up in the broker. It times one
// message in each round trip.
type window struct {
	size, limit int
	// base is the delay of the line with no queue, and delay the latest with one.
	base, delay time.Duration

	timing bool
	number uint64
	sentAt time.Time
	// wasFull says that the window, not a lack of messages, was the limit.
	wasFull bool
}

func newWindow(brokerLimit int) window {
	limit := min(brokerLimit, maxWindow)
	return window{size: min(2*minWindow, limit), limit: limit}
}

// sent notes the last message of a write.
func (w *window) sent(number uint64, inFlight int, now time.Time) {
	if !w.timing {
		w.timing, w.number, w.sentAt, w.wasFull = true, number, now, inFlight >= w.size
	}
}

func (w *window) acknowledged(number uint64, now time.Time) {
	if !w.timing || number < w.number {
		return
	}
	w.timing, w.delay = false, max(now.Sub(w.sentAt), time.Microsecond)
	// At the smallest size a long delay is the line's own, which has got slower.
	if w.base == 0 || w.delay < w.base || w.size <= minWindow && w.delay > slowLine {
		w.base = w.delay
	}
	if w.wasFull {
		// Half a step at a time, because single delays scatter.
		change := min(float64(2*w.base+queueTime)/float64(w.delay), 2)
		w.size = min(max(int(float64(w.size)*(1+change)/2), minWindow), w.limit)
	}
}

// rest returns how long the reader can let acknowledgements gather without the
// broker running out of work. Brokers acknowledge one message at a time, and
// waking for each costs ten times more than handling it.
func (w *window) rest(inFlight, stillDue int) time.Duration {
	switch {
	case w.wasFull && inFlight >= w.size/2:
		return min((w.delay-w.base)/3, longestRest)
	case stillDue > 0:
		return longestRest
	default:
		return 0
	}
}
