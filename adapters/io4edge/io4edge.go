// Package io4edge is the adapter for Ci4Rail's io4edge I/O modules: a core that
// manages the device, and function blocks that each have a TCP port.
package io4edge

import (
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/point"
)

const corePort = 9999

// Protocol describes io4edge to the bridge.
func Protocol() point.Protocol {
	return point.Protocol{
		Name: "io4edge", Port: corePort,
		Services:   append([]string{coreService}, blockServices()...),
		NewOptions: func() point.Options { return &options{} },
		// An empty core command asks for the hardware's identity.
		Greetings: [][]byte{codec.Frame(nil)},
		Recognise: codec.HasHardwareReply,
		// The core cannot list the blocks, so the entry shows where they go.
		OptionsFor: func([]byte) string { return "{blocks: []}" },
	}
}

// Models returns the simulated devices.
func Models() []sim.Model { return simulator.Models() }
