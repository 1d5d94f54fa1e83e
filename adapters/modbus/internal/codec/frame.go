package codec

import (
	"encoding/binary"
	"errors"
)

// RTUOverhead is the unit and the checksum round a PDU.
const RTUOverhead = 3

var crcTable = func() (table [256]uint16) {
	for i := range table {
		crc := uint16(i)
		for range 8 {
			crc = crc>>1 ^ 0xA001*(crc&1)
		}
		table[i] = crc
	}
	return table
}()

func checksum(data []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, b := range data {
		crc = crc>>8 ^ crcTable[byte(crc)^b]
	}
	return crc
}

// RTU returns the serial frame of a PDU.
func RTU(unit byte, pdu []byte) []byte {
	frame := append(append(make([]byte, 0, len(pdu)+RTUOverhead), unit), pdu...)
	return binary.LittleEndian.AppendUint16(frame, checksum(frame))
}

// RTUHeaderBytes are enough to tell the length of a reply.
const RTUHeaderBytes = 3

// RTUReplyBytes returns the length of the reply that begins with a header, or 0 if
// none does. Timing cannot give it, because adapters split and join bytes.
func RTUReplyBytes(header []byte) int {
	switch function := header[1]; function &^ exceptionFlag {
	case byte(Coils), byte(Discrete), byte(Holding), byte(Input), WriteCoil, WriteRegister, WriteCoils, WriteRegisters:
		if function&exceptionFlag != 0 {
			return RTUOverhead + 2
		} else if function <= byte(Input) {
			return RTUOverhead + 2 + int(header[2])
		}
		return RTUOverhead + writeReplyBytes
	default:
		return 0
	}
}

// OpenRTU returns the PDU of a whole frame, or nil if its checksum is wrong.
func OpenRTU(frame []byte) (pdu []byte) {
	if len(frame) <= RTUOverhead || checksum(frame) != 0 {
		return nil
	}
	return frame[1 : len(frame)-2]
}

// TCPFrame is one frame of Modbus TCP.
type TCPFrame struct {
	ID   uint16
	Unit byte
	PDU  []byte
}

// Bytes returns the frame as on the wire.
func (f TCPFrame) Bytes() []byte {
	head := append(make([]byte, 0, 7+len(f.PDU)), byte(f.ID>>8), byte(f.ID), 0, 0, 0, byte(len(f.PDU)+1), f.Unit)
	return append(head, f.PDU...)
}

// ErrNotTCP means that a stream is not at the start of a frame. It cannot recover.
var ErrNotTCP = errors.New("the bytes are no Modbus TCP frame")

// CutTCP returns the first frame of a stream and its length, which is 0 while the
// frame is incomplete. The PDU shares the stream's memory.
func CutTCP(stream []byte) (frame TCPFrame, length int, err error) {
	const header, shortest, longest = 6, 3, 254
	// The protocol id and the high byte of the length are always 0.
	for _, b := range stream[min(2, len(stream)):min(5, len(stream))] {
		if b != 0 {
			return frame, 0, ErrNotTCP
		}
	}
	if len(stream) < header {
		return frame, 0, nil
	}
	if stream[5] < shortest || stream[5] > longest {
		return frame, 0, ErrNotTCP
	}
	if length = header + int(stream[5]); len(stream) < length {
		return frame, 0, nil
	}
	return TCPFrame{binary.BigEndian.Uint16(stream), stream[header], stream[header+1 : length]}, length, nil
}
