//go:build !linux

package link

import "golang.org/x/sys/unix"

func discardOutput(fd int) error { return unix.IoctlSetPointerInt(fd, unix.TIOCFLUSH, unix.TCOFLUSH) }
