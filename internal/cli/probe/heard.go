package probe

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
)

// heard is what has come from a link, in all the ways that it was opened. Many RS-485
// adapters hear what they send, which says nothing of a device.
type heard struct{ echo, other atomic.Bool }

// on returns the connection, with what it reads noted.
func (h *heard) on(conn io.ReadWriteCloser) io.ReadWriteCloser {
	return &overheard{ReadWriteCloser: conn, heard: h}
}

type overheard struct {
	io.ReadWriteCloser
	heard *heard

	mu sync.Mutex
	// sent is what has not come back yet.
	sent []byte
}

func (o *overheard) Write(p []byte) (int, error) {
	o.mu.Lock()
	o.sent = append(o.sent, p...)
	o.mu.Unlock()
	return o.ReadWriteCloser.Write(p)
}

func (o *overheard) Read(p []byte) (int, error) {
	n, err := o.ReadWriteCloser.Read(p)
	o.mu.Lock()
	defer o.mu.Unlock()
	var isEcho bool
	if o.sent, isEcho = bytes.CutPrefix(o.sent, p[:n]); !isEcho {
		o.heard.other.Store(true)
	} else if n > 0 {
		o.heard.echo.Store(true)
	}
	return n, err
}
