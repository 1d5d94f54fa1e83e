package thingset

import (
	"math"
	"strconv"

	"edgebridge/point"
)

type nodeKind uint8

const (
	kindAbsent nodeKind = iota
	kindNull            // also NaN and infinity
	kindBool
	kindNumber
	kindString
	kindBytes
	kindArray
	kindObject
)

// node is a payload or a part of one, in either mode. Members stay in order,
// because a device may repeat a key.
type node struct {
	kind nodeKind
	// exponent is the place of a number's last digit, if it came as decimal digits.
	exponent int8
	decimal  bool
	// A member of an object has a key or, in binary mode, an id.
	hasID    bool
	id       objectID
	key      string
	scalar   point.Value
	children []node
}

func textNode(text string) node { return node{kind: kindString, scalar: point.String(text)} }
func boolNode(on bool) node     { return node{kind: kindBool, scalar: point.Bool(on)} }
func arrayNode(elements ...node) node {
	return node{kind: kindArray, children: elements}
}

func wholeNode(number point.Value) node { return node{kind: kindNumber, decimal: true, scalar: number} }

// pairNode is an object with one member.
func pairNode(key string, value node) node {
	value.key = key
	return node{kind: kindObject, children: []node{value}}
}

// text returns a string's content, and "" for any other kind.
func (n *node) text() string {
	if n.kind != kindString {
		return ""
	}
	return n.scalar.String()
}

func (n *node) member(key string) (node, bool) {
	for _, child := range n.children {
		if child.key == key {
			return child, true
		}
	}
	return node{}, false
}

// strings returns the strings of an array.
func (n *node) strings() []string {
	var all []string
	for _, child := range n.children {
		if n.kind == kindArray && child.kind == kindString {
			all = append(all, child.text())
		}
	}
	return all
}

func (n *node) looksWhole() bool { return n.scalar.Type() == point.TypeInt }

// step is the value of a number's last digit: 0.01 for 14.20, 0.001 for 1234e-3,
// and 0 for a binary float. For an array it is that of the first number.
func (n *node) step() float64 {
	if n.decimal {
		return math.Pow10(int(n.exponent))
	}
	for _, child := range n.children {
		if child.kind == kindNumber {
			return child.step()
		}
	}
	return 0
}

func (n *node) value() point.Value {
	if n.kind < kindArray {
		return n.scalar
	}
	return point.JSON(n.appendJSON(nil))
}

// tokens counts as a device's JSON parser does: each array, object, key and value.
func (n *node) tokens() int {
	count := 1
	for _, child := range n.children {
		if count += child.tokens(); n.kind == kindObject {
			count++
		}
	}
	return count
}

func (n *node) appendJSON(dst []byte) []byte {
	if n.kind < kindArray {
		return n.scalar.AppendJSON(dst)
	}
	brackets := "[]"
	if n.kind == kindObject {
		brackets = "{}"
	}
	dst = append(dst, brackets[0])
	for i, child := range n.children {
		if i > 0 {
			dst = append(dst, ',')
		}
		if child.hasID && child.key == "" {
			child.key = strconv.Itoa(int(child.id))
		}
		if n.kind == kindObject {
			dst = append(point.String(child.key).AppendJSON(dst), ':')
		}
		dst = child.appendJSON(dst)
	}
	return append(dst, brackets[1])
}
