package bridge

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"

	"edgebridge/point"
)

var _ point.Host = (*session)(nil)

func (d *device) Settings() point.Settings { return d.config.Load().Settings() }
func (d *device) Logger() *slog.Logger     { return d.log }
func (d *device) Upstream() point.Upstream { return d.bridge.options.Upstream() }

// documentName holds the protocol, so that no adapter meets another's document.
func (d *device) documentName() string { return "device-" + d.config.Load().Protocol + "-" + d.name }

func (d *device) Load() ([]byte, error) { return d.bridge.options.Store.Load(d.documentName()) }

func (d *device) Save(document []byte) error {
	return d.bridge.options.Store.Save(d.documentName(), document)
}

func (s *session) Go(work func(ctx context.Context) error) {
	s.workers.Go(func() {
		if err := s.guard(func() error { return work(s.ctx) }); err != nil {
			s.end(err)
		}
	})
}

func (s *session) Dial(ctx context.Context, port int) (io.ReadWriteCloser, error) {
	conn, err := s.dialLink(ctx, port)
	if err != nil {
		if !errors.Is(ctx.Err(), context.Canceled) {
			s.CountFault(point.FaultConnect)
		}
		return nil, err
	}
	metered := &meteredConn{conn: conn, session: s, closed: make(chan struct{})}
	s.workers.Go(func() {
		select {
		case <-s.ctx.Done():
			metered.Close()
		case <-metered.closed:
		}
	})
	return metered, nil
}

// meteredConn counts a connection's bytes, and its failure once.
type meteredConn struct {
	conn     io.ReadWriteCloser
	session  *session
	over     atomic.Bool // failed, or closed by us: further errors are no news
	isClosed atomic.Bool
	closed   chan struct{}
}

func (c *meteredConn) Read(p []byte) (int, error) {
	n, err := c.conn.Read(p)
	c.session.counters.bytesReceived.Add(uint64(n))
	return n, c.note(err)
}

func (c *meteredConn) Write(p []byte) (int, error) {
	if c.session.check.refused.Load() {
		return 0, errWrongDevice
	}
	n, err := c.conn.Write(p)
	c.session.counters.bytesSent.Add(uint64(n))
	return n, c.note(err)
}

func (c *meteredConn) note(err error) error {
	if err != nil && !c.over.Swap(true) {
		c.session.linkFailed.Store(true)
		c.session.CountFault(point.FaultIO)
	}
	return err
}

func (c *meteredConn) Close() error {
	c.over.Store(true)
	if c.isClosed.Swap(true) {
		return nil
	}
	defer close(c.closed)
	return c.conn.Close()
}
