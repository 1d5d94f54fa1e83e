package codec

import (
	"encoding/base64"
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"
)

// AppendJSON appends the value as valid, compact JSON. Bytes become base64, an
// absent value null, and the id of a member without a key becomes its key.
func (n *Value) AppendJSON(dst []byte) []byte {
	switch n.Kind {
	case KindBool:
		return strconv.AppendBool(dst, n.on)
	case KindNumber:
		return n.number.appendJSON(dst)
	case KindString:
		return appendQuoted(dst, n.content)
	case KindBytes:
		return append(base64.StdEncoding.AppendEncode(append(dst, '"'), n.Bytes()), '"')
	case KindArray:
		return append(n.appendChildren(append(dst, '[')), ']')
	case KindObject:
		return append(n.appendChildren(append(dst, '{')), '}')
	default:
		return append(dst, "null"...)
	}
}

func (n *Value) appendChildren(dst []byte) []byte {
	for i, child := range n.Children {
		if i > 0 {
			dst = append(dst, ',')
		}
		if child.HasID && child.Key == "" {
			child.Key = strconv.Itoa(int(child.ID))
		}
		if n.Kind == KindObject {
			dst = append(appendQuoted(dst, child.Key), ':')
		}
		dst = child.AppendJSON(dst)
	}
	return dst
}

func (n number) appendJSON(dst []byte) []byte {
	width := 64
	switch n.form {
	case formNone:
		return append(dst, "null"...)
	case formInt:
		return strconv.AppendInt(dst, int64(n.bits), 10)
	case formUint:
		return strconv.AppendUint(dst, n.bits, 10)
	case formFloat32:
		width = 32
	case formFloat64:
	}
	f, format := math.Float64frombits(n.bits), byte('f')
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		format = 'e'
	}
	return strconv.AppendFloat(dst, f, format, -1, width)
}

// appendQuoted spells a string as points do, so that text is published the same
// alone and in an array; encoding/json escapes other characters. Invalid UTF-8
// becomes U+FFFD.
func appendQuoted(dst []byte, text string) []byte {
	dst = append(dst, '"')
	for _, r := range text {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r == '\n':
			dst = append(dst, `\n`...)
		case r < ' ' || r == 0x7f:
			dst = fmt.Appendf(dst, `\u%04x`, r)
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}
