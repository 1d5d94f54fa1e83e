// Package codec turns the Spark's messages into bytes and back, in both
// generations of the protocol. It does no I/O and knows nothing of points.
//
// A [Stream] splits incoming bytes into lines and annotations. The annotation
// that [ParseHandshake] reads gives the [Dialect], which encodes each [Request]
// and decodes its [Reply]. A block's content stays protobuf bytes: package record
// edits them, and package schema gives them meaning.
//
// The firmware updater has a protocol of its own: see [UpdaterStream] and [Packet].
package codec

import (
	"math"

	"edgebridge/adapters/spark/internal/codec/record"
)

// Dialect is one form of the protocol. Later ones have more features, so they can be compared.
type Dialect uint8

// The dialects, oldest first.
const (
	Hex         Dialect = iota
	NoMasks             // protobuf builds that were never released
	FlatMasks           // a patch names top-level fields
	NestedMasks         // a patch names paths
	Named               // blocks have names and 32-bit ids
)

// DialectOf returns the dialect of firmware with this protocol date.
func DialectOf(date string) (d Dialect) {
	for _, start := range [...]string{"2022-03-01", "2022-06-21", "2024-02-02", "2024-05-08"} {
		if date >= start {
			d++
		}
	}
	return d
}

func (d Dialect) String() string {
	return [...]string{"hex", "protobuf-unmasked", "protobuf-flat", "protobuf-nested", "protobuf-named"}[d]
}

// MaxID is the highest block id. A request with a higher one gets no answer.
func (d Dialect) MaxID() uint32 {
	if d == Named {
		return math.MaxUint32
	}
	return math.MaxUint16
}

// Op is what a request asks for, whatever its number in a dialect.
type Op uint8

// The operations.
const (
	OpHello Op = iota
	OpRead
	OpList
	OpWrite
	OpCreate
	OpDelete
	OpReadStored
	OpListStored
	OpListCompatible
	OpDiscover
	OpClear
	OpClearWiFi
	OpReboot
	OpFactoryReset
	OpUpdateFirmware
	OpListNames
	OpRename
)

const noOpcode = 0xFF

var opcodes = [...]struct{ hex, protobuf byte }{
	OpHello: {0, 1}, OpRead: {1, 10}, OpList: {5, 11}, OpWrite: {2, 12}, OpCreate: {3, 13}, OpDelete: {4, 14},
	OpReadStored: {6, 20}, OpListStored: {7, 21}, OpListCompatible: {11, noOpcode}, OpDiscover: {12, 15},
	OpClear: {8, 31}, OpClearWiFi: {noOpcode, 32}, OpReboot: {9, 30}, OpFactoryReset: {10, 33},
	OpUpdateFirmware: {100, 40}, OpListNames: {noOpcode, 51}, OpRename: {noOpcode, 52},
}

// Block is a block in a request or an answer. An operation uses only the fields that it needs.
type Block struct {
	ID, Type uint32
	// Groups exist only in hex.
	Groups byte
	Name   string
	// Content is a protobuf message.
	Content []byte
	// Mask hides the absent values in an answer, and makes a write a patch.
	Mask record.Mask
}

// Request is a request that has been encoded.
type Request struct {
	ID uint16
	Op Op
	// Line is what to send, with its newline.
	Line []byte
}

// Fault is the way in which an answer is damaged. It is empty for an intact one.
type Fault string

// The faults.
const (
	FaultFraming  Fault = "framing"  // a hex section is too short, or is not hex digits
	FaultChecksum Fault = "checksum" // a CRC is wrong, or the echo differs from the request
	FaultDecode   Fault = "decode"   // the bytes are not the expected message
)

// Reply is the answer to a request.
type Reply struct {
	Status int
	Blocks []Block
	// Fault, if set, says why the answer cannot be used. It then has no blocks.
	Fault Fault
	// Garbled means that the device may have received other bytes than were sent.
	Garbled bool
	// AfterJunk means that the line began with something that had to be skipped.
	AfterJunk bool
}

// Encode returns the request with this message id, which must not be 0.
func (d Dialect) Encode(id uint16, op Op, block Block) Request {
	if d == Hex {
		return Request{id, op, encodeHex(id, op, block)}
	}
	return Request{id, op, d.encodeProtobuf(id, op, block)}
}

// Decode reads a line as the answer to a request. ok is false if it is not that.
func (d Dialect) Decode(request Request, line []byte) (reply Reply, ok bool) {
	if d == Hex {
		return decodeHex(request, line)
	}
	return d.decodeProtobuf(request, line)
}

// Inspect returns the blocks in a request or an answer of any dialect. intact is
// false if part of the line is damaged, so that it may hold blocks that were not found.
func Inspect(line []byte) (blocks []Block, intact bool) {
	if blocks, intact = inspectHex(line); intact {
		return blocks, true
	}
	all, reply := Named.parseChunks(line)
	return append(blocks, all.blocks...), reply.Fault == "" && !reply.AfterJunk
}

// strippedMask reads the list of absent values that firmware without masks puts in field 99.
func strippedMask(content []byte) record.Mask {
	const strippedFields = 99
	numbers, _ := record.Numbers(content, strippedFields, varint)
	return record.Mask{Mode: record.MaskExcept, Paths: flatPaths(numbers)}
}
