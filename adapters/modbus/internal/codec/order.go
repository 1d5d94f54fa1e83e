package codec

import "math/bits"

// Order is the order on the wire of a value's bytes, of which A is the most significant.
type Order byte

// The orders. With 64 bits, swapping the words reverses all four.
const (
	ABCD Order = iota
	CDAB
	BADC
	DCBA
)

// Orders lists every order.
var Orders = []Order{ABCD, CDAB, BADC, DCBA}

func (o Order) String() string { return [...]string{"ABCD", "CDAB", "BADC", "DCBA"}[o] }

func (o Order) place(i, count int) int {
	if o == CDAB || o == DCBA {
		return count - 1 - i
	}
	return i
}

func (o Order) swap(register uint16) uint16 {
	if o == BADC || o == DCBA {
		return bits.ReverseBytes16(register)
	}
	return register
}

// Join returns the number that up to four registers hold.
func Join(registers []uint16, order Order) (number uint64) {
	for i := range registers {
		number = number<<16 | uint64(order.swap(registers[order.place(i, len(registers))]))
	}
	return number
}

// Split is the reverse of [Join].
func Split(number uint64, count int, order Order) []uint16 {
	registers := make([]uint16, count)
	for i := range registers {
		registers[order.place(i, count)] = order.swap(uint16(number >> (16 * (count - 1 - i))))
	}
	return registers
}

// Bytes returns the text that registers hold. Of the order only the byte swap counts.
func Bytes(registers []uint16, order Order) []byte {
	text := make([]byte, 0, 2*len(registers))
	for _, register := range registers {
		register = order.swap(register)
		text = append(text, byte(register>>8), byte(register))
	}
	return text
}

// Registers is the reverse of [Bytes]. It pads with zeros.
func Registers(text []byte, count int, order Order) []uint16 {
	padded, registers := make([]byte, 2*count), make([]uint16, count)
	copy(padded, text)
	for i := range registers {
		registers[i] = order.swap(uint16(padded[2*i])<<8 | uint16(padded[2*i+1]))
	}
	return registers
}

// Signed reads the low bits of a number as two's complement.
func Signed(number uint64, width int) int64 { return int64(number<<(64-width)) >> (64 - width) }
