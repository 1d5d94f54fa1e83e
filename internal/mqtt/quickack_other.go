//go:build !linux

package mqtt

import "net"

func promptAcks(conn net.Conn) net.Conn { return conn }
