package orp

import (
	"slices"
	"time"

	"edgebridge/adapters/orp/internal/codec"
)

// maxOpenCalls bounds the calls that are remembered as awaiting an acknowledgement.
const maxOpenCalls = 1024

// reply is what a command can wait for: an acknowledgement, or a sensor's sample.
type reply struct {
	calls   *callLog
	number  uint64
	status  codec.Status
	sampled *sensor
}

// callLog numbers the calls of one type. An acknowledgement names neither a path
// nor a usable sequence, so only its order says which call it is for.
type callLog struct {
	// expiries are those of the newest calls, which are still open, oldest first.
	expiries []time.Time
	// sent is also the number of the newest call.
	sent, acks uint64
}

func (l *callLog) add(expiry time.Time) {
	if len(l.expiries) == maxOpenCalls {
		l.expiries = l.expiries[1:]
	}
	l.expiries = append(l.expiries, expiry)
	l.sent++
}

func (l *callLog) expire(now time.Time) {
	for len(l.expiries) > 0 && l.expiries[0].Before(now) {
		l.expiries = l.expiries[1:]
	}
}

func (l *callLog) oldestOpen() uint64 { return l.sent - uint64(len(l.expiries)) + 1 }

// acknowledge closes the oldest open call and returns its number, or 0 if there is none.
// A call that was open when the acknowledgement began to arrive still is.
func (l *callLog) acknowledge(began time.Time) uint64 {
	l.acks++
	if l.expire(began); len(l.expiries) == 0 {
		return 0
	}
	number := l.oldestOpen()
	l.closeUpTo(number)
	return number
}

func (l *callLog) closeUpTo(number uint64) {
	if oldest := l.oldestOpen(); number >= oldest {
		l.expiries = slices.Delete(l.expiries, 0, int(number-oldest+1))
	}
}

// ackTimeout allows for a packet of this size, and a chunk before it, to cross the line.
func (s *session) ackTimeout(bytes int) time.Duration {
	if s.transfer != nil {
		bytes += s.chunkBytes()
	}
	return s.timeout + s.lineTime(bytes)
}

// sendCall keeps a call open past its timeout, so that a late acknowledgement
// is not taken for that of the next.
func (s *session) sendCall(calls *callLog, call codec.Builder) {
	s.send(call)
	calls.add(time.Now().Add(2 * s.ackTimeout(len(call))))
}

func (s *session) callHandler(r *resource) {
	r.delivered = true
	s.sendCall(&s.handlerCalls, s.unsolicited(codec.HandlerCall, byte(codec.StatusOK)).Time(r.at).Text('P', r.handler).Value(r.value))
	// Silence counts only if the asset also answers SYN, or nothing could bring it back online.
	if s.acknowledges && s.syncs {
		s.expectAnswer()
	}
}

func (s *session) callSensor(polled *sensor) {
	s.sendCall(&s.sensorCalls, s.unsolicited(codec.SensorCall, byte(codec.StatusOK)).Text('P', polled.spelling))
	if polled.polled = true; polled.answers {
		s.expectAnswer()
	}
}

func (s *session) takeAck(calls *callLog, result codec.Status) {
	number := calls.acknowledge(s.frameBegan)
	awaited := number != 0 && s.replies.Offer(reply{calls: calls, number: number, status: result})
	if !awaited && !result.OK() {
		s.host.Logger().Warn("the asset refused a call", "status", result.String())
	}
}
