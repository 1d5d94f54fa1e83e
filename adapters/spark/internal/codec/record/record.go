// Package record reads and edits protobuf messages as bytes, without a schema,
// so that whatever is not edited stays exactly as it was.
package record

import (
	"iter"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// Record is one occurrence of a field in a message.
type Record struct {
	Number protowire.Number
	Type   protowire.Type
	// Bits is the value of a varint or fixed64, and Data that of a length-delimited field.
	Bits uint64
	Data []byte
	// Raw is the whole record, with its key.
	Raw []byte
}

func first(message []byte) (r Record, ok bool) {
	number, wireType, keySize := protowire.ConsumeTag(message)
	if keySize < 0 {
		return r, false
	}
	size, value := -1, message[keySize:]
	switch wireType {
	case protowire.VarintType:
		r.Bits, size = protowire.ConsumeVarint(value)
	case protowire.Fixed64Type:
		r.Bits, size = protowire.ConsumeFixed64(value)
	case protowire.Fixed32Type:
		_, size = protowire.ConsumeFixed32(value)
	case protowire.BytesType:
		r.Data, size = protowire.ConsumeBytes(value)
	}
	if size < 0 {
		return r, false
	}
	r.Number, r.Type, r.Raw = number, wireType, message[:keySize+size]
	return r, true
}

// All yields a message's records, up to the first that is malformed.
func All(message []byte) iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for r, ok := first(message); ok && yield(r); r, ok = first(message) {
			message = message[len(r.Raw):]
		}
	}
}

// Valid reports whether the message is whole records and nothing else.
func Valid(message []byte) bool {
	size := 0
	for r := range All(message) {
		size += len(r.Raw)
	}
	return size == len(message)
}

// Last returns the occurrence of a field that counts.
func Last(message []byte, number protowire.Number) (last Record, found bool) {
	for r := range All(message) {
		if r.Number == number {
			last, found = r, true
		}
	}
	return last, found
}

// Inner returns the message in a field, merged if the field repeats. It is empty
// if the field is missing; ok is false if the field holds something else.
func Inner(message []byte, number protowire.Number) (inner []byte, ok bool) {
	for r := range All(message) {
		switch {
		case r.Number != number:
		case r.Type != protowire.BytesType || !Valid(r.Data):
			return nil, false
		case len(inner) == 0:
			inner = r.Data
		default:
			inner = slices.Concat(inner, r.Data)
		}
	}
	return inner, true
}

// Numbers returns a list of varints or fixed64s, whether packed or repeated.
func Numbers(message []byte, number protowire.Number, element protowire.Type) (numbers []uint64, ok bool) {
	consume := protowire.ConsumeVarint
	if element == protowire.Fixed64Type {
		consume = protowire.ConsumeFixed64
	}
	for r := range All(message) {
		switch {
		case r.Number != number:
		case r.Type == element:
			numbers = append(numbers, r.Bits)
		case r.Type != protowire.BytesType:
			return nil, false
		default:
			for packed := r.Data; len(packed) > 0; {
				bits, size := consume(packed)
				if size < 0 {
					return nil, false
				}
				numbers, packed = append(numbers, bits), packed[size:]
			}
		}
	}
	return numbers, true
}

// AppendVarint appends a varint field, unless it is zero.
func AppendVarint(message []byte, number protowire.Number, bits uint64) []byte {
	if bits == 0 {
		return message
	}
	return protowire.AppendVarint(protowire.AppendTag(message, number, protowire.VarintType), bits)
}

// AppendBytes appends a length-delimited field, even an empty one.
func AppendBytes(message []byte, number protowire.Number, data []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(message, number, protowire.BytesType), data)
}

// Only returns the records of one field.
func Only(message []byte, number protowire.Number) (records []byte) {
	for r := range All(message) {
		if r.Number == number {
			records = append(records, r.Raw...)
		}
	}
	return records
}

// Replace returns a copy of the message in which records take the place of the
// field at path. ok is false if the message, or one on the path, is malformed.
func Replace(message []byte, path Path, records []byte) (edited []byte, ok bool) {
	if !Valid(message) {
		return nil, false
	}
	if len(path) > 1 {
		inner, isMessage := Inner(message, path[0])
		if inner, ok = Replace(inner, path[1:], records); !isMessage || !ok {
			return nil, false
		}
		records = AppendBytes(nil, path[0], inner)
	}
	for r := range All(message) {
		if r.Number >= path[0] {
			edited, records = append(edited, records...), nil
		}
		if r.Number != path[0] {
			edited = append(edited, r.Raw...)
		}
	}
	return append(edited, records...), true
}
