package io4edge

import (
	"errors"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/point"
)

// readFrames passes each payload to take until the port fails, and counts every frame.
func readFrames(port *wire.Port, take func(payload []byte) error) error {
	var frames codec.Splitter
	counted := func(frame []byte) error {
		err := take(frame[codec.HeaderSize:])
		if err == nil {
			port.Accept(frame)
		}
		return err
	}
	return port.Read(func(data []byte) error {
		rejected, err := frames.Feed(data, counted)
		if bad, ok := errors.AsType[codec.InputError](err); ok {
			fault := point.FaultDecode
			if bad.Framing {
				fault = point.FaultFraming
			}
			port.RejectBecause(rejected, fault, bad.Cause+"; check the port, and that the device speaks io4edge's protobuf and not HTTPS")
		}
		return err
	})
}
