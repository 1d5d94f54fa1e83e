// Package spark is the adapter for Brewblox Spark temperature controllers, in
// the hex protocol of firmware before 2022 and the protobuf one since.
package spark

import (
	"bytes"
	"context"
	"slices"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/point"
)

// Protocol describes the Spark to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "spark", Baud: 115200, Port: 8332,
		NewOptions: func() point.Options { return &options{SetClock: true} },
		Greetings:  [][]byte{probe().Line},
		// Go before other protocols' greetings, because hex firmware reads any character
		// as a digit, and applies a write whose CRC is bad.
		GreetFirst: true,
		Recognise:  recognise,
		Services:   []string{"_brewblox._tcp"},
	}
}

func recognise(heard []byte) bool {
	return slices.ContainsFunc([]string{"<" + codec.HandshakePrefix, "<" + codec.UpdaterPrompt, hexAnswerToProbe}, func(sign string) bool {
		return bytes.Contains(heard, []byte(sign))
	})
}

func (o *options) NewDriver(point.Settings) point.Driver { return &driver{options: o} }

type driver struct {
	options *options
	// secrets outlasts a session, because a serial link may deliver an echo to the next.
	secrets secrets
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	client, err := connect(ctx, host, &d.secrets)
	if err != nil {
		return nil, err
	}
	types, err := schema.For(client.identity.ProtocolDate)
	if err != nil {
		return nil, err
	}
	s := &session{host: host, options: d.options, client: client, skipNextPoll: true}
	s.blocks = newCatalog(host, types, client.dialect, d.options.Names)
	s.actions = s.offeredActions()
	s.blocks.actions = s.actions.Points()
	return s, s.poll(ctx)
}
