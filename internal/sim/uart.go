package sim

import (
	"errors"
	"os"
	"sync"
	"time"
)

// uart is one spell of use of a pty's master. Like a real wire, it outlasts
// Close, and loses what is sent while nobody listens.
type uart struct {
	master *os.File
	mu     sync.Mutex
	closed bool
}

func newUART(master *os.File) *uart {
	_ = master.SetReadDeadline(time.Time{}) // if the pty is closed, the first Read says so
	return &uart{master: master}
}

func (u *uart) Read(p []byte) (int, error) { return u.master.Read(p) }

func (u *uart) Write(p []byte) (int, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return 0, os.ErrClosed
	}
	if err := u.master.SetWriteDeadline(time.Now().Add(time.Second)); err != nil {
		return 0, err
	}
	n, err := u.master.Write(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return len(p), nil
	}
	return n, err
}

func (u *uart) Close() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.closed {
		return nil
	}
	u.closed = true
	return u.master.SetReadDeadline(time.Unix(1, 0))
}
