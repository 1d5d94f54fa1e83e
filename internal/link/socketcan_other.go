//go:build !linux

package link

import (
	"errors"
	"io"
)

func openInterface(string) (io.ReadWriteCloser, error) {
	return nil, errors.New("can:// needs Linux; for a USB stick write slcan:PORT")
}
