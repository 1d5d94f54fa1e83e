package thingset

import (
	"errors"
	"strconv"
	"strings"
	"unicode"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// Devices barely check what they are sent, and some overrun their memory, so
// the limits are enforced here.
const (
	// maxTokens is how many JSON tokens the device's parser has room for.
	maxTokens = 50
	// maxLegacyValueBytes is the size of v0.2's buffer for one value.
	maxLegacyValueBytes = 20
	maxShellWords       = 10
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
		return jsonLiteral(value, v)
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
			return "", wire.Invalid(err)
		}
		if v == v02 && len(text) > maxLegacyValueBytes {
			return "", point.Errorf(point.CodeInvalidValue, "a v0.2 device takes at most %d bytes of text", maxLegacyValueBytes)
		}
		return quote(text), nil
	default:
	}
	return text, nil
}

// flatElements returns the elements of a json value, or the one scalar that it is.
func flatElements(value point.Value) (values []point.Value, isArray bool, err error) {
	parsed, ok := parsePayload(value.String())
	elements := []node{parsed}
	if isArray = ok && parsed.kind == kindArray; isArray {
		elements = parsed.children
	}
	for _, element := range elements {
		if !ok || element.scalar.IsNull() {
			return nil, false, point.Errorf(point.CodeInvalidValue, "the device takes only numbers, strings and bools, alone or in a flat array")
		}
		values = append(values, element.scalar)
	}
	return values, isArray, nil
}

func jsonLiteral(value point.Value, v version) (string, error) {
	elements, isArray, err := flatElements(value)
	if err != nil {
		return "", err
	}
	// The request's own braces and key, and the brackets, are tokens too.
	if len(elements)+3 > maxTokens {
		return "", errTooManyTokens
	}
	texts := make([]string, len(elements))
	for i, element := range elements {
		if texts[i], err = literal(element, v); err != nil {
			return "", err
		}
	}
	if !isArray {
		return texts[0], nil
	}
	return "[" + strings.Join(texts, ",") + "]", nil
}

// checkLine refuses a request that is too much as a whole, though each of its values fits.
func checkLine(line string, forShell bool) error {
	_, text, _ := strings.Cut(line, " ")
	if payload, _ := parsePayload(text); payload.tokens() > maxTokens {
		return errTooManyTokens
	}
	// A shell splits the line into words, and the command joins them with one blank.
	if forShell && (strings.Contains(line, "  ") || strings.Count(line, " ") >= maxShellWords) {
		return point.Errorf(point.CodeInvalidValue, "the device's shell takes at most %d words, with single blanks between them", maxShellWords)
	}
	return nil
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
