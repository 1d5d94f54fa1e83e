package shared

import (
	"context"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
)

// Conn is one connection of a line.
type Conn struct {
	stream  io.ReadWriteCloser
	life    context.Context
	end     context.CancelCauseFunc
	ending  sync.Once
	broken  atomic.Bool
	writing sync.Mutex
	reader  sync.WaitGroup
}

func newConn(stream io.ReadWriteCloser, receive func([]byte) error) *Conn {
	c := &Conn{stream: stream}
	c.life, c.end = context.WithCancelCause(context.Background())
	c.reader.Go(func() { c.read(receive) })
	return c
}

func (c *Conn) read(receive func([]byte) error) {
	defer func() {
		if cause := recover(); cause != nil {
			c.HangUp(fmt.Errorf("internal error in the adapter: %v", cause))
		}
	}()
	for buffer := make([]byte, 1024); c.Err() == nil; {
		n, err := c.stream.Read(buffer)
		if n > 0 {
			if refusal := receive(buffer[:n]); refusal != nil {
				c.HangUp(refusal)
			}
		}
		if err != nil {
			c.close(err, true)
		}
	}
	c.HangUp(nil) // waits for a close that another goroutine has begun
}

// Write writes in one piece, whoever else is writing. A failure ends the connection.
func (c *Conn) Write(p []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	if err := c.Err(); err != nil {
		return 0, err
	}
	n, err := c.stream.Write(p)
	if err != nil {
		c.close(err, true)
		return n, c.Err()
	}
	return n, nil
}

// HangUp ends the connection for a reason of our own.
func (c *Conn) HangUp(reason error) { c.close(reason, false) }

func (c *Conn) close(reason error, broken bool) {
	c.ending.Do(func() {
		c.broken.Store(broken)
		c.end(reason)
		c.stream.Close()
	})
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.life.Done() }

// Err says why the connection has ended, or is nil.
func (c *Conn) Err() error { return context.Cause(c.life) }

// Broken reports whether the connection ended because reading or writing failed.
func (c *Conn) Broken() bool { return c.broken.Load() }
