package thingset

import (
	"errors"
	"strconv"
	"strings"
	"unicode"

	"edgebridge/point"
)

// Devices barely check what they are sent, and some overrun their memory, so
// the limits are enforced here.
const (
	// maxTokens is how many JSON tokens the device's parser has room for.
	maxTokens = 50
	// maxLegacyValueBytes is the size of v0.2's buffer for one value.
	maxLegacyValueBytes = 20
)

var errTooManyTokens = point.Errorf(point.CodeInvalidValue, "the device takes at most %d values in one request", maxTokens-3)

// checkText refuses what a device would store wrongly: it does not unescape strings.
func checkText(text string) error {
	if strings.ContainsFunc(text, func(r rune) bool { return r == '"' || r == '\\' || unicode.IsControl(r) }) {
		return errors.New("ThingSet devices cannot take text with a double quote, a backslash or a control character")
	}
	return nil
}

// requestable reports whether a name can stand in a request as it is.
func requestable(name string) bool {
	return name != "" && checkText(name) == nil && !strings.ContainsAny(name, " /")
}

// literal writes a value in the only forms that every device reads rightly.
func literal(value point.Value, v version) (string, error) {
	text := value.String()
	switch value.Type() {
	case point.TypeJSON:
		return jsonLiteral(text, v)
	case point.TypeFloat:
		// An exponent would be misread: 1e2 is stored as 1.
		number, _ := value.Float()
		if text = strconv.FormatFloat(number, 'f', -1, 64); len(text) > maxLegacyValueBytes {
			text = strconv.FormatFloat(number, 'f', -1, 32)
		}
		if len(text) > maxLegacyValueBytes || strings.Contains(text, "Inf") {
			return "", point.Errorf(point.CodeInvalidValue, "the number has too many digits for the device")
		}
	case point.TypeString, point.TypeBytes:
		if err := checkText(text); err != nil {
			return "", point.Errorf(point.CodeInvalidValue, "%v", err)
		}
		if v == v02 && len(text) > maxLegacyValueBytes {
			return "", point.Errorf(point.CodeInvalidValue, "a v0.2 device takes at most %d bytes of text", maxLegacyValueBytes)
		}
		return quote(text), nil
	default:
	}
	return text, nil
}

func jsonLiteral(text string, v version) (string, error) {
	parsed, ok := parsePayload(text)
	elements := []node{parsed}
	if parsed.kind == kindArray {
		elements = parsed.children
	}
	// The request's own braces and key, and the brackets, are tokens too.
	if len(elements)+3 > maxTokens {
		return "", errTooManyTokens
	}
	texts := make([]string, len(elements))
	for i, element := range elements {
		value := element.value()
		if !ok || value.IsNull() || value.Type() == point.TypeJSON {
			return "", point.Errorf(point.CodeInvalidValue, "the device takes only numbers, strings and bools, alone or in a flat array")
		}
		var err error
		if texts[i], err = literal(value, v); err != nil {
			return "", err
		}
	}
	if parsed.kind != kindArray {
		return texts[0], nil
	}
	return "[" + strings.Join(texts, ",") + "]", nil
}

// checkShape refuses an array whose elements are not like those the item holds,
// which the device would store as zeros or cut to whole numbers.
func checkShape(value point.Value, element point.Type) error {
	parsed, _ := parsePayload(value.String())
	if parsed.kind != kindArray {
		return point.Errorf(point.CodeInvalidValue, "expected an array")
	}
	for _, child := range parsed.children {
		given := child.value().Type()
		if element != "" && given != element && (given != point.TypeInt || element != point.TypeFloat) {
			return point.Errorf(point.CodeInvalidValue, "expected an array of %s values", element)
		}
	}
	return nil
}
