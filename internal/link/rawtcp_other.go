//go:build !linux || 386

package link

import "net"

// RawTCP returns conn: the savings that it makes are specific to Linux.
func RawTCP(conn net.Conn, _ bool) net.Conn { return conn }
