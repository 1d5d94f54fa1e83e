// Package adapters is the list of the protocols that edgebridge speaks.
package adapters

import (
	"edgebridge/adapters/io4edge"
	"edgebridge/adapters/modbus"
	"edgebridge/adapters/orp"
	"edgebridge/adapters/rap"
	"edgebridge/adapters/spark"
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
	{spark.Protocol, spark.Models},
	{orp.Protocol, orp.Models},
	{io4edge.Protocol, io4edge.Models},
	{rap.Protocol, rap.Models},
	{modbus.Protocol, modbus.Models},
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
