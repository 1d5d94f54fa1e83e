package bridge

import (
	"context"
	"errors"
	"io"
	"sync"

	"edgebridge/config"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/shared"
	"edgebridge/point"
)

var _ point.LineJoiner = (*session)(nil)

func sharesLine(c *config.Device) bool {
	sharer, shares := c.Options.(point.LineSharer)
	return shares && sharer.Station(c.Settings()) != point.Station{}
}

// JoinLine is for the goroutine of Open. The device stays a member until it is stopped.
func (s *session) JoinLine(ctx context.Context, newListener func() point.LineListener) (point.Line, error) {
	c := s.config.Load()
	if s.member == nil {
		mode, counters := c.Protocol, &s.counters
		if sharer, ok := c.Options.(point.LineSharer); ok {
			mode += " " + sharer.Station(c.Settings()).Mode
		}
		member, err := s.bridge.lines.Join(c.Settings(), mode, newListener, func(bytes int) { counters.bytesReceived.Add(uint64(bytes)) })
		if err != nil {
			return nil, err
		}
		s.member = member
	}
	conn, err := s.member.Connect(ctx, func() (io.ReadWriteCloser, error) { return s.dialLink(ctx, 0) })
	if err != nil {
		if !errors.Is(ctx.Err(), context.Canceled) {
			s.CountFault(point.FaultConnect)
		}
		return nil, err
	}
	return &sessionLine{Member: s.member, Conn: conn, session: s}, nil
}

// sessionLine counts one device's share of a line's bytes, and the line's failure once.
type sessionLine struct {
	*shared.Member
	*shared.Conn
	session *session
	failure sync.Once
}

func (l *sessionLine) Write(p []byte) (int, error) {
	if l.session.check.refused.Load() {
		return 0, errWrongDevice
	}
	n, err := l.Conn.Write(p)
	l.session.counters.bytesSent.Add(uint64(n))
	if err != nil {
		return n, l.Err()
	}
	return n, nil
}

func (l *sessionLine) Err() error {
	err := l.Conn.Err()
	if err != nil && l.Broken() {
		l.failure.Do(func() {
			l.session.linkFailed.Store(true)
			l.session.CountFault(point.FaultIO)
		})
	}
	return err
}

func (d *device) markOnlineOnLine() {
	if d.member != nil {
		d.member.MarkOnline()
	}
}

// restOffLine keeps a dead device from taking the time of the others on its line.
// It returns false if ctx ends first.
func (d *device) restOffLine(ctx context.Context) bool {
	return d.member == nil || wake.Pause(ctx, d.member.Rest()) == nil
}

func (d *device) leaveLine() {
	if d.member != nil {
		d.member.Leave()
	}
}
