package codec

import (
	"fmt"
	"strings"
)

// The bytes of YMODEM. The updater speaks a form of its own, which the YMODEM
// libraries do not: a text dialogue comes first, and packets carry no CRC.
const (
	startOfPacket = 0x02
	EndOfFile     = 0x04
	acknowledge   = 0x06
	refuse        = 0x15
	Cancel        = 0x18
	PacketBytes   = 1024
)

// Signal is something that the updater says.
type Signal uint8

// The signals.
const (
	SignalPrompt Signal = iota
	SignalReady
	SignalHandshake
	SignalAcknowledged
	SignalRefused
	SignalCancelled
)

// UpdaterStream finds the signals in what the updater sends.
type UpdaterStream struct {
	text     Stream
	heard    func(Signal)
	previous byte
}

// NewUpdaterStream returns a stream that calls heard for each signal.
func NewUpdaterStream(heard func(Signal)) *UpdaterStream {
	annotation := func(text []byte) {
		for prefix, meaning := range map[string]Signal{UpdaterPrompt: SignalPrompt, UpdaterReady: SignalReady, HandshakePrefix: SignalHandshake} {
			if strings.HasPrefix(string(text), prefix) {
				heard(meaning)
			}
		}
	}
	// Ignore lines: between packets the updater sends only the letter C and status text.
	return &UpdaterStream{heard: heard, text: Stream{Annotation: annotation, Line: func([]byte) {}, TooLong: func() {}}}
}

// Feed takes the next bytes. Its error is always nil, so that it fits a port's read loop.
func (u *UpdaterStream) Feed(data []byte) error {
	for i, c := range data {
		switch {
		case c == acknowledge:
			u.heard(SignalAcknowledged)
		case c == refuse:
			u.heard(SignalRefused)
		case c == Cancel && u.previous == Cancel:
			u.heard(SignalCancelled)
		default:
			u.text.Feed(data[i : i+1])
		}
		u.previous = c
	}
	return nil
}

// Packet returns a YMODEM packet with up to PacketBytes of data, padded with zeros.
func Packet(sequence byte, data []byte) []byte {
	const header, unusedCRC = 3, 2
	whole := make([]byte, header+PacketBytes+unusedCRC)
	whole[0], whole[1], whole[2] = startOfPacket, sequence, ^sequence
	copy(whole[header:], data)
	return whole
}

// HeaderPacket returns the packet that announces an image of this size.
func HeaderPacket(size int) []byte {
	return Packet(0, fmt.Appendf(nil, "%cbinary\x00%d ", startOfPacket, size))
}
