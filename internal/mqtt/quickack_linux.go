package mqtt

import (
	"net"
	"syscall"
)

// promptAcks makes the kernel acknowledge at once what we have read. A broker
// with Nagle's algorithm on, as Mosquitto is by default, holds its next packet,
// perhaps a command, until that acknowledgement, which Linux delays by 40 ms.
func promptAcks(conn net.Conn) net.Conn {
	if tcp, ok := conn.(*net.TCPConn); ok {
		if raw, err := tcp.SyscallConn(); err == nil {
			return quickAckConn{conn, raw}
		}
	}
	return conn
}

type quickAckConn struct {
	net.Conn
	raw syscall.RawConn
}

func (c quickAckConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	_ = c.raw.Control(setQuickAck) // costs only speed if it fails
	return n, err
}

func setQuickAck(descriptor uintptr) {
	_ = syscall.SetsockoptInt(int(descriptor), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1)
}
