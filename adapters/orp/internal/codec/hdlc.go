package codec

import "encoding/binary"

const (
	flag      = 0x7e
	escape    = 0x7d
	escapeBit = 0x20
	crcBytes  = 2
)

// checksum is CRC-16/CCITT-FALSE, a byte at a time without a table.
func checksum(data []byte) uint16 { return checksumFrom(0xffff, data) }

func checksumFrom(crc uint16, data []byte) uint16 {
	for _, b := range data {
		x := crc>>8 ^ uint16(b)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return crc
}

// hdlc is the usual framing. Every flag is a boundary, so one lost flag costs
// at most one frame.
type hdlc struct {
	to       Receiver
	frame    []byte
	escaped  bool
	skipping bool
	flagSeen bool
}

// NewHDLC returns the HDLC framing. to may be nil if nothing is fed.
func NewHDLC(to Receiver) Framing { return &hdlc{to: to} }

func (h *hdlc) Feed(data []byte) {
	for _, b := range data {
		switch {
		case b == flag:
			h.endFrame()
		case h.skipping:
		case len(h.frame) == maxPacketBytes+crcBytes:
			h.skipping, h.frame = true, nil
			h.to.Drop(FaultFraming, ReasonTooLong)
		case h.escaped:
			h.frame, h.escaped = append(h.frame, b^escapeBit), false
		case b == escape:
			h.escaped = true
		default:
			h.frame = append(h.frame, b)
		}
	}
}

func (h *hdlc) InFrame() bool { return len(h.frame) > 0 }

func (h *hdlc) endFrame() {
	switch {
	case h.skipping:
	case h.escaped:
		h.to.Drop(FaultFraming, "it ends in an escape byte")
	case len(h.frame) == 0: // a wake-up, a keep-alive, or the flag that opens a frame
	case len(h.frame) < HeaderBytes+crcBytes:
		h.to.Drop(FaultFraming, reasonTooShort)
	case checksum(h.frame) != 0: // a packet followed by its CRC sums to zero
		packet := h.frame[:len(h.frame)-crcBytes]
		h.to.DropBadCRC(BadCRC{Packet: packet, Received: binary.BigEndian.Uint16(h.frame[len(packet):]), Expected: checksum(packet), Cut: !h.flagSeen})
	default:
		h.to.Receive(h.frame[:len(h.frame)-crcBytes])
	}
	h.frame, h.escaped, h.skipping, h.flagSeen = h.frame[:0], false, false, true
}

func (*hdlc) Wrap(dst, packet []byte) []byte {
	crc := checksum(packet)
	dst = appendEscaped(append(dst, flag), packet)
	return append(appendEscaped(dst, []byte{byte(crc >> 8), byte(crc)}), flag)
}

func appendEscaped(dst, data []byte) []byte {
	for _, b := range data {
		if b == flag || b == escape {
			dst, b = append(dst, escape), b^escapeBit
		}
		dst = append(dst, b)
	}
	return dst
}
