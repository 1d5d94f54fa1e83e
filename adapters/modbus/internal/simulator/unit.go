// Package simulator is Modbus units and the lines to them, written without the adapter's codec.
package simulator

import (
	"encoding/binary"
	"math"
	"slices"
	"sync"
)

// The tables, numbered as the functions that read them.
const (
	Coils = 1 + iota
	Discrete
	Holding
	Input
)

// Exceptions.
const (
	NoFunction = 1
	NoAddress  = 2
	BadValue   = 3
	Failure    = 4
	Busy       = 6
	NoAnswer   = 0x0B
	// Silence is not sent: the request gets no reply.
	Silence = 0xFF
)

// Request is a request as a unit understands it.
type Request struct {
	Unit, Function, Table, Address, Count int
	// Values are those of a write.
	Values []uint16
}

// Covers reports whether the request includes an address.
func (r Request) Covers(table, address int) bool {
	return r.Table == table && r.Address <= address && address < r.Address+r.Count
}

type cell struct{ table, address int }

// Unit is one server. An address exists once it has been given a value.
type Unit struct {
	// Before, if set, sees each request first, and may return an exception or Silence.
	// After sees each write that has been made, and may still refuse it.
	Before, After func(Request) (exception byte)

	mu     sync.Mutex
	cells  map[cell]uint16
	writes int
}

// Put gives consecutive addresses values.
func (u *Unit) Put(table, address int, values ...uint16) *Unit {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.cells == nil {
		u.cells = map[cell]uint16{}
	}
	for i, value := range values {
		u.cells[cell{table, address + i}] = value
	}
	return u
}

// PutLong puts 32 bits, high word first.
func (u *Unit) PutLong(table, address int, value uint32) *Unit {
	return u.Put(table, address, uint16(value>>16), uint16(value))
}

// PutFloat puts a float, high word first.
func (u *Unit) PutFloat(table, address int, value float64) *Unit {
	return u.PutLong(table, address, math.Float32bits(float32(value)))
}

// PutText puts two characters in each register.
func (u *Unit) PutText(table, address, registers int, text string) *Unit {
	padded := append([]byte(text), make([]byte, 2*registers)...)
	for i := range registers {
		u.Put(table, address+i, binary.BigEndian.Uint16(padded[2*i:]))
	}
	return u
}

// Remove makes an address cease to exist.
func (u *Unit) Remove(table, address int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.cells, cell{table, address})
}

// Get returns consecutive values, or none if an address does not exist.
func (u *Unit) Get(table, address, count int) []uint16 {
	u.mu.Lock()
	defer u.mu.Unlock()
	values := make([]uint16, count)
	for i := range values {
		var exists bool
		if values[i], exists = u.cells[cell{table, address + i}]; !exists {
			return nil
		}
	}
	return values
}

// Writes returns how many writes have been carried out.
func (u *Unit) Writes() int {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.writes
}

// parse reads a PDU whose length suits its function.
func parse(unit byte, pdu []byte) (r Request, exception byte) {
	r = Request{Unit: int(unit), Function: int(pdu[0]), Table: int(pdu[0])}
	most := map[byte]int{1: 2000, 2: 2000, 3: 125, 4: 125, 5: 1, 6: 1, 15: 1968, 16: 123}[pdu[0]]
	if most == 0 {
		return r, NoFunction
	} else if len(pdu) < 5 {
		return r, BadValue
	}
	word := binary.BigEndian.Uint16(pdu[3:])
	r.Address, r.Count = int(binary.BigEndian.Uint16(pdu[1:])), int(word)
	switch data := pdu[min(6, len(pdu)):]; r.Function {
	case 5:
		if r.Table, r.Count, r.Values = Coils, 1, []uint16{word >> 15}; word != 0 && word != 0xFF00 {
			return r, BadValue
		}
	case 6:
		r.Table, r.Count, r.Values = Holding, 1, []uint16{word}
	case 15:
		if r.Table = Coils; len(data) != (r.Count+7)/8 {
			return r, BadValue
		}
		for i := range r.Count {
			r.Values = append(r.Values, uint16(data[i>>3])>>(i&7)&1)
		}
	case 16:
		if r.Table = Holding; len(data) != 2*r.Count {
			return r, BadValue
		}
		for pair := range slices.Chunk(data, 2) {
			r.Values = append(r.Values, binary.BigEndian.Uint16(pair))
		}
	}
	if r.Count < 1 || r.Count > most {
		return r, BadValue
	}
	return r, 0
}

// answer returns the PDU of the reply, or nil.
func (u *Unit) answer(unit byte, pdu []byte) []byte {
	r, exception := parse(unit, pdu)
	if exception == 0 && u.Before != nil {
		exception = u.Before(r)
	}
	var values []uint16
	if exception == 0 {
		if values = u.Get(r.Table, r.Address, r.Count); values == nil {
			exception = NoAddress
		}
	}
	if exception == 0 && r.Values != nil {
		u.Put(r.Table, r.Address, r.Values...)
		u.mu.Lock()
		u.writes++
		u.mu.Unlock()
		if u.After != nil {
			exception = u.After(r)
		}
	}
	switch {
	case exception == Silence:
		return nil
	case exception != 0:
		return []byte{pdu[0] | 0x80, exception}
	case r.Values != nil:
		return slices.Clone(pdu[:5])
	}
	reply := []byte{pdu[0], 0}
	for i, value := range values {
		if r.Table >= Holding {
			reply = binary.BigEndian.AppendUint16(reply, value)
			continue
		} else if i&7 == 0 {
			reply = append(reply, 0)
		}
		reply[len(reply)-1] |= byte(value) << (i & 7)
	}
	reply[1] = byte(len(reply) - 2)
	return reply
}
