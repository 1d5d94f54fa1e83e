// Package bus carries requests to the units of one line, and sees to it that a reply
// is only ever given to the request that it answers.
//
// All devices of a line share one [Bus]. A [Client] holds the line's turn from
// sending until the reply or the timeout. The line's reader calls Receive. Bus.mu
// guards all state, and is held while a host counts or traces.
package bus

import (
	"sync"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/point"
)

// Bus is the state of one line.
type Bus struct {
	rtu bool

	mu    sync.Mutex
	units map[byte]*unit
	// current is the request on the wire, and asker the client that sent the last one.
	current *attempt
	asker   *Client
	input   []byte
	// connectedAt, heardAt and answeredAt are the times of the connection, of its
	// last byte and of its last reply.
	connectedAt, heardAt, answeredAt time.Time
	// silences counts the requests since answeredAt.
	silences int

	lastID uint16 // TCP only

	echo     echo // RTU only, as is skipping
	skipping bool // in a run of bytes that has been counted as one fault
}

// attempt is one sending of a request.
type attempt struct {
	client   *Client
	request  codec.Request
	frame    []byte
	id       uint16
	deadline time.Time
	// isFence means that only the arrival of the reply matters, and not its content.
	isFence bool
	// echoed and disturbed say what has come before the reply: the request, or noise.
	echoed, disturbed bool

	done  chan struct{}
	reply []byte
	// doubtful means that the reply may belong to an earlier request.
	doubtful bool
}

// New returns the state of a line with RTU or TCP framing.
func New(rtu bool) *Bus { return &Bus{rtu: rtu, units: map[byte]*unit{}} }

// Connected implements [point.LineListener]. What units may still send is kept,
// because a serial server passes a late reply to the next connection.
func (b *Bus) Connected() {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	b.input, b.current, b.echo, b.skipping = nil, nil, echo{}, false
	b.connectedAt, b.answeredAt, b.silences = now, now, 0
	for _, u := range b.units {
		u.answering = false
	}
}

// Receive implements [point.LineListener].
func (b *Bus) Receive(data []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.heardAt, b.input = time.Now(), append(b.input, data...)
	if !b.rtu {
		return b.receiveTCP()
	}
	b.receiveRTU()
	return nil
}

func (b *Bus) consume(bytes int) { b.input = b.input[:copy(b.input, b.input[bytes:])] }

// answer ends the current attempt with a reply.
func (b *Bus) answer(frame, pdu []byte, doubtful bool) {
	a := b.current
	a.reply, a.doubtful, b.current = append([]byte(nil), pdu...), doubtful, nil
	b.answeredAt, b.silences, a.client.unit.answering = b.heardAt, 0, true
	a.client.trace(point.Received, a.request, frame)
	close(a.done)
}

// reject counts input that is no reply to the current request. The trace leaves out
// its bytes, since nobody knows whose secret they hold.
func (b *Bus) reject(blamed *Client, bytes int, fault point.Fault, detail string) {
	if blamed == nil {
		return // nothing has been asked yet
	}
	if explainer, ok := blamed.host.(point.BadFrameExplainer); ok {
		explainer.ExplainBadFrame(detail)
	}
	blamed.host.CountFault(fault)
	blamed.traceRejected(bytes, fault, detail)
}

const (
	adviceLate    = "a reply came after its timeout or twice; if the unit is slow, raise timeout"
	adviceGarbled = "check baud, parity and stop_bits, that A and B are not swapped, that no second client is on the bus and that no two units have one id"
)
