//go:build !386

package link

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// RawTCP returns a TCP connection that costs less for each small message.
//
// The net package announces each read and write to the scheduler, which wakes the
// runtime's monitor thread: a quarter of the CPU time at a few hundred messages a
// second. Calls on a non-blocking socket need no announcing.
//
// With promptAcks the kernel acknowledges at once what we have read. A peer with
// Nagle's algorithm on, as Mosquitto is by default, holds its next packet until
// then, and Linux would otherwise take 40 ms.
func RawTCP(conn net.Conn, promptAcks bool) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &rawConn{Conn: conn, raw: raw}
	c.reading.call, c.writing.call = syscall.SYS_READ, syscall.SYS_WRITE
	c.reading.promptAcks = promptAcks
	c.tryRead, c.tryWrite = c.reading.try, c.writing.try
	return c
}

type rawConn struct {
	net.Conn
	raw               syscall.RawConn
	reading, writing  transfer
	tryRead, tryWrite func(fd uintptr) bool // made once, so that a call does not allocate
}

type transfer struct {
	sync.Mutex
	call       uintptr
	promptAcks bool
	data       []byte
	count      int
	errno      syscall.Errno
}

// try reports false if the socket is not ready, which makes the runtime wait for it.
func (t *transfer) try(fd uintptr) bool {
	for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
		var count uintptr
		count, _, t.errno = syscall.RawSyscall(t.call, fd, uintptr(unsafe.Pointer(&t.data[0])), uintptr(len(t.data)))
		t.count = int(count)
	}
	if t.errno == 0 && t.promptAcks {
		on := int32(1)
		_, _, _ = syscall.RawSyscall6(syscall.SYS_SETSOCKOPT, fd, syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, uintptr(unsafe.Pointer(&on)), unsafe.Sizeof(on), 0) // costs only speed if it fails
	}
	return t.errno != syscall.EAGAIN
}

func (c *rawConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.reading.Lock()
	defer c.reading.Unlock()
	c.reading.data = p
	switch err := c.raw.Read(c.tryRead); {
	case err != nil:
		return 0, err
	case c.reading.errno != 0:
		return 0, os.NewSyscallError("read", c.reading.errno)
	case c.reading.count == 0:
		return 0, io.EOF
	default:
		return c.reading.count, nil
	}
}

func (c *rawConn) Write(p []byte) (written int, err error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for written < len(p) {
		c.writing.data = p[written:]
		if err := c.raw.Write(c.tryWrite); err != nil {
			return written, err
		} else if c.writing.errno != 0 {
			return written, os.NewSyscallError("write", c.writing.errno)
		}
		written += c.writing.count
	}
	return written, nil
}
