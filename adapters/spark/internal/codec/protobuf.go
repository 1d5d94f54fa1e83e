package codec

import (
	"bytes"
	"encoding/base64"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"edgebridge/adapters/spark/internal/codec/record"
)

const varint = protowire.VarintType

// The fields of a request and of a response.
const (
	fieldMessageID = 1
	fieldOpcode    = 2
	fieldStatus    = 2
	fieldPayload   = 3
)

// The fields of a payload, and of one of its nested masks.
const (
	fieldBlockID    = 1
	fieldBlockType  = 2
	fieldName       = 3
	fieldContent    = 4
	fieldFlatMask   = 5
	fieldMaskMode   = 6
	fieldNestedMask = 7
	fieldMaskPath   = 2
)

func (d Dialect) encodeProtobuf(id uint16, op Op, block Block) []byte {
	request := record.AppendVarint(nil, fieldMessageID, uint64(id))
	request = record.AppendVarint(request, fieldOpcode, uint64(opcodes[op].protobuf))
	if payload := d.encodePayload(block); len(payload) > 0 {
		request = record.AppendBytes(request, fieldPayload, payload)
	}
	return append(base64.StdEncoding.AppendEncode(nil, request), '\n')
}

func (d Dialect) encodePayload(block Block) []byte {
	payload := record.AppendVarint(nil, fieldBlockID, uint64(block.ID))
	payload = record.AppendVarint(payload, fieldBlockType, uint64(block.Type))
	if block.Name != "" && d == Named {
		payload = record.AppendBytes(payload, fieldName, []byte(block.Name))
	}
	if len(block.Content) > 0 {
		payload = record.AppendBytes(payload, fieldContent, base64.StdEncoding.AppendEncode(nil, block.Content))
	}
	if d == FlatMasks && len(block.Mask.Paths) > 0 {
		var topLevel record.Path
		for _, path := range block.Mask.Paths {
			topLevel = append(topLevel, path[0])
		}
		payload = record.AppendBytes(payload, fieldFlatMask, pack(topLevel))
	}
	payload = record.AppendVarint(payload, fieldMaskMode, uint64(block.Mask.Mode))
	if d >= NestedMasks {
		for _, path := range block.Mask.Paths {
			payload = record.AppendBytes(payload, fieldNestedMask, record.AppendBytes(nil, fieldMaskPath, pack(path)))
		}
	}
	return payload
}

func pack(numbers record.Path) (packed []byte) {
	for _, number := range numbers {
		packed = protowire.AppendVarint(packed, uint64(number))
	}
	return packed
}

// response is what one or more chunks hold.
type response struct {
	id, status uint64
	blocks     []Block
}

func (d Dialect) decodeProtobuf(request Request, line []byte) (Reply, bool) {
	all, reply := d.parseChunks(line)
	if reply.Fault == "" {
		reply.Status, reply.Blocks = int(min(all.status, math.MaxInt32)), all.blocks
	}
	return reply, all.id == uint64(request.ID)
}

// parseChunks works from the end, where the message id is, because junk that had
// no newline of its own is at the start.
func (d Dialect) parseChunks(line []byte) (all response, condition Reply) {
	for more := true; more && !condition.AfterJunk; {
		comma := bytes.LastIndexByte(line, ',')
		text := line[comma+1:]
		line, more = line[:max(comma, 0)], comma >= 0
		chunk, ok := d.parseChunk(text)
		if !ok {
			chunk, condition.AfterJunk = d.parseChunkAfterJunk(text)
			if !condition.AfterJunk {
				condition.Fault = FaultDecode
				break
			}
		}
		if all.id != 0 && chunk.id != 0 { // an earlier answer that lost its newline
			condition.AfterJunk = true
			break
		}
		all.id, all.status = max(all.id, chunk.id), max(all.status, chunk.status)
		slices.Reverse(chunk.blocks)
		all.blocks = append(all.blocks, chunk.blocks...)
	}
	slices.Reverse(all.blocks)
	return all, condition
}

func (d Dialect) parseChunkAfterJunk(text []byte) (response, bool) {
	const quantum, mostTries = 4, 32
	start := len(bytes.TrimRight(text, "="))
	for start > 0 && isBase64(text[start-1]) {
		start--
	}
	start += (len(text) - start) % quantum
	for end := min(start+mostTries*quantum, len(text)); start < end; start += quantum {
		if chunk, ok := d.parseChunk(text[start:]); ok {
			return chunk, true
		}
	}
	return response{}, false
}

func isBase64(c byte) bool {
	return 'A' <= c && c <= 'Z' || 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '+' || c == '/'
}

func (d Dialect) parseChunk(text []byte) (chunk response, ok bool) {
	message, err := base64.StdEncoding.AppendDecode(nil, text)
	// Check the first key, because there is no checksum to tell a chunk from junk.
	const idKey, payloadKey = fieldMessageID << 3, fieldPayload<<3 | byte(protowire.BytesType)
	if err != nil || len(message) == 0 || message[0] != idKey && message[0] != payloadKey || !record.Valid(message) {
		return chunk, false
	}
	for r := range record.All(message) {
		switch {
		case r.Number == fieldMessageID && r.Type == varint:
			chunk.id = r.Bits
		case r.Number == fieldStatus && r.Type == varint:
			chunk.status = r.Bits
		case r.Number == fieldPayload && r.Type == protowire.BytesType:
			block, ok := d.parsePayload(r.Data)
			if !ok {
				return chunk, false
			}
			chunk.blocks = append(chunk.blocks, block)
		case r.Number <= fieldPayload:
			return chunk, false
		}
	}
	return chunk, true
}

func (d Dialect) parsePayload(payload []byte) (block Block, ok bool) {
	flat, ok := record.Numbers(payload, fieldFlatMask, varint)
	block.Mask.Paths, ok = flatPaths(flat), ok && record.Valid(payload)
	for r := range record.All(payload) {
		switch r.Number {
		case fieldBlockID:
			block.ID, ok = uint32(r.Bits), ok && r.Bits <= math.MaxUint32
		case fieldBlockType:
			block.Type, ok = uint32(r.Bits), ok && r.Bits <= math.MaxUint32
		case fieldName:
			block.Name = string(r.Data)
		case fieldContent:
			content, err := base64.StdEncoding.AppendDecode(nil, r.Data)
			block.Content, ok = content, ok && err == nil && r.Type == protowire.BytesType
		case fieldMaskMode:
			block.Mask.Mode, ok = record.MaskMode(r.Bits), ok && r.Bits <= uint64(record.MaskExcept)
		case fieldNestedMask:
			numbers, valid := record.Numbers(r.Data, fieldMaskPath, varint)
			if path := nestedPath(numbers); len(path) > 0 {
				block.Mask.Paths = append(block.Mask.Paths, path)
			}
			ok = ok && valid
		}
	}
	if d == NoMasks {
		block.Mask = strippedMask(block.Content)
	}
	return block, ok
}

func flatPaths(numbers []uint64) (paths []record.Path) {
	for _, number := range numbers {
		paths = append(paths, record.Path{protowire.Number(number)})
	}
	return paths
}

// nestedPath drops the zeros with which a path may be padded.
func nestedPath(numbers []uint64) (path record.Path) {
	for _, number := range numbers {
		if number == 0 {
			break
		}
		path = append(path, protowire.Number(number))
	}
	return path
}
