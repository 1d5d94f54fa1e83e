// Package cbox is the Spark's command protocol, in both generations, as pure
// functions on bytes. The content of blocks is the business of package schema.
package cbox

import (
	"math"

	"edgebridge/adapters/spark/internal/record"
	"edgebridge/point"
)

// Dialect is one form of the protocol. Each has all that the one before has.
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

// Block is a block as it travels, or as much of it as an operation needs.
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

// Reply is the answer to a request.
type Reply struct {
	Status int
	Blocks []Block
	// Fault, if set, says why the answer cannot be used. It then has no blocks.
	Fault point.Fault
	// Garbled means that the device may have heard something else than was sent.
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
// false if some of the line may be something else than it seems.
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
