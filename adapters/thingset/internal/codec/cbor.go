package codec

import (
	"encoding/binary"
	"errors"
	"io"
	"math"
	"sync"

	"github.com/fxamacker/cbor/v2"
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
	// ErrCut means that more bytes could complete the message.
	ErrCut     = errors.New("the message is cut off")
	errNotCBOR = errors.New("the message is not CBOR as ThingSet uses it")
)

var cborChecker = sync.OnceValue(func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxNestedLevels: maxDepth, MaxArrayElements: MaxMessageBytes, MaxMapPairs: MaxMessageBytes / 2}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
})

// unread lets the library check and measure an item without building it.
type unread struct{}

func (*unread) UnmarshalCBOR([]byte) error { return nil }

// firstItem decodes the item at the start of data. The library checks its form,
// depth and size. The values are built here, because a Go map would lose the order
// of members, repeated keys and the width of floats.
func firstItem(data []byte) (item Value, rest []byte, err error) {
	rest, err = cborChecker().UnmarshalFirst(data, &unread{})
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return Value{}, nil, ErrCut
	}
	reader := cborReader{data}
	if err != nil || !reader.read(&item) {
		return Value{}, nil, errNotCBOR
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

func (r *cborReader) read(n *Value) bool {
	first, argument := r.head()
	indefinite := first&^majorMask == argumentIndefinite
	switch major := first & majorMask; {
	case major == majorUnsigned:
		*n = Uint(argument)
	case major == majorNegative && argument <= math.MaxInt64:
		*n = Int(-1 - int64(argument))
	case major == majorBytes && !indefinite:
		*n = Bytes(r.take(int(argument)))
	case major == majorText && !indefinite:
		*n = Text(string(r.take(int(argument))))
	case major == majorArray || major == majorMap:
		return r.collection(n, major == majorMap, int(argument), indefinite)
	case major == majorTag && argument == tagDecimalFraction:
		return r.decimalFraction(n)
	case major == majorTag && r.rest[0]&majorMask != majorTag:
		return r.read(n) // other tags are ignored, so a time is read as its number
	case major == majorSimple:
		return n.setSimple(first, argument)
	default:
		return false
	}
	return true
}

func (r *cborReader) collection(n *Value, isMap bool, count int, indefinite bool) bool {
	if *n = (Value{Kind: KindArray, Children: make([]Value, 0, count)}); isMap {
		n.Kind = KindObject
	}
	for indefinite && r.rest[0] != cborBreak || !indefinite && len(n.Children) < count {
		n.Children = append(n.Children, Value{})
		if child := &n.Children[len(n.Children)-1]; isMap && !r.pair(child) || !isMap && !r.read(child) {
			return false
		}
	}
	if indefinite {
		r.take(1)
	}
	return true
}

// pair reads the key into member and then the value over it, to avoid an allocation.
func (r *cborReader) pair(member *Value) bool {
	if !r.read(member) {
		return false
	}
	key := member.Text()
	id, hasID := member.AsID()
	ok := (hasID || member.Kind == KindString) && r.read(member)
	member.Key, member.ID, member.HasID = key, id, hasID
	return ok
}

func (r *cborReader) decimalFraction(n *Value) bool {
	if !r.read(n) || n.Kind != KindArray || len(n.Children) != 2 {
		return false
	}
	exponent, mantissa := n.Children[0], n.Children[1]
	n.Children = nil
	return exponent.IsWhole() && mantissa.IsWhole() && n.setNumber(string(mantissa.AppendJSON(nil))+"e"+string(exponent.AppendJSON(nil)))
}

func (n *Value) setSimple(first byte, bits uint64) bool {
	switch first {
	case cborFalse, cborTrue:
		*n = Bool(first == cborTrue)
	case cborNull, cborUndefined:
		*n = Null()
	case cborFloat16:
		var widened float32
		if cbor.Unmarshal(binary.BigEndian.AppendUint16([]byte{first}, uint16(bits)), &widened) != nil {
			return false
		}
		*n = floatValue(float64(widened), formFloat32)
	case cborFloat32:
		*n = floatValue(float64(math.Float32frombits(uint32(bits))), formFloat32)
	case cborFloat64:
		*n = Float(math.Float64frombits(bits))
	default:
		return false
	}
	return true
}

// DecodeItems decodes a sequence of CBOR items, such as a request after its code.
func DecodeItems(data []byte) (items []Value, whole bool) {
	for len(data) > 0 {
		item, rest, err := firstItem(data)
		if err != nil {
			return nil, false
		}
		items, data = append(items, item), rest
	}
	return items, true
}
