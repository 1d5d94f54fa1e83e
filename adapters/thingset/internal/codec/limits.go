package codec

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"unicode"
)

// Devices barely check what they are sent, and some overrun their memory, so
// the limits are enforced here.
const (
	// maxRequestBytes is the smallest default buffer of any version.
	maxRequestBytes = 499
	// maxTokens is how many JSON tokens the device's parser has room for.
	maxTokens = 50
	// maxLegacyValueBytes is the size of v0.2's buffer for one value.
	maxLegacyValueBytes = 20
)

var (
	errRequestTooLong = fmt.Errorf("the request would be longer than the %d bytes that the device takes", maxRequestBytes)
	errNotFlat        = errors.New("the device takes only numbers, strings and bools, alone or in a flat array")
	errTooManyTokens  = fmt.Errorf("the device takes at most %d values in one request", maxTokens-3)
)

// CheckText refuses what a device would store wrongly: it does not unescape strings.
func CheckText(text string) error {
	if strings.ContainsFunc(text, func(r rune) bool { return r == '"' || r == '\\' || unicode.IsControl(r) }) {
		return errors.New("ThingSet devices cannot take text with a double quote, a backslash or a control character")
	}
	return nil
}

// Requestable reports whether a name can stand in a request as it is.
func Requestable(name string) bool {
	return name != "" && CheckText(name) == nil && !strings.ContainsAny(name, " /")
}

// checkTokens refuses a request that has too many tokens, though each of its values fits.
func checkTokens(line string) error {
	_, text, _ := strings.Cut(line, " ")
	if payload, _ := ParseJSON(text); payload.tokens() > maxTokens {
		return errTooManyTokens
	}
	return nil
}

// tokens counts as a device's JSON parser does: each array, object, key and value.
func (n *Value) tokens() int {
	count := 1
	for _, child := range n.Children {
		if count += child.tokens(); n.Kind == KindObject {
			count++
		}
	}
	return count
}

// Scalars returns the elements of a flat array, or the one number, string or bool
// that the value is. Devices take nothing else.
func (n *Value) Scalars() ([]Value, error) {
	elements := []Value{*n}
	if n.Kind == KindArray {
		elements = n.Children
	}
	for _, element := range elements {
		if _, isNumber := element.Float(); !isNumber && element.Kind != KindBool && element.Kind != KindString && element.Kind != KindBytes {
			return nil, errNotFlat
		}
	}
	return elements, nil
}

// CheckBinary refuses a value that must not be sent in binary mode. Text is held
// to the rules of text mode, because the device would print it unescaped to a
// client on another interface.
func CheckBinary(value Value) error {
	elements, err := value.Scalars()
	if err != nil {
		return err
	}
	for _, element := range elements {
		if f, _ := element.Float(); math.Abs(f) > math.MaxFloat32 {
			return errors.New("the number is too large for the device's 32-bit floats")
		} else if err := CheckText(element.Text()); err != nil {
			return err
		}
	}
	return nil
}
