package io4edge

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

const (
	headerSize = 6
	maxPayload = 1 << 20
)

var magic = []byte{0xfe, 0xed}

// badInput is why a connection can no longer be trusted. Frames have no checksum
// and the magic is not escaped, so only a new connection finds the next frame.
type badInput struct {
	fault point.Fault
	cause string
}

func (b badInput) Error() string { return b.cause }

func undecodable(what string) error {
	return badInput{point.FaultDecode, "the device sent " + what + " that is not valid protobuf"}
}

func frame(payload []byte) []byte {
	framed := append(make([]byte, 0, headerSize+len(payload)), magic...)
	return append(binary.LittleEndian.AppendUint32(framed, uint32(len(payload))), payload...)
}

// frameSize returns the size of the frame that starts data, or that of a header
// if data is too short to tell.
func frameSize(data []byte) (int, error) {
	if start := data[:min(len(data), len(magic))]; !bytes.HasPrefix(magic, start) {
		return 0, badInput{point.FaultFraming, "the device sent a frame that does not start with the magic FE ED"}
	}
	if len(data) < headerSize {
		return headerSize, nil
	}
	length := binary.LittleEndian.Uint32(data[len(magic):])
	if length > maxPayload {
		return 0, badInput{point.FaultFraming, fmt.Sprintf("the device announced a frame of %d bytes, above the limit of 1 MiB", length)}
	}
	return headerSize + int(length), nil
}

// splitter cuts a byte stream into frames. It copies only those that span two reads.
type splitter struct {
	partial []byte
}

// feed passes each whole frame to take. With an error it returns the bytes at fault.
func (s *splitter) feed(data []byte, take func(frame []byte) error) (culprit []byte, err error) {
	for len(data) > 0 {
		next := data
		if len(s.partial) > 0 {
			size, _ := frameSize(s.partial) // checked when it was kept
			missing := min(size-len(s.partial), len(data))
			s.partial, data = append(s.partial, data[:missing]...), data[missing:]
			next = s.partial
		}
		size, err := frameSize(next)
		switch {
		case err != nil:
			return next, err
		case len(s.partial) > 0 && size > len(next):
			continue
		case len(s.partial) > 0:
			s.partial = s.partial[:0]
		case size > len(next):
			s.partial = append(s.partial, next...)
			return nil, nil
		default:
			data = data[size:]
		}
		if err := take(next[:size]); err != nil {
			return next[:size], err
		}
	}
	return nil, nil
}

// readFrames passes each payload to take until the port fails, and counts every frame.
func readFrames(port *wire.Port, take func(payload []byte) error) error {
	var frames splitter
	counted := func(frame []byte) error {
		err := take(frame[headerSize:])
		if err == nil {
			port.Accept(frame)
		}
		return err
	}
	return port.Read(func(data []byte) error {
		culprit, err := frames.feed(data, counted)
		if bad, ok := errors.AsType[badInput](err); ok {
			port.Reject(culprit, bad.fault)
		}
		return err
	})
}
