package orp

import (
	"bytes"
	"strings"

	"edgebridge/adapters/orp/internal/codec"
)

// greetingPacket is a SYN without a time, from which an asset might set its clock.
const greetingPacket = "Y101S0,R0"

// assetDetector notes whether a stream holds a packet that an asset would send.
type assetDetector struct{ heard bool }

func (l *assetDetector) Receive(raw []byte) codec.Outcome {
	_, refused := codec.Parse(raw, false)
	fromAsset := strings.IndexByte("IODHKPGSRECBYyzL", raw[0]) >= 0 && !bytes.Equal(raw, []byte(greetingPacket))
	l.heard = l.heard || fromAsset && refused == nil
	return codec.Taken
}

func (*assetDetector) Drop(codec.Fault, string) {}

func (*assetDetector) DropBadCRC(codec.BadCRC) {}

func (*assetDetector) Finish(string) {}

// framingOf returns the framing in which an asset was heard, or "".
func framingOf(heard []byte) string {
	var l assetDetector
	if codec.NewHDLC(&l).Feed(heard); l.heard {
		return framingHDLC
	}
	if codec.NewAT(&l).Feed(heard); l.heard {
		return framingAT
	}
	return ""
}
