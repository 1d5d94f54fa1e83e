package link

import (
	"context"
	"errors"
	"io"
)

// ErrLookup is in the chain of an error that means that mDNS did not find a device.
var ErrLookup = errors.New("the mDNS lookup failed")

// Found is a connection to a device that mDNS has found.
type Found interface {
	// FoundAt returns the address of the device's link, as a tcp:// link.
	FoundAt() string
}

type foundConn struct {
	io.ReadWriteCloser
	address Address
}

func (c foundConn) FoundAt() string { return c.address.String() }

func dialFound(ctx context.Context, instance Address, port int) (io.ReadWriteCloser, error) {
	device, err := find(ctx, instance, nil)
	if err != nil {
		return nil, err
	}
	address := Address{Host: device.Address.String(), Port: device.Port}
	target := address
	if port != 0 {
		target.Port = port
	}
	conn, err := dialTCP(ctx, target)
	if err != nil {
		return nil, err
	}
	return foundConn{conn, address}, nil
}
