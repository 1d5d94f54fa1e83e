package thingset

import (
	"bytes"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// frameSink takes what a framing finds in a byte stream. The bytes are valid
// only during a call.
type frameSink interface {
	layout() layout
	message(raw []byte, m binaryMessage)
	// line takes text that shares the link: a report, a log line or a boot banner.
	line(raw []byte)
	// spoiled takes skipped input, and whatever could be read of its start.
	spoiled(raw []byte, start binaryMessage, fault point.Fault)
}

const escapeByte = 0xce

// These bytes stand for each other after escapeByte.
var escapedBytes, escapeCodes = []byte{'\n', '\r', escapeByte}, []byte{0xca, 0xcd, 0xcf}

// escape frames a message as the vendor does on Bluetooth. The line end in front
// clears whatever is in the device's buffer.
func escape(message []byte) []byte {
	frame := append(make([]byte, 0, len(message)+8), '\n')
	for _, b := range message {
		if at := bytes.IndexByte(escapedBytes, b); at >= 0 {
			frame = append(frame, escapeByte, escapeCodes[at])
		} else {
			frame = append(frame, b)
		}
	}
	return append(frame, '\n')
}

// appendUnescaped appends the message in a frame to dst.
func appendUnescaped(dst, frame []byte) (message []byte, ok bool) {
	for i := 0; i < len(frame); i++ {
		switch b := frame[i]; b {
		case '\r', '\n':
		case escapeByte:
			i++
			if i == len(frame) || bytes.IndexByte(escapeCodes, frame[i]) < 0 {
				return dst, false
			}
			dst = append(dst, escapedBytes[bytes.IndexByte(escapeCodes, frame[i])])
		default:
			dst = append(dst, b)
		}
	}
	return dst, true
}

// escapedFraming returns the function that takes the bytes of an escaped stream.
func escapedFraming(sink frameSink) func(data []byte) {
	var unescaped []byte
	lines := &wire.Lines{
		Max:     2 * maxMessageBytes,
		TooLong: func() { sink.spoiled(nil, binaryMessage{}, point.FaultFraming) },
		Line: func(frame []byte) {
			var ok bool
			switch unescaped, ok = appendUnescaped(unescaped[:0], frame); {
			case !ok || len(unescaped) > maxMessageBytes:
				sink.spoiled(frame, binaryMessage{}, point.FaultFraming)
			case len(unescaped) == 0:
			case isText(unescaped[0]):
				sink.line(unescaped)
			default:
				deliverWhole(sink, unescaped)
			}
		},
	}
	return func(data []byte) { _ = lines.Feed(data) }
}

// deliverWhole decodes bytes that must be exactly one message.
func deliverWhole(sink frameSink, raw []byte) {
	switch m, rest, err := decodeBinary(raw, sink.layout()); {
	case err != nil:
		sink.spoiled(raw, m, faultOf(err))
	case len(rest) > 0:
		sink.spoiled(raw, binaryMessage{}, point.FaultDecode)
	default:
		sink.message(raw, m)
	}
}
