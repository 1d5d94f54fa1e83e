package thingset

import (
	"math"
	"strconv"
	"strings"

	"edgebridge/point"
)

type nodeKind uint8

const (
	kindAbsent nodeKind = iota
	kindNull            // also NaN and infinity
	kindBool
	kindNumber
	kindString
	kindArray
	kindObject
)

// node is a payload or a part of one. Numbers stay text, which keeps 64-bit
// integers exact and shows how many decimals the device prints. Members stay in
// order, because a device may repeat a key.
type node struct {
	kind     nodeKind
	key      string // in an object
	text     string // of a bool, number or string
	children []node
}

func (n node) member(key string) (node, bool) {
	for _, child := range n.children {
		if child.key == key {
			return child, true
		}
	}
	return node{}, false
}

// strings returns the strings of an array.
func (n node) strings() []string {
	var all []string
	for _, child := range n.children {
		if n.kind == kindArray && child.kind == kindString {
			all = append(all, child.text)
		}
	}
	return all
}

func (n node) looksWhole() bool { return n.kind == kindNumber && !strings.ContainsAny(n.text, ".eE") }

// step is the value of a number's last digit: 0.01 for 14.20, 0.001 for 1234e-3.
// For an array it is that of the first number.
func (n node) step() float64 {
	if n.kind != kindNumber {
		for _, child := range n.children {
			if child.kind == kindNumber {
				return child.step()
			}
		}
		return 0
	}
	digits, exponentText, _ := strings.Cut(strings.ToLower(n.text), "e")
	_, decimals, _ := strings.Cut(digits, ".")
	exponent, _ := strconv.Atoi(exponentText)
	return math.Pow10(min(max(exponent-len(decimals), -30), 30))
}

func (n node) value() point.Value {
	switch n.kind {
	case kindBool:
		return point.Bool(n.text == "true")
	case kindString:
		return point.String(n.text)
	case kindNumber:
		return n.number()
	case kindArray, kindObject:
		return point.JSON(n.appendJSON(nil))
	default:
		return point.Null()
	}
}

func (n node) number() point.Value {
	if n.looksWhole() {
		if signed, err := strconv.ParseInt(n.text, 10, 64); err == nil {
			return point.Int(signed)
		}
		if unsigned, err := strconv.ParseUint(n.text, 10, 64); err == nil {
			return point.Uint(unsigned)
		}
	}
	number, _ := strconv.ParseFloat(n.text, 64) // out of range gives infinity, and so null
	return point.Float(number)
}

func (n node) appendJSON(dst []byte) []byte {
	if n.kind != kindArray && n.kind != kindObject {
		return n.value().AppendJSON(dst)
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
		if n.kind == kindObject {
			dst = append(point.String(child.key).AppendJSON(dst), ':')
		}
		dst = child.appendJSON(dst)
	}
	return append(dst, brackets[1])
}
