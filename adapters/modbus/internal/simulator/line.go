package simulator

import (
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"edgebridge/internal/base/wake"
)

// Line is units behind one link. Unless RTU is set, it takes the framing of the first
// request of each connection, so that one device suits both TCP and a pty.
type Line struct {
	Units map[byte]*Unit
	// RTU makes the line deaf to Modbus TCP.
	RTU bool
	// Echo sends each request back, as two-wire adapters do.
	Echo bool
	// Gateway answers for a missing unit with exception 0B, over TCP framing.
	Gateway bool
	// ByteTime, if set, is how long each byte takes on the wire.
	ByteTime time.Duration
	// Fate, if set, decides what happens to each exchange. Calls do not overlap.
	Fate func(Request) Fate
}

// Fate is the bad luck of one exchange. A unit's replies always keep their order.
type Fate struct {
	LoseRequest, LoseReply bool
	Delay                  time.Duration
	// Double sends the reply again, DoubleAfter later.
	Double      bool
	DoubleAfter time.Duration
	// Piece, if set, is how many bytes of the echo and the reply come at a time.
	Piece int
	// Spoil, if set, changes the reply's frame.
	Spoil func(frame []byte) []byte
}

// exchange is a request on its way to a unit.
type exchange struct {
	// header is the transaction id, or nil with RTU framing.
	header, pdu []byte
	unit        byte
	fate        Fate
}

type connection struct {
	*Line
	ctx     context.Context
	conn    io.Writer
	sending sync.Mutex
}

// Serve is a [sim.Serve].
func (l *Line) Serve(ctx context.Context, conn io.ReadWriteCloser) {
	const backlog = 64
	ctx, cancel := context.WithCancel(ctx)
	c := &connection{Line: l, ctx: ctx, conn: conn}
	var units sync.WaitGroup
	defer units.Wait()
	defer cancel()
	queues := map[byte]chan exchange{}
	for id, unit := range l.Units {
		queue := make(chan exchange, backlog)
		queues[id] = queue
		units.Go(func() { c.run(unit, queue) })
	}
	requests := splitter{rtu: l.RTU}
	for buffer := make([]byte, 512); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		requests.pending = append(requests.pending, buffer[:n]...)
		for e, frame := requests.next(); frame != nil; e, frame = requests.next() {
			if request, _ := parse(e.unit, e.pdu); l.Fate != nil {
				e.fate = l.Fate(request)
			}
			if l.Echo {
				c.send(frame, e.fate.Piece)
			} else {
				c.pause(time.Duration(len(frame)) * l.ByteTime)
			}
			if queues[e.unit] == nil && l.Gateway && e.header != nil {
				c.send(e.frame([]byte{e.pdu[0] | 0x80, NoAnswer}), 0)
			} else if !e.fate.LoseRequest {
				select {
				case queues[e.unit] <- e:
				default: // nobody has that id, or the unit is overrun
				}
			}
		}
	}
}

func (c *connection) run(unit *Unit, queue <-chan exchange) {
	for {
		select {
		case <-c.ctx.Done():
			return
		case e := <-queue:
			reply := unit.answer(e.unit, e.pdu)
			if reply == nil || e.fate.LoseReply {
				continue
			}
			frame := e.frame(reply)
			if e.fate.Spoil != nil {
				frame = e.fate.Spoil(frame)
			}
			c.pause(e.fate.Delay)
			if c.send(frame, e.fate.Piece); e.fate.Double {
				c.pause(e.fate.DoubleAfter)
				c.send(frame, e.fate.Piece)
			}
		}
	}
}

func (c *connection) pause(length time.Duration) {
	if length > 0 {
		_ = wake.Pause(c.ctx, length) // the next write or read notices the end
	}
}

func (c *connection) send(frame []byte, piece int) {
	c.pause(time.Duration(len(frame)) * c.ByteTime)
	c.sending.Lock()
	defer c.sending.Unlock()
	if piece == 0 {
		piece = max(len(frame), 1)
	}
	for part := range slices.Chunk(frame, piece) {
		_, _ = c.conn.Write(part) // the reader notices a broken link
	}
}
