package codec

// Kind says what a [Value] holds.
type Kind uint8

// The kinds of value.
const (
	KindAbsent Kind = iota
	KindNull        // also NaN and infinity
	KindBool
	KindNumber
	KindString
	KindBytes
	KindArray
	KindObject
)

// Value is a payload or a part of one, in either mode. The zero Value is absent.
type Value struct {
	Kind Kind
	on   bool
	// exponent is the place of a number's last digit, if it came as decimal digits.
	exponent int8
	decimal  bool
	// A member of an object has a Key or, in binary mode, an ID.
	HasID bool
	ID    ID
	Key   string
	// content is that of a string or of bytes.
	content string
	number  number
	// Children are an array's elements or an object's members. Members are not a
	// map, because their order matters and a device may repeat a key.
	Children []Value
}

// Null returns the null value.
func Null() Value { return Value{Kind: KindNull} }

// Bool returns a bool.
func Bool(on bool) Value { return Value{Kind: KindBool, on: on} }

// Text returns a string.
func Text(text string) Value { return Value{Kind: KindString, content: text} }

// Bytes returns a copy of data as a byte string.
func Bytes(data []byte) Value { return Value{Kind: KindBytes, content: string(data)} }

// Array returns an array.
func Array(elements ...Value) Value { return Value{Kind: KindArray, Children: elements} }

// Pair returns an object with one member.
func Pair(key string, value Value) Value {
	value.Key = key
	return Value{Kind: KindObject, Children: []Value{value}}
}

// Bool reports whether the value is true.
func (n *Value) Bool() bool { return n.on }

// Text returns a string's content, and "" for any other kind.
func (n *Value) Text() string {
	if n.Kind != KindString {
		return ""
	}
	return n.content
}

// Bytes returns a copy of the content of a byte string or a string.
func (n *Value) Bytes() []byte { return []byte(n.content) }

// Member returns an object's first member with this key.
func (n *Value) Member(key string) (Value, bool) {
	for _, child := range n.Children {
		if child.Key == key {
			return child, true
		}
	}
	return Value{}, false
}

// Strings returns the strings of an array.
func (n *Value) Strings() []string {
	var all []string
	for _, child := range n.Children {
		if n.Kind == KindArray && child.Kind == KindString {
			all = append(all, child.Text())
		}
	}
	return all
}
