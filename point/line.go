package point

import (
	"context"
	"errors"
	"io"
)

// Parity is the parity bit of a serial port. The zero value means none.
type Parity string

// The parities, spelt as in the configuration.
const (
	ParityNone Parity = "none"
	ParityEven Parity = "even"
	ParityOdd  Parity = "odd"
)

// CharacterBits returns how many bits a serial port sends for each byte.
func (s Settings) CharacterBits() int {
	const startAndData = 9
	if s.Parity == ParityEven || s.Parity == ParityOdd {
		return startAndData + 1 + max(s.StopBits, 1)
	}
	return startAndData + max(s.StopBits, 1)
}

// LineSharer is the [Options] of a protocol whose devices may name the same link.
// Its driver uses [JoinLine] in place of [Host.Dial].
type LineSharer interface {
	Station(Settings) Station
}

// Station is a device's place on a shared line. The zero value means that the
// protocol cannot share this kind of link.
type Station struct {
	// ID tells the device from the others, and IDKey is the key that sets it, such
	// as "options.unit_id". A device with an empty ID needs the line to itself.
	ID, IDKey string
	// Mode is what all devices on the line must agree on beside the serial settings,
	// and ModeKey is the key that sets it.
	Mode, ModeKey string
}

// LineListener is a protocol's state for one line, which all its devices share. It
// lasts while any of them is configured, and so across connections.
type LineListener interface {
	// Connected is called before the first bytes of each connection.
	Connected()
	// Receive is given all that arrives, on one goroutine. It must not block or keep
	// the bytes. An error closes the connection.
	Receive(data []byte) error
}

// Line is one session's use of a connection that several devices share. The
// connection stays open when the session ends.
type Line interface {
	io.Writer
	Listener() LineListener
	// Take waits for the device's turn; turns go in the order of asking. A protocol in
	// which several may speak at once need not take any. Received bytes are counted
	// for the device that took the last one.
	Take(ctx context.Context) (release func(), err error)
	// Done is closed when the connection has ended, and Err then says why.
	Done() <-chan struct{}
	Err() error
	// HangUp closes the connection for all its devices.
	HangUp(reason error)
}

// LineJoiner is a [Host] that can share a link between devices. See [JoinLine].
type LineJoiner interface {
	JoinLine(ctx context.Context, newListener func() LineListener) (Line, error)
}

// JoinLine returns the device's line, and dials it unless it is open. newListener is
// called for the first device of a line. While others on the line are online, a
// device that fails to open is tried ever more rarely.
func JoinLine(ctx context.Context, host Host, newListener func() LineListener) (Line, error) {
	if joiner, ok := host.(LineJoiner); ok {
		return joiner.JoinLine(ctx, newListener)
	}
	return nil, errors.New("this host cannot share a line")
}
