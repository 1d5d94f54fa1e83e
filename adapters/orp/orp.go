// Package orp is the adapter for the Octave Resource Protocol. The bridge plays
// the gateway: it keeps the resources that a microcontroller, the asset, creates.
package orp

import (
	"bytes"
	"context"
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// greetingPacket is a SYN without a time, from which an asset might set its clock.
const greetingPacket = "Y1\x00\x00S0,R0"

// Protocol describes ORP to the bridge.
func Protocol() point.Protocol {
	// The flags wake a sleeping asset, and fill the place where a Spark looks for
	// an opcode. The line end clears any device's line buffer.
	greeting := append(new(hdlc).wrap([]byte("~~~~~~~~"), []byte(greetingPacket)), '\n')
	return point.Protocol{
		Name: "orp", Baud: 9600,
		NewOptions: func() point.Options { return &options{Framing: framingHDLC} },
		Greetings:  [][]byte{greeting},
		Recognise:  func(heard []byte) bool { return framingOf(heard) != "" },
		OptionsFor: func(heard []byte) string {
			if framingOf(heard) == framingAT {
				return "{framing: at}"
			}
			return "{}"
		},
	}
}

// listener notes whether a stream holds a packet that an asset would send.
type listener struct{ heard bool }

func (l *listener) receive(raw []byte) fate {
	_, refused := parsePacket(raw, false)
	fromAsset := strings.IndexByte("IODHKPGSRECBYyzL", raw[0]) >= 0 && !bytes.Equal(raw, []byte(greetingPacket))
	l.heard = l.heard || fromAsset && refused == nil
	return fateTaken
}

func (*listener) drop(point.Fault, string) {}
func (*listener) finish(string)            {}

// framingOf returns the framing in which an asset was heard, or "".
func framingOf(heard []byte) string {
	var l listener
	if (&hdlc{to: &l}).feed(heard); l.heard {
		return framingHDLC
	}
	if newATLines(&l).feed(heard); l.heard {
		return framingAT
	}
	return ""
}

const (
	framingHDLC = "hdlc"
	framingAT   = "at"
)

type options struct {
	Framing string `yaml:"framing" oneof:"hdlc,at"`
	// RequireAck makes a call that the asset does not acknowledge a timeout.
	RequireAck bool `yaml:"require_ack,omitempty"`
	// SensorPeriod enables, and is the period of, sensors that nobody has set up.
	SensorPeriod time.Duration `yaml:"sensor_period,omitempty"`
	// OfflineAfter is the longest silence of an asset that pushes regularly.
	OfflineAfter time.Duration `yaml:"offline_after,omitempty"`
	// AssumeOnline is for an asset that only listens.
	AssumeOnline bool   `yaml:"assume_online,omitempty"`
	FilesDir     string `yaml:"files_dir,omitempty" path:"true"`
}

func (o *options) Validate(settings point.Settings) (problems []point.Problem) {
	check := func(wrong bool, key, message string) {
		if wrong {
			problems = append(problems, point.Problem{Key: "options." + key, Message: message})
		}
	}
	check(o.SensorPeriod != 0 && (o.SensorPeriod < shortestPeriod || o.SensorPeriod.Seconds() > maxPeriodSeconds),
		"sensor_period", "must be from "+shortestPeriod.String()+" to 68 years, or 0 to leave new sensors off")
	check(o.OfflineAfter < 0, "offline_after", "must not be negative")
	check(o.OfflineAfter > 0 && o.AssumeOnline, "offline_after", "contradicts assume_online; give one of them")
	check(o.FilesDir != "" && o.Framing == framingAT, "files_dir", "needs framing: hdlc, because AT mode cannot carry files")
	check(o.FilesDir != "" && settings.Access == point.AccessReadOnly, "files_dir", "contradicts access: read-only, because a file changes the asset")
	return problems
}

func (o *options) NewDriver(settings point.Settings) point.Driver {
	return &driver{hub: newHub(o), folder: newFolder(o.FilesDir, settings.Name)}
}

type driver struct {
	hub    *hub
	folder *folder
	keeper *keeper // nil until the first Open
}

// Open holds the line for as long as the asset is silent, because closing it
// would lose the requests of an asset that starts just then.
func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	d.hub.reporter = host
	if d.keeper == nil {
		d.keeper = restore(d.hub, host)
		d.hub.reportInfo()
		d.hub.declare()
	}
	s := newSession(d.hub, d.folder, host)
	var err error
	if s.port, err = wire.Open(ctx, host, 0, s.show); err != nil {
		return nil, err
	}
	s.replies = wire.NewExchange[reply](s.port)
	host.Go(func(context.Context) error { return s.port.Read(s.feed) })
	host.Go(func(ctx context.Context) error {
		d.keeper.run(ctx, host)
		// No request is taken after the last save, so none that was answered is lost.
		s.close()
		d.keeper.save(host)
		return nil
	})
	host.Go(s.pollSensors)
	if d.folder != nil {
		host.Go(s.watchFolder)
		host.Go(s.sendFiles)
	}
	return s, s.greet(ctx)
}
