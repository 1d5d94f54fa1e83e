package uplink

import "time"

const (
	minWindowBytes = 3 << 10
	maxWindowBytes = 4 << 20
	// queueTime is how much work may wait inside the broker. A command's result
	// waits behind it, so it is only enough to keep the broker busy.
	queueTime   = 2 * time.Millisecond
	longestRest = time.Millisecond
	// slowLine is a delay that a nearby broker does not cause with nearbyMessages,
	// which may be in flight to it whatever their size.
	slowLine       = 20 * time.Millisecond
	nearbyMessages = 32
)

// window decides how many bytes may be in flight: enough to fill the line,
// whatever its delay, and few enough not to queue up in it or in the broker. It
// times one message in each round trip.
type window struct {
	bytes int
	// limit is in messages.
	limit int
	// base is the delay of the line with no queue, and delay the latest with one.
	base, delay time.Duration

	timing bool
	number uint64
	sentAt time.Time
	// full is how much was in flight if the window, not a lack of messages, was the limit; else 0.
	full int
	// cutShort means that a batch could have been larger since the last message was timed.
	cutShort bool
}

func newWindow(brokerLimit int) window {
	return window{bytes: 2 * minWindowBytes, limit: min(brokerLimit, maxFlights-controlFlights)}
}

func (w *window) allows(messages, bytes int) bool {
	least := 2 // so that the line is not idle while a large one is acknowledged
	if w.delay > 0 && w.delay < slowLine {
		least = nearbyMessages
	}
	return messages < w.limit && (bytes < w.bytes || messages < least)
}

// sent notes the last message of a write.
func (w *window) sent(number uint64, messages, bytes int, now time.Time) {
	if w.timing {
		return
	}
	if w.timing, w.number, w.sentAt, w.full = true, number, now, 0; !w.allows(messages, bytes) {
		w.full = bytes
	}
	// Where the broker limits the number of messages, the window must still grow, to let them.
	if w.cutShort {
		w.full, w.cutShort = max(bytes, w.bytes), false
	}
}

func (w *window) acknowledged(number uint64, now time.Time) {
	if !w.timing || number != w.number {
		return
	}
	w.timing, w.delay = false, max(now.Sub(w.sentAt), time.Microsecond)
	// At the smallest size a long delay is the line's own, which has got slower.
	if w.base == 0 || w.delay < w.base || w.bytes <= minWindowBytes && w.delay > slowLine {
		w.base = w.delay
	}
	if w.full > 0 {
		// Half a step at a time, because single delays scatter.
		change := min(float64(2*w.base+queueTime)/float64(w.delay), 2)
		w.bytes = min(max(int(float64(min(w.bytes, w.full))*(1+change)/2), minWindowBytes), maxWindowBytes)
	}
}

// restWhenFull returns how long the reader can let acknowledgements gather without
// the broker running out of work, or -1 if the window is not what holds us back.
func (w *window) restWhenFull(bytes int) time.Duration {
	if w.full == 0 || bytes < min(w.full, w.bytes)/2 {
		return -1
	}
	return min((w.delay-w.base)/3, longestRest)
}
