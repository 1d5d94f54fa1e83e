// Package orp is the adapter for the Octave Resource Protocol. The bridge plays
// the gateway: it keeps the resources that a microcontroller, the asset, creates.
package orp

import (
	"context"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

// Protocol describes ORP to the bridge.
func Protocol() point.Protocol {
	// The flags wake a sleeping asset, and keep a Spark from reading the packet as
	// an opcode. The line end clears any device's line buffer.
	greeting := append(codec.NewHDLC(nil).Wrap([]byte("~~~~~~~~"), []byte(greetingPacket)), '\n')
	return point.Protocol{
		Name: "orp", Baud: 9600,
		NoSerialNumber: "an ORP asset tells none; to be sure of the device, give a link that names its adapter, below /dev/serial/by-id",
		NewOptions:     func() point.Options { return &options{Framing: framingHDLC, SendSYN: true} },
		Greetings:      [][]byte{greeting},
		Recognise:      func(heard []byte) bool { return framingOf(heard) != "" },
		OptionsFor: func(heard []byte) string {
			if framingOf(heard) == framingAT {
				return "{framing: at}"
			}
			return "{}"
		},
	}
}

func (o *options) NewDriver(settings point.Settings) point.Driver {
	return &driver{hub: newHub(o), folder: newFolder(o.FilesDir, settings.Name)}
}

// Models returns the simulated assets.
func Models() []sim.Model { return simulator.Models() }

type driver struct {
	hub    *hub
	folder *folder
	saver  *saver // nil until the first Open
}

// Open holds the line for as long as the asset is silent, because closing it
// would lose the requests of an asset that starts just then.
func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	d.hub.reporter, d.hub.rules = host, point.RulesOf(host)
	s := newSession(d.hub, d.folder, host)
	if d.saver == nil {
		d.saver = restore(d.hub, host)
		d.hub.reportInfo()
		d.hub.declare(s.filePoints())
	}
	var err error
	if s.port, err = wire.Open(ctx, host, 0, s.show); err != nil {
		return nil, err
	}
	s.replies = wire.NewExchange[reply](s.port)
	host.Go(func(context.Context) error { return s.port.Read(s.feed) })
	host.Go(func(ctx context.Context) error {
		d.saver.run(ctx, host)
		// No request is taken after the last save, so none that was answered is lost.
		s.close()
		d.saver.finish(host)
		return nil
	})
	host.Go(s.pollSensors)
	if d.folder != nil {
		host.Go(s.watchFolder)
		host.Go(s.sendFiles)
	}
	return s, s.greet(ctx)
}
