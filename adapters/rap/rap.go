// Package rap is the adapter for the Remote Access Protocol 2.0 of Ample Power
// battery and generator controllers.
package rap

import (
	"bytes"
	"context"
	"math/rand/v2"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

// Protocol describes RAP to the bridge.
func Protocol() point.Protocol {
	greeting := codec.Request{Command: codec.CmdCount}.Encode(nil, codec.CRCOverPacket)
	return point.Protocol{
		Name: "rap", Baud: 38400,
		NewOptions: func() point.Options { return &options{TaskIDs: true} },
		// Sent twice, because the first may only end a line that the device has half received.
		// A bare LF would do that too, but would run a call that was cut off just before its CRC.
		Greetings: [][]byte{greeting, greeting},
		Recognise: recognise,
	}
}

// Models returns the simulated devices.
func Models() []sim.Model { return simulator.Models() }

func recognise(heard []byte) bool {
	for line := range bytes.Lines(heard) {
		if p, err := codec.DecodeLine(string(line)); err == nil && p.IsReply {
			return true
		}
	}
	return false
}

func (o *options) NewDriver(point.Settings) point.Driver {
	// A random start makes it unlikely that a reply to an earlier process fits.
	return &driver{options: o, tasks: taskIDs{queries: rand.N(256), changes: rand.N(256)}}
}

type driver struct {
	options *options
	tasks   taskIDs
	cache   dictionaryCache
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	d.cache.load(host)
	s := newSession(host, d)
	if err := s.client.open(ctx); err != nil {
		return nil, err
	}
	return s, s.start(ctx)
}
