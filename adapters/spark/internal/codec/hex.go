package codec

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"edgebridge/adapters/spark/internal/codec/record"
)

// The hex types whose data is one little-endian number. It is presented as
// field 1 of a message, so that they are read and written like all others.
const (
	TypeDeprecated = 65533
	TypeGroups     = 65534
	TypeInactive   = 65535
)

const (
	statusBadRequestCRC = 67
	messageIDDigits     = 4
	requestHeaderBytes  = 3
	objectHeaderBytes   = 5
)

var littleEndian = binary.LittleEndian

// crc is CRC-8/MAXIM. Over a section and its CRC it gives 0.
func crc(data []byte) (sum byte) {
	for _, b := range data {
		sum ^= b
		for range 8 {
			sum = sum>>1 ^ 0x8C*(sum&1)
		}
	}
	return sum
}

func rawSize(blockType uint32) int {
	switch blockType {
	case TypeGroups:
		return 1
	case TypeDeprecated, TypeInactive:
		return 2
	default:
		return 0
	}
}

func encodeHex(id uint16, op Op, block Block) []byte {
	data := append(littleEndian.AppendUint16(nil, id), opcodes[op].hex)
	switch op {
	case OpRead, OpDelete, OpReadStored:
		data = littleEndian.AppendUint16(data, uint16(block.ID))
	case OpListCompatible:
		data = littleEndian.AppendUint16(data, uint16(block.Type))
	case OpWrite, OpCreate:
		data = append(littleEndian.AppendUint16(data, uint16(block.ID)), block.Groups)
		data = littleEndian.AppendUint16(data, uint16(block.Type))
		if size := rawSize(block.Type); size > 0 {
			number, _ := record.Last(block.Content, 1)
			data = littleEndian.AppendUint16(data, uint16(number.Bits))[:len(data)+size]
		} else {
			data = append(append(data, block.Content...), 0)
		}
	}
	return fmt.Appendf(nil, "%X\n", append(data, crc(data)))
}

// section returns a section's bytes without their CRC.
func section(digits []byte) ([]byte, Fault) {
	data, err := hex.AppendDecode(nil, digits)
	switch {
	case err != nil || len(data) < 2:
		return nil, FaultFraming
	case crc(data) != 0:
		return nil, FaultChecksum
	default:
		return data[:len(data)-1], ""
	}
}

// WrongCRC returns the CRCs of the first section of a hex answer in which they differ.
func WrongCRC(line []byte) (received, expected byte, found bool) {
	for digits := range bytes.SplitSeq(line[bytes.LastIndexByte(line, '|')+1:], []byte{','}) {
		if data, err := hex.AppendDecode(nil, digits); err == nil && len(data) >= 2 && crc(data) != 0 {
			return data[len(data)-1], crc(data[:len(data)-1]), true
		}
	}
	return 0, 0, false
}

// CutOff reports whether an unfinished hex line is the start of a success, which
// is all that the device sends before it resets.
func CutOff(request Request, partial []byte) bool {
	echo, found := bytes.CutSuffix(partial, []byte("|00"))
	return found && bytes.HasSuffix(echo, bytes.TrimSpace(request.Line))
}

func decodeHex(request Request, line []byte) (reply Reply, ok bool) {
	bar := bytes.LastIndexByte(line, '|')
	if bar < 0 {
		return reply, false
	}
	echo, sent := line[:bar], bytes.TrimSpace(request.Line)
	reply = decodeSections(request.Op, line[bar+1:])
	if !bytes.HasSuffix(echo, sent) {
		// A bad-CRC status with an unknown echo is taken as the answer only to a write,
		// because a write is repeated and so a wrong match does no harm.
		damagedWrite := reply.Status == statusBadRequestCRC && request.Op == OpWrite
		return Reply{Status: reply.Status, Fault: FaultChecksum, Garbled: true}, damagedWrite || bytes.HasPrefix(echo, sent[:messageIDDigits])
	}
	if reply.Status == statusBadRequestCRC {
		reply.Fault, reply.Garbled = FaultChecksum, true
	}
	reply.AfterJunk = len(echo) > len(sent)
	return reply, true
}

func decodeSections(op Op, text []byte) (reply Reply) {
	first := true
	for digits := range bytes.SplitSeq(text, []byte{','}) {
		data, fault := section(digits)
		if fault != "" {
			return Reply{Fault: fault}
		}
		if first {
			reply.Status, data, first = int(data[0]), data[1:], false
			if len(data) == 0 {
				continue
			}
		}
		block, ok := decodeItem(op, data)
		if !ok {
			return Reply{Fault: FaultDecode}
		}
		reply.Blocks = append(reply.Blocks, block)
	}
	return reply
}

func decodeItem(op Op, data []byte) (block Block, ok bool) {
	switch {
	case op == OpListCompatible && len(data) == 2:
		return Block{ID: uint32(littleEndian.Uint16(data))}, true
	case op == OpDiscover && len(data) == 4:
		return Block{ID: uint32(littleEndian.Uint16(data)), Type: uint32(littleEndian.Uint16(data[2:]))}, true
	case op == OpListCompatible || op == OpDiscover || len(data) < objectHeaderBytes:
		return block, false
	}
	block = Block{ID: uint32(littleEndian.Uint16(data)), Groups: data[2], Type: uint32(littleEndian.Uint16(data[3:]))}
	data = data[objectHeaderBytes:]
	if size := rawSize(block.Type); size > 0 {
		var number [2]byte
		copy(number[:], data)
		block.Content = record.AppendVarint(nil, 1, uint64(littleEndian.Uint16(number[:])))
		return block, len(data) == size
	}
	block.Content, _ = bytes.CutSuffix(data, []byte{0})
	block.Mask = strippedMask(block.Content)
	// Require the terminator, except in stored blocks, so that a read that was cut short is never written back.
	return block, len(block.Content) < len(data) || op == OpReadStored || op == OpListStored
}

func inspectHex(line []byte) (blocks []Block, intact bool) {
	echo, rest, answered := bytes.Cut(line, []byte{'|'})
	request, fault := section(echo)
	if intact = fault == "" && len(request) >= requestHeaderBytes; intact {
		if block, ok := decodeItem(OpReadStored, request[requestHeaderBytes:]); ok {
			blocks = append(blocks, block)
		}
	}
	if !answered || !intact {
		return blocks, intact
	}
	op := OpReadStored
	for _, short := range [...]Op{OpListCompatible, OpDiscover} {
		if request[2] == opcodes[short].hex {
			op = short
		}
	}
	// Require status 0: the second half of a split request can pass its CRC by chance, but is then refused.
	reply := decodeSections(op, rest)
	return append(blocks, reply.Blocks...), reply.Fault == "" && reply.Status == 0
}
