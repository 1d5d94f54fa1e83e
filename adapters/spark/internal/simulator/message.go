package simulator

import (
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
)

// message is a protobuf message as the records of each field.
type message map[protowire.Number][]byte

func parseMessage(data []byte) (m message, ok bool) {
	m = message{}
	for len(data) > 0 {
		number, _, size := protowire.ConsumeField(data)
		if size < 0 {
			return message{}, false
		}
		m[number], data = append(m[number], data[:size]...), data[size:]
	}
	return m, true
}

func (m message) encode() (data []byte) {
	for _, number := range slices.Sorted(maps.Keys(m)) {
		data = append(data, m[number]...)
	}
	return data
}

// each returns a field's values, without their keys.
func (m message) each(number protowire.Number) (values [][]byte) {
	for data := m[number]; len(data) > 0; {
		_, _, key := protowire.ConsumeTag(data)
		_, _, size := protowire.ConsumeField(data)
		values, data = append(values, data[key:size]), data[size:]
	}
	return values
}

func (m message) first(number protowire.Number) []byte { return append(m.each(number), nil)[0] }

func (m message) number(number protowire.Number) uint64 {
	value, _ := protowire.ConsumeVarint(m.first(number))
	return value
}

func (m message) bytes(number protowire.Number) []byte {
	value, _ := protowire.ConsumeBytes(m.first(number))
	return value
}

func (m message) inner(number protowire.Number) message {
	inner, _ := parseMessage(m.bytes(number))
	return inner
}

// packed returns a packed list of field numbers.
func (m message) packed(number protowire.Number) (numbers []protowire.Number) {
	for data := m.bytes(number); len(data) > 0; {
		value, size := protowire.ConsumeVarint(data)
		if size < 0 {
			break
		}
		numbers, data = append(numbers, protowire.Number(value)), data[size:]
	}
	return numbers
}

const fixedPoint = 4096

func (m message) fixed(number protowire.Number) float64 {
	return float64(protowire.DecodeZigZag(m.number(number))) / fixedPoint
}

func (m message) setNumber(number protowire.Number, value uint64) message {
	if delete(m, number); value != 0 {
		m[number] = protowire.AppendVarint(protowire.AppendTag(nil, number, protowire.VarintType), value)
	}
	return m
}

func (m message) setFixed(number protowire.Number, value float64) message {
	return m.setNumber(number, protowire.EncodeZigZag(int64(math.Round(value*fixedPoint))))
}

func (m message) setBytes(number protowire.Number, value []byte) message {
	if delete(m, number); len(value) > 0 {
		m.addBytes(number, value)
	}
	return m
}

func (m message) setText(number protowire.Number, value string) message {
	return m.setBytes(number, []byte(value))
}

func (m message) addBytes(number protowire.Number, value []byte) {
	m[number] = protowire.AppendBytes(protowire.AppendTag(m[number], number, protowire.BytesType), value)
}

// patch copies the field at path from another message.
func (m message) patch(from message, path []protowire.Number) {
	switch {
	case len(path) == 0 || !path[0].IsValid():
	case len(path) == 1:
		m[path[0]] = from[path[0]]
	default:
		inner := m.inner(path[0])
		inner.patch(from.inner(path[0]), path[1:])
		m.setBytes(path[0], inner.encode())
	}
}
