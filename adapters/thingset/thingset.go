// Package thingset is the adapter for ThingSet, the protocol of Libre Solar
// charge controllers and battery managers, from v0.2 to v0.6.
package thingset

import (
	"bytes"
	"context"

	"edgebridge/adapters/thingset/internal/canbus"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

// Protocol describes ThingSet to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "thingset", Baud: 115200,
		NewOptions: func() point.Options { return &options{Mode: modeText} },
		Greetings:  [][]byte{[]byte("\n?/\n"), []byte("!info\n"), []byte(codec.WithChecksum("?/") + "\n"), []byte(codec.ShellCommand + "?/\n")},
		Recognise:  recognise,
		SearchCAN:  searchCAN,
	}
}

func recognise(heard []byte) bool {
	for line := range bytes.Lines(heard) {
		text, complete := bytes.CutSuffix(line, []byte("\n"))
		m, fault := codec.DecodeLine(codec.WithoutShellNoise(string(bytes.TrimSuffix(text, []byte("\r")))))
		if complete && fault == "" && (m.IsResponse || m.Payload.Kind == codec.KindObject) {
			return true
		}
	}
	return false
}

func (o *options) NewDriver(settings point.Settings) point.Driver {
	switch {
	case !isCAN(settings):
		return &driver{options: o, fractional: map[string]bool{}}
	case o.Node == nil:
		return newBusDriver(o)
	default:
		id, _ := canbus.ParseNodeID(*o.Node) // it has been validated
		return newNodeDriver(*o, id, "")
	}
}

// driver opens a device on a serial port or TCP.
type driver struct {
	options *options
	// fractional holds the items that looked whole at first and then were not, so
	// that their type stays float across reconnects.
	fractional map[string]bool
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	s := newSession(host, d.options, d.fractional)
	var found codec.Version
	var err error
	if d.options.Mode == modeBinary {
		s.client, found, err = openBinary(ctx, host, s.tree, d.options)
	} else {
		s.client, found, err = openText(ctx, host, s.tree)
	}
	if err != nil {
		return nil, err
	}
	s.tree.begin(found)
	return s, s.discover(ctx)
}

// Models returns the simulated devices: a v0.6 battery manager and a v0.2 charge
// controller in text mode, each again in binary mode with either framing, a gateway,
// the battery manager behind a Zephyr shell, and two of them on a CAN bus.
func Models() []sim.Model { return simulator.Models() }
