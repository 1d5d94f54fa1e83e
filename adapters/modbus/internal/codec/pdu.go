// Package codec turns Modbus requests into bytes, and bytes into replies.
package codec

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// Table is one of the four address spaces. Its value is the function that reads it.
type Table byte

// The tables.
const (
	Coils    Table = 1
	Discrete Table = 2
	Holding  Table = 3
	Input    Table = 4
)

// TableNames are the tables as the configuration spells them, from [Coils] on.
var TableNames = []string{"coil", "discrete", "holding", "input"}

func (t Table) String() string { return TableNames[t-Coils] }

// HoldsBits reports whether the table's items are bits rather than registers.
func (t Table) HoldsBits() bool { return t == Coils || t == Discrete }

// Writable reports whether any function writes the table.
func (t Table) Writable() bool { return t == Coils || t == Holding }

// The functions that write.
const (
	WriteCoil      = 5
	WriteRegister  = 6
	WriteCoils     = 15
	WriteRegisters = 16
)

// The most that one request can carry.
const (
	MaxReadRegisters  = 125
	MaxReadBits       = 2000
	MaxWriteRegisters = 123
)

const exceptionFlag = 0x80

// Span is a run of addresses in one table.
type Span struct {
	Table          Table
	Address, Count int
}

// End returns the first address after the span.
func (s Span) End() int { return s.Address + s.Count }

// Contains reports whether all of other lies in the span.
func (s Span) Contains(other Span) bool {
	return s.Table == other.Table && s.Address <= other.Address && other.End() <= s.End()
}

// Overlaps reports whether the spans have an address in common.
func (s Span) Overlaps(other Span) bool {
	return s.Table == other.Table && s.Address < other.End() && other.Address < s.End()
}

// Union returns the shortest span that contains both, which are of one table.
func (s Span) Union(other Span) Span {
	first := min(s.Address, other.Address)
	return Span{s.Table, first, max(s.End(), other.End()) - first}
}

// Cut returns the items of part from those of the span.
func (s Span) Cut(items []uint16, part Span) []uint16 {
	return items[part.Address-s.Address : part.End()-s.Address]
}

func (s Span) String() string {
	if s.Count == 1 {
		return fmt.Sprintf("%s %d", s.Table, s.Address)
	}
	return fmt.Sprintf("%s %d-%d", s.Table, s.Address, s.End()-1)
}

// Request is one request, without its unit. It can be compared with ==.
type Request struct {
	Function byte
	Span
	data string // of a write, as on the wire
}

// Read returns the request that reads a span.
func Read(span Span) Request { return Request{Function: byte(span.Table), Span: span} }

// Write returns the request that writes items, which are registers or, for coils, 0
// and 1. Functions 5 and 6 take one item.
func Write(function byte, address int, items []uint16) Request {
	table, data := Holding, []byte(nil)
	switch function {
	case WriteCoil:
		table, data = Coils, []byte{0xFF * byte(items[0]&1), 0}
	case WriteCoils:
		table, data = Coils, make([]byte, (len(items)+7)/8)
		for i, item := range items {
			data[i/8] |= byte(item&1) << (i % 8)
		}
	default:
		data = Bytes(items, ABCD)
	}
	return Request{function, Span{table, address, len(items)}, string(data)}
}

// IsRead reports whether the request changes nothing.
func (r Request) IsRead() bool { return r.Function <= byte(Input) }

func (r Request) String() string {
	return fmt.Sprintf("function %d for %s (as numbered on the wire)", r.Function, r.Span)
}

// PDU returns the function code and its data.
func (r Request) PDU() []byte {
	pdu := binary.BigEndian.AppendUint16(append(make([]byte, 0, 6+len(r.data)), r.Function), uint16(r.Address))
	if r.Function != WriteCoil && r.Function != WriteRegister {
		pdu = binary.BigEndian.AppendUint16(pdu, uint16(r.Count))
	}
	if r.Function == WriteCoils || r.Function == WriteRegisters {
		pdu = append(pdu, byte(len(r.data)))
	}
	return append(pdu, r.data...)
}

const writeReplyBytes = 5

// ReplyBytes returns the length of the PDU that grants the request.
func (r Request) ReplyBytes() int {
	switch {
	case !r.IsRead():
		return writeReplyBytes
	case r.Table.HoldsBits():
		return 2 + (r.Count+7)/8
	default:
		return 2 + 2*r.Count
	}
}

// Resembles reports whether a reply to one request could pass for one to the other.
func (r Request) Resembles(other Request) bool {
	return r.Function == other.Function && r.ReplyBytes() == other.ReplyBytes()
}

// MayBegin reports whether a reply to the request can begin with these two bytes.
func (r Request) MayBegin(function, second byte) bool {
	return function == r.Function|exceptionFlag || function == r.Function && (!r.IsRead() || int(second) == r.ReplyBytes()-2)
}

// Fits reports whether a PDU is a reply to the request, as far as that shows.
func (r Request) Fits(pdu []byte) bool {
	switch {
	case len(pdu) < 2 || !r.MayBegin(pdu[0], pdu[1]):
		return false
	case IsException(pdu):
		return len(pdu) == 2
	case r.IsRead():
		return len(pdu) == r.ReplyBytes()
	default:
		return bytes.Equal(pdu, r.PDU()[:writeReplyBytes])
	}
}

// Items returns what a PDU that fits a read and grants it holds: registers, or 0 and 1.
func (r Request) Items(pdu []byte) []uint16 {
	items, data := make([]uint16, r.Count), pdu[2:]
	for i := range items {
		if r.Table.HoldsBits() {
			items[i] = uint16(data[i/8] >> (i % 8) & 1)
		} else {
			items[i] = binary.BigEndian.Uint16(data[2*i:])
		}
	}
	return items
}

// IsException reports whether a PDU is a refusal. Its second byte is then an [Exception].
func IsException(pdu []byte) bool { return pdu[0]&exceptionFlag != 0 }

// Exception is a unit's reason for a refusal.
type Exception byte

// The exceptions.
const (
	IllegalFunction Exception = 0x01
	IllegalAddress  Exception = 0x02
	IllegalValue    Exception = 0x03
	DeviceFailure   Exception = 0x04
	Acknowledge     Exception = 0x05
	Busy            Exception = 0x06
	NoPath          Exception = 0x0A
	TargetSilent    Exception = 0x0B
)

var exceptionTexts = map[Exception]string{
	IllegalFunction: "the function is not supported", IllegalAddress: "an address does not exist",
	IllegalValue: "the count or value is not allowed", DeviceFailure: "the unit failed or declined",
	Acknowledge: "accepted, but not yet done", Busy: "the unit is busy",
	NoPath: "the gateway has no path to the unit", TargetSilent: "the gateway got no answer from the unit",
}

// FromGateway reports whether a gateway sends the exception for a unit that is silent.
func (e Exception) FromGateway() bool { return e == NoPath || e == TargetSilent }

func (e Exception) String() string {
	if text, known := exceptionTexts[e]; known {
		return fmt.Sprintf("exception %02X, %s", byte(e), text)
	}
	return fmt.Sprintf("exception %02X", byte(e))
}
