// Package shared lets several devices use one link: one connection, one reader, and
// turns in the order of asking.
//
// A line exists while it has a member. Its reader is owned by the connection, and is
// waited for when the next connection opens or the last member leaves. Lines.mu
// guards the lists of lines and members; it is never held during I/O on a connection.
package shared

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/internal/link"
	"edgebridge/point"
)

const (
	// A dead device rests up to this many times as long as it held the line in vain,
	// so all dead devices together take about 3% of the line's time.
	greatestRestFactor = 32
	longestRest        = 10 * time.Minute
)

var errLeft = errors.New("the last device has left the line")

// Lines are the shared lines of one bridge. The zero value is ready to use.
type Lines struct {
	mu    sync.Mutex
	lines []*line
}

// kind is what the devices of one line have in common beside its address.
type kind struct {
	mode                string
	baud, characterBits int
	bitrate             int
	odd, even           bool
}

type line struct {
	address  link.Address
	kind     kind
	listener point.LineListener
	members  []*Member
	// turn and dialling are locks that a context can interrupt. Go serves those who
	// wait on a channel in order.
	turn, dialling chan struct{}
	conn           atomic.Pointer[Conn]
	speaker        atomic.Pointer[Member]
}

// Member is one device on a line.
type Member struct {
	lines    *Lines
	line     *line
	received func(bytes int)
	// held is the time that the member has had the line since it last rested.
	held       atomic.Int64
	online     atomic.Bool
	restFactor time.Duration
}

// Join adds a device to the line that its settings name. Only devices of one mode
// share a line. received is told of the bytes that arrive for the device.
func (l *Lines) Join(settings point.Settings, mode string, newListener func() point.LineListener, received func(bytes int)) (*Member, error) {
	address, err := link.Parse(settings.Link, 0)
	if err != nil {
		return nil, err
	}
	wanted := kind{mode, settings.Baud, settings.CharacterBits(), settings.Bitrate, settings.Parity == point.ParityOdd, settings.Parity == point.ParityEven}
	identity := address.Identity()
	l.mu.Lock()
	defer l.mu.Unlock()
	// Identities are taken afresh, since a port's stable name may lead elsewhere by now.
	at := slices.IndexFunc(l.lines, func(known *line) bool { return known.kind == wanted && known.address.Identity() == identity })
	if at < 0 {
		at = len(l.lines)
		l.lines = append(l.lines, &line{address: address, kind: wanted, listener: newListener(), turn: make(chan struct{}, 1), dialling: make(chan struct{}, 1)})
	}
	m := &Member{lines: l, line: l.lines[at], received: received}
	m.line.members = append(m.line.members, m)
	m.line.speaker.CompareAndSwap(nil, m)
	return m, nil
}

// Leave takes the device off the line. The last one closes the connection.
func (m *Member) Leave() {
	m.lines.mu.Lock()
	m.line.members = slices.DeleteFunc(m.line.members, func(other *Member) bool { return other == m })
	last := len(m.line.members) == 0
	if last {
		m.lines.lines = slices.DeleteFunc(m.lines.lines, func(other *line) bool { return other == m.line })
	} else {
		m.line.speaker.CompareAndSwap(m, m.line.members[0])
	}
	m.lines.mu.Unlock()
	if conn := m.line.conn.Load(); last && conn != nil {
		conn.HangUp(errLeft)
		conn.reader.Wait()
	}
}

// Listener returns the protocol's state for the line.
func (m *Member) Listener() point.LineListener { return m.line.listener }

func acquire(ctx context.Context, lock chan struct{}) error {
	if ctx.Err() == nil {
		select {
		case lock <- struct{}{}:
			return nil
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// Connect returns the line's connection, which it dials unless it is open.
func (m *Member) Connect(ctx context.Context, dial func() (io.ReadWriteCloser, error)) (*Conn, error) {
	l := m.line
	if err := acquire(ctx, l.dialling); err != nil {
		return nil, err
	}
	defer func() { <-l.dialling }()
	if old := l.conn.Load(); old != nil && old.Err() == nil {
		return old, nil
	} else if old != nil {
		old.reader.Wait() // many devices take only one connection at a time
	}
	stream, err := dial()
	if err != nil {
		return nil, err
	}
	l.listener.Connected()
	conn := newConn(stream, func(data []byte) error {
		l.speaker.Load().received(len(data))
		return l.listener.Receive(data)
	})
	l.conn.Store(conn)
	return conn, nil
}

// Take waits for the member's turn.
func (m *Member) Take(ctx context.Context) (release func(), err error) {
	if err := acquire(ctx, m.line.turn); err != nil {
		return nil, err
	}
	m.line.speaker.Store(m)
	began := time.Now()
	return func() {
		m.held.Add(int64(time.Since(began)))
		<-m.line.turn
	}, nil
}

// MarkOnline says that the device has answered.
func (m *Member) MarkOnline() { m.online.Store(true) }

// Rest is called when a session has ended. It returns how long the device should
// stay off the line, which is 0 unless it would hold up one that is online.
func (m *Member) Rest() time.Duration {
	wasted := time.Duration(m.held.Swap(0))
	if m.online.Swap(false) {
		m.restFactor = 0
		return 0
	}
	m.lines.mu.Lock()
	defer m.lines.mu.Unlock()
	var dead time.Duration
	for _, other := range m.line.members {
		if !other.online.Load() {
			dead++
		}
	}
	if int(dead) == len(m.line.members) {
		return 0
	}
	m.restFactor = min(max(2*m.restFactor, 2), greatestRestFactor)
	return min(wasted*m.restFactor*dead, longestRest)
}
