package thingset

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"

	"github.com/fxamacker/cbor/v2"

	"edgebridge/point"
)

// CBOR's major types, in place in the first byte of an item.
const (
	majorUnsigned byte = iota << 5
	majorNegative
	majorBytes
	majorText
	majorArray
	majorMap
	majorTag
	majorSimple

	majorMask = majorSimple
)

const (
	cborFalse, cborTrue, cborNull, cborUndefined = 0xf4, 0xf5, 0xf6, 0xf7
	cborFloat16, cborFloat32, cborFloat64        = 0xf9, 0xfa, 0xfb
	cborBreak                                    = 0xff

	// The low bits of a first byte say that one byte of argument follows, or none is known.
	argumentOfOneByte, argumentIndefinite = 24, 31

	tagDecimalFraction = 4
)

var (
	errCut     = errors.New("the message is cut off")
	errNotCBOR = errors.New("the message is not CBOR as ThingSet uses it")
)

var cborChecker = sync.OnceValue(func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxNestedLevels: maxDepth, MaxArrayElements: maxMessageBytes, MaxMapPairs: maxMessageBytes / 2}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
})

// unread lets the library check and measure an item without building it.
type unread struct{}

func (*unread) UnmarshalCBOR([]byte) error { return nil }

// firstItem decodes the item at the start of data. The library checks its form,
// depth and size. The nodes are built here, because a Go map would lose the order
// of members, repeated keys and the width of floats.
func firstItem(data []byte) (item node, rest []byte, err error) {
	rest, err = cborChecker().UnmarshalFirst(data, &unread{})
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return node{}, nil, errCut
	}
	reader := cborReader{data}
	if err != nil || !reader.read(&item) {
		return node{}, nil, errNotCBOR
	}
	return item, rest, nil
}

// cborReader walks an item that is known to be well formed.
type cborReader struct {
	rest []byte
}

func (r *cborReader) take(count int) []byte {
	taken := r.rest[:count]
	r.rest = r.rest[count:]
	return taken
}

func (r *cborReader) head() (first byte, argument uint64) {
	first = r.take(1)[0]
	short := first &^ majorMask
	if short < argumentOfOneByte || short == argumentIndefinite {
		return first, uint64(short)
	}
	for _, b := range r.take(1 << (short - argumentOfOneByte)) {
		argument = argument<<8 | uint64(b)
	}
	return first, argument
}

func (r *cborReader) read(n *node) bool {
	first, argument := r.head()
	indefinite := first&^majorMask == argumentIndefinite
	switch major := first & majorMask; {
	case major == majorUnsigned:
		*n = wholeNode(point.Uint(argument))
	case major == majorNegative && argument <= math.MaxInt64:
		*n = wholeNode(point.Int(-1 - int64(argument)))
	case major == majorBytes && !indefinite:
		*n = node{kind: kindBytes, scalar: point.Bytes(r.take(int(argument)))}
	case major == majorText && !indefinite:
		*n = textNode(string(r.take(int(argument))))
	case major == majorArray || major == majorMap:
		return r.collection(n, major == majorMap, int(argument), indefinite)
	case major == majorTag && argument == tagDecimalFraction:
		return r.decimalFraction(n)
	case major == majorTag && r.rest[0]&majorMask != majorTag:
		return r.read(n) // a time, say, is still its number
	case major == majorSimple:
		return n.setSimple(first, argument)
	default:
		return false
	}
	return true
}

func (r *cborReader) collection(n *node, isMap bool, count int, indefinite bool) bool {
	if *n = (node{kind: kindArray, children: make([]node, 0, count)}); isMap {
		n.kind = kindObject
	}
	for indefinite && r.rest[0] != cborBreak || !indefinite && len(n.children) < count {
		n.children = append(n.children, node{})
		if child := &n.children[len(n.children)-1]; isMap && !r.pair(child) || !isMap && !r.read(child) {
			return false
		}
	}
	if indefinite {
		r.take(1)
	}
	return true
}

// pair reads the key into the member's own place, which spares an allocation.
func (r *cborReader) pair(member *node) bool {
	if !r.read(member) {
		return false
	}
	key := member.text()
	id, hasID := member.asID()
	ok := (hasID || member.kind == kindString) && r.read(member)
	member.key, member.id, member.hasID = key, id, hasID
	return ok
}

func (r *cborReader) decimalFraction(n *node) bool {
	if !r.read(n) || n.kind != kindArray || len(n.children) != 2 {
		return false
	}
	exponent, mantissa := n.children[0], n.children[1]
	n.children = nil
	return exponent.looksWhole() && mantissa.looksWhole() && n.setNumber(mantissa.scalar.String()+"e"+exponent.scalar.String())
}

func (n *node) setSimple(first byte, bits uint64) bool {
	var number point.Value
	switch first {
	case cborFalse, cborTrue:
		*n = boolNode(first == cborTrue)
		return true
	case cborNull, cborUndefined:
	case cborFloat16:
		var widened float32
		if cbor.Unmarshal(binary.BigEndian.AppendUint16([]byte{first}, uint16(bits)), &widened) != nil {
			return false
		}
		number = point.Float32(widened)
	case cborFloat32:
		number = point.Float32(math.Float32frombits(uint32(bits)))
	case cborFloat64:
		number = point.Float(math.Float64frombits(bits))
	default:
		return false
	}
	if *n = (node{kind: kindNumber, scalar: number}); number.IsNull() {
		n.kind = kindNull
	}
	return true
}
