package delivery_test

import (
	"bytes"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

// line is the network between a gateway and its broker.
type line struct {
	mu      sync.Mutex
	changed chan struct{}
	// delay is for one way, and rate in bytes a second.
	delay        time.Duration
	rate, buffer int
	// stalledUntil is for each direction.
	stalledUntil [2]time.Time
	// resetAfter, if above 0, is how many more bytes arrive before every connection is reset.
	resetAfter int
	open       []*wire
	// bytes and segments count what has been written, both ways.
	bytes, segments int
}

const up, down = 0, 1

// wire is one connection.
type wire struct {
	ways  [2]way
	reset bool
}

type way struct {
	pieces      []piece
	buffered    int
	lastArrival time.Time
	closed      bool
}

type piece struct {
	data    []byte
	written time.Time
}

// end is one side of a wire.
type end struct {
	net.Conn
	line     *line
	wire     *wire
	sends    int
	deadline time.Time
	// written is when the bytes last read were written.
	written time.Time
}

func (l *line) with(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.notify()
}

func (l *line) notify() {
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// wait lets go of the lock until something changes or, unless it is zero, a time.
func (l *line) wait(until time.Time) {
	if l.changed == nil {
		l.changed = make(chan struct{})
	}
	changed := l.changed
	var due <-chan time.Time
	if !until.IsZero() {
		due = time.After(time.Until(until))
	}
	l.mu.Unlock()
	select {
	case <-changed:
	case <-due:
	}
	l.mu.Lock()
}

func (l *line) connect() (gateway, broker *end) {
	w := &wire{}
	l.with(func() { l.open = append(l.open, w) })
	return &end{line: l, wire: w, sends: up}, &end{line: l, wire: w, sends: down}
}

func (l *line) resetAll() {
	for _, w := range l.open {
		w.reset = true
	}
	l.open = nil
}

func (e *end) Write(data []byte) (int, error) {
	l, out, written := e.line, &e.wire.ways[e.sends], time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bytes, l.segments = l.bytes+len(data), l.segments+1+len(data)/1400
	for part := range slices.Chunk(data, max(l.rate/8, 512)) {
		for out.buffered > l.buffer && !e.wire.reset && !out.closed {
			l.wait(time.Time{})
		}
		if e.wire.reset || out.closed {
			return 0, syscall.EPIPE
		}
		out.pieces, out.buffered = append(out.pieces, piece{bytes.Clone(part), written}), out.buffered+len(part)
		l.notify()
	}
	return len(data), nil
}

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

func (e *end) Read(data []byte) (int, error) {
	l, in := e.line, &e.wire.ways[1-e.sends]
	l.mu.Lock()
	defer l.mu.Unlock()
	for {
		var arrival time.Time
		var n int
		switch {
		case e.wire.ways[e.sends].closed:
			return 0, net.ErrClosed
		case e.wire.reset:
			return 0, syscall.ECONNRESET
		case !e.deadline.IsZero() && !time.Now().Before(e.deadline):
			return 0, os.ErrDeadlineExceeded
		case len(in.pieces) > 0:
			n = min(len(data), len(in.pieces[0].data))
			arrival = latest(in.pieces[0].written.Add(l.delay), l.stalledUntil[1-e.sends], in.lastArrival).Add(time.Duration(n) * time.Second / time.Duration(l.rate))
		case in.closed:
			return 0, io.EOF
		}
		switch {
		case arrival.IsZero() || !e.deadline.IsZero() && e.deadline.Before(arrival):
			l.wait(e.deadline)
		case time.Now().Before(arrival):
			l.wait(arrival)
		default:
			in.lastArrival = arrival
			return e.take(in, data[:n]), nil
		}
	}
}

func (e *end) take(in *way, data []byte) int {
	l, first := e.line, &in.pieces[0]
	if l.resetAfter > 0 {
		data = data[:min(len(data), l.resetAfter)]
		if l.resetAfter -= len(data); l.resetAfter == 0 {
			l.resetAll()
			l.notify()
		}
	}
	n := copy(data, first.data)
	if first.data, e.written = first.data[n:], first.written; len(first.data) == 0 {
		in.pieces = in.pieces[1:]
	}
	if in.buffered -= n; in.buffered+n > l.buffer {
		l.notify()
	}
	return n
}

func (e *end) SetReadDeadline(t time.Time) error {
	e.line.with(func() { e.deadline = t })
	return nil
}

// Close lets what has been written arrive.
func (e *end) Close() error {
	e.line.with(func() { e.wire.ways[e.sends].closed = true })
	return nil
}

// abort loses what is on its way, as closing a socket with unread input does.
func (e *end) abort() { e.line.with(func() { e.wire.reset = true }) }
