//go:build !linux || 386

package link

import "net"

// Lean returns conn: the savings that it makes are specific to Linux.
func Lean(conn net.Conn, _ bool) net.Conn { return conn }
