// Package sim puts simulated devices on real links: TCP ports and ptys.
package sim

import (
	"context"
	"io"
)

// Model is one kind of simulated device.
type Model struct {
	// Variant tells a protocol's models apart, such as "v0.2". The first model
	// of a protocol is its default.
	Variant string
	// DemoName is the device's name in the demo, or "" to leave it out.
	DemoName string
	Tour     Tour
	// New returns a device as it is after power-on.
	New func() Device
}

// Tour names points with which the demo and the tests that all protocols share
// can exercise a model without knowing its protocol.
type Tour struct {
	// Reading is a numeric state point whose value moves.
	Reading string
	// Counter is an int state point that rises by exactly one each time the
	// device sends it, which it does at least once a second or once a poll.
	Counter string
	// Setting is a point that read-write access may set to either of Values.
	// They are written as they appear in a state payload.
	Setting string
	Values  [2]string
	// Action is a harmless action that read-write access may call with ActionArgs.
	// Each call that reaches the device raises [Device.Calls] by one.
	Action, ActionArgs string
	// AdminAction is an action that needs admin access, if the protocol has one.
	AdminAction string
	// SilenceIsNormal is set if the protocol lets a device leave commands
	// unanswered and say nothing for any length of time.
	SilenceIsNormal bool
}

// Serve talks to one host until the connection fails. The connection is closed
// when ctx ends and after Serve returns. Several may run at once.
type Serve func(ctx context.Context, conn io.ReadWriteCloser)

// Device is one simulated device. Its state outlasts a connection.
type Device struct {
	Serve Serve
	// CAN means that the device is a bus behind an slcan stick, which starts out open.
	CAN bool
	// Extra are further TCP ports of the device. Such a device cannot be on a pty.
	Extra []Endpoint
	// Options returns the "options" that suit the device, as a YAML flow mapping,
	// given the port of each extra endpoint by name. It may be nil.
	Options func(ports map[string]int) string
	// Calls returns how often the tour's action has run.
	Calls func() int
	// Changes returns how many requests have changed the device in any way.
	Changes func() int
	Habits  Habits
}

// Endpoint is a further TCP port of a device.
type Endpoint struct {
	Name  string
	Serve Serve
}
