package wire

import (
	"sync/atomic"
	"time"

	"edgebridge/point"
)

// longestArrival is how many timeouts an answer may take while it keeps arriving.
const longestArrival = 5

// moment is a time on the monotonic clock that several goroutines use. When clear, it is the epoch.
type moment struct{ sinceEpoch atomic.Int64 }

func (m *moment) mark(epoch time.Time) { m.sinceEpoch.Store(int64(time.Since(epoch))) }
func (m *moment) clear()               { m.sinceEpoch.Store(0) }

func (m *moment) at(epoch time.Time) time.Time {
	return epoch.Add(time.Duration(m.sinceEpoch.Load()))
}

// StillArriving says that a part of the awaited answer has come, which restarts the
// timeout. It is needed only for an answer of several frames, or one that other
// frames interrupt: bytes that end no frame count by themselves. match may call it.
func (e *Exchange[R]) StillArriving() { e.lastPart.mark(e.port.opened) }

// timeLeft returns how much longer to wait for the answer to a request sent at that
// time, or else the error for its timeout.
func (e *Exchange[R]) timeLeft(sent time.Time, timeout time.Duration) (time.Duration, error) {
	epoch, limit := e.port.opened, longestArrival*timeout
	quiet := min(time.Since(e.lastPart.at(epoch)), time.Since(e.port.unfinished.at(epoch)))
	switch waited := time.Since(sent); {
	case quiet >= timeout:
		return 0, point.Errorf(point.CodeTimeout, "the device did not answer within %s", timeout)
	case waited >= limit:
		return 0, point.Errorf(point.CodeTimeout, "the device was still sending after %s; if its answers take that long, raise timeout", limit)
	default:
		return min(timeout-quiet, limit-waited), nil
	}
}
