package simulator

import "slices"

func crc(data []byte) (low, high byte) {
	sum := uint16(0xFFFF)
	for _, b := range data {
		sum ^= uint16(b)
		for range 8 {
			if carry := sum&1 != 0; carry {
				sum = sum>>1 ^ 0xA001
			} else {
				sum >>= 1
			}
		}
	}
	return byte(sum), byte(sum >> 8)
}

// Sealed returns an RTU frame's unit and PDU with their checksum.
func Sealed(content ...byte) []byte {
	low, high := crc(content)
	return append(slices.Clone(content), low, high)
}

func (e exchange) frame(pdu []byte) []byte {
	if e.header == nil {
		return Sealed(append([]byte{e.unit}, pdu...)...)
	}
	return slices.Concat(e.header, []byte{0, 0, 0, byte(len(pdu) + 1), e.unit}, pdu)
}

// splitter finds requests in a stream, and skips whatever else is in it.
type splitter struct {
	pending  []byte
	rtu, tcp bool
}

// next returns the first whole request and its frame, which is nil if there is none.
func (s *splitter) next() (exchange, []byte) {
	const shortest, longest = 8, 260
	for at := 0; at+shortest <= len(s.pending); at++ {
		rest := s.pending[at:]
		length := shortest
		if rest[1] == 15 || rest[1] == 16 {
			length = 9 + int(rest[6])
		}
		if !s.tcp && rest[1] != 0 && length <= len(rest) && slices.Equal(Sealed(rest[:length-2]...), rest[:length]) {
			s.pending, s.rtu = rest[length:], true
			return exchange{unit: rest[0], pdu: rest[1 : length-2]}, rest[:length]
		}
		length = 6 + int(rest[5])
		if !s.rtu && (at == 0 || s.tcp) && rest[2]|rest[3]|rest[4] == 0 && length >= shortest && length <= len(rest) {
			s.pending, s.tcp = rest[length:], true
			return exchange{header: rest[:2], unit: rest[6], pdu: rest[7:length]}, rest[:length]
		}
	}
	s.pending = s.pending[max(len(s.pending)-longest, 0):]
	return exchange{}, nil
}
