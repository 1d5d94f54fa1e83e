// Package adapters is the list of the protocols that edgebridge speaks.
package adapters

import (
	"edgebridge/adapters/thingset"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

type adapter struct {
	protocol func() point.Protocol
	models   func() []sim.Model
}

var all = []adapter{
	{thingset.Protocol, thingset.Models},
}

// Protocols returns every protocol.
func Protocols() []point.Protocol {
	protocols := make([]point.Protocol, len(all))
	for i, adapter := range all {
		protocols[i] = adapter.protocol()
	}
	return protocols
}

// Models returns the simulated devices of a protocol, its default first.
func Models(protocol string) []sim.Model {
	for _, adapter := range all {
		if adapter.protocol().Name == protocol {
			return adapter.models()
		}
	}
	return nil
}
