// Package io4edge is the adapter for Ci4Rail's io4edge I/O modules: a core that
// manages the device, and function blocks that each have a TCP port.
package io4edge

import (
	"bytes"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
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
		Greetings: [][]byte{frame(nil)},
		Recognise: recognise,
		// The core cannot list the blocks, so the entry shows where they go.
		OptionsFor: func([]byte) string { return "{blocks: []}" },
	}
}

// Models returns the simulated devices.
func Models() []sim.Model { return simulator.Models() }

func recognise(heard []byte) (found bool) {
	for at := bytes.Index(heard, magic); at >= 0 && !found; at = bytes.Index(heard, magic) {
		if size, err := frameSize(heard[at:]); err == nil && at+size <= len(heard) && size > headerSize {
			var reply pb.CoreResponse
			found = proto.Unmarshal(heard[at+headerSize:at+size], &reply) == nil &&
				(reply.IdentifyHardware != nil || reply.Status == pb.CoreResponse_NO_HW_INVENTORY)
		}
		heard = heard[at+1:]
	}
	return found
}
