package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"edgebridge/internal/link/mdns"
	"edgebridge/point"
)

const (
	connectTimeout = 5 * time.Second
	writeTimeout   = 5 * time.Second
)

// Dial opens a device's link, or, if port is not 0, another TCP port of its host.
// Errors, those of the connection too, are worded for the person at the cabinet.
func Dial(ctx context.Context, settings point.Settings, port int) (io.ReadWriteCloser, error) {
	address, err := Parse(settings.Link, 0)
	switch {
	case err != nil:
		return nil, fmt.Errorf("link %w", err)
	case address.IsSerial() && port != 0:
		return nil, fmt.Errorf("%s is a serial port, so it has no TCP port %d", address, port)
	case address.Stick:
		return openStick(address.Path, settings)
	case address.IsSerial():
		conn, err := openSerial(address.Path, settings)
		if err != nil {
			return nil, err
		}
		return conn, nil
	case address.Interface != "":
		return openInterface(address.Interface)
	case address.Instance != "":
		return dialFound(ctx, address, port)
	}
	address.Port = cmp.Or(port, address.Port)
	return dialTCP(ctx, address)
}

// Browse returns the services of these types that the host of an mdns:// link
// announces, and none for any other link.
func Browse(ctx context.Context, settings point.Settings, types []string) ([]point.Service, error) {
	address, err := Parse(settings.Link, 0)
	if err != nil || address.Instance == "" {
		return nil, err
	}
	found, err := find(ctx, address, types)
	return found.Services, err
}

func find(ctx context.Context, address Address, types []string) (mdns.Device, error) {
	if address.Service == "" {
		return mdns.Device{}, fmt.Errorf("%s can be looked up only for a given protocol", address)
	}
	device, err := mdns.LocalNetwork().Find(ctx, address.Instance, address.Service, types)
	if err != nil {
		return device, explained{err.Error(), errors.Join(ErrLookup, err)}
	}
	return device, nil
}

func dialTCP(ctx context.Context, address Address) (io.ReadWriteCloser, error) {
	dialer := net.Dialer{
		Timeout: connectTimeout,
		// Finds a half-open connection to a device that is never polled.
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 10 * time.Second, Interval: 5 * time.Second, Count: 3},
	}
	conn, err := dialer.DialContext(ctx, "tcp", address.hostPort())
	if err != nil {
		return nil, Explain(address.hostPort(), err)
	}
	return tcpConn{RawTCP(conn, false), address.hostPort()}, nil
}

type tcpConn struct {
	conn net.Conn
	peer string
}

func (c tcpConn) Read(p []byte) (int, error) {
	n, err := c.conn.Read(p)
	return n, Explain(c.peer, err)
}

func (c tcpConn) Write(p []byte) (int, error) {
	if err := c.conn.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, Explain(c.peer, err)
	}
	n, err := c.conn.Write(p)
	return n, Explain(c.peer, err)
}

func (c tcpConn) Close() error { return c.conn.Close() }

// explained is an error in plain words that still unwraps to its cause.
type explained struct {
	words string
	cause error
}

func (e explained) Error() string { return e.words }
func (e explained) Unwrap() error { return e.cause }

// Explain rewords a network error about peer. The words leave out the local
// port, so that the same trouble always reads the same.
func Explain(peer string, err error) error {
	if err == nil {
		return nil
	}
	var words string
	lookup, isLookup := errors.AsType[*net.DNSError](err)
	switch {
	case isLookup:
		words = fmt.Sprintf("the name %s cannot be resolved; check its spelling and the gateway's DNS", lookup.Name)
	case errors.Is(err, syscall.ECONNREFUSED):
		words = peer + " refused the connection; check the port, and that the other end is running"
	case errors.Is(err, syscall.EHOSTUNREACH), errors.Is(err, syscall.ENETUNREACH):
		words = peer + " is unreachable; check the address, the cable and the power"
	case errors.Is(err, os.ErrDeadlineExceeded), errors.Is(err, context.DeadlineExceeded), errors.Is(err, syscall.ETIMEDOUT):
		words = peer + " does not respond; check the address, the network and the power"
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		words = peer + " closed the connection"
	default:
		return err
	}
	return explained{words, err}
}
