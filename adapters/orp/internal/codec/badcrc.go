package codec

import (
	"bytes"
	"math/bits"
)

// BadCRC describes a frame whose CRC is wrong.
type BadCRC struct {
	// Packet is the frame without its last two bytes. It is valid only during the call that gets it.
	Packet             []byte
	Received, Expected uint16
	// Cut means that the frame began before the line was opened, and so shows no mistake.
	Cut bool
}

// Mistake names what the asset's firmware has most likely done wrong.
func (b BadCRC) Mistake() string {
	either := func(crc uint16) bool { return b.Received == crc || b.Received == bits.ReverseBytes16(crc) }
	const instead = " instead of CRC-16/CCITT-FALSE"
	isText := func(c byte) bool { return c >= ' ' && c < 0x7f }
	switch {
	case either(b.Expected):
		return "the asset sends it low byte first, and must send the high byte first"
	case either(checksumFrom(0, b.Packet)):
		return "the asset starts it at 0x0000 (XMODEM) instead of 0xFFFF"
	case either(^reflectedChecksum(0x8408, b.Packet)):
		return "the asset uses the checksum of PPP and X.25" + instead
	case either(reflectedChecksum(0xa001, b.Packet)):
		return "the asset uses the checksum of Modbus" + instead
	case either(checksum(appendEscaped(nil, b.Packet))):
		return "the asset computes it after escaping, and must do so before"
	case isText(byte(b.Received)) && isText(byte(b.Received>>8)) && !bytes.ContainsFunc(b.Packet[HeaderBytes:], func(r rune) bool { return r > 0x7e || r < ' ' }):
		return "the frame is all text, so the asset may send no CRC at all"
	default:
		return "check baud and the wiring, and that the asset uses CRC-16/CCITT-FALSE"
	}
}

func reflectedChecksum(polynomial uint16, data []byte) uint16 {
	crc := uint16(0xffff)
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ polynomial&-(crc&1)
		}
	}
	return crc
}
