package codec

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// Literal writes a value for a text request, in the only forms that every device
// reads correctly.
func Literal(value Value, v Version) (string, error) {
	if value.Kind == KindNull {
		return "null", nil
	}
	elements, err := value.Scalars()
	if err != nil {
		return "", err
	}
	// The request's own braces and key, and the brackets, are tokens too.
	if len(elements)+3 > maxTokens {
		return "", errTooManyTokens
	}
	texts := make([]string, len(elements))
	for i, element := range elements {
		if texts[i], err = scalarLiteral(element, v); err != nil {
			return "", err
		}
	}
	if value.Kind != KindArray {
		return texts[0], nil
	}
	return "[" + strings.Join(texts, ",") + "]", nil
}

func scalarLiteral(value Value, v Version) (string, error) {
	switch {
	case value.Kind == KindString:
		return textLiteral(value.content, v)
	case value.Kind == KindBytes:
		return textLiteral(base64.StdEncoding.EncodeToString(value.Bytes()), v)
	case value.Kind == KindNumber && !value.IsWhole():
		f, _ := value.Float()
		return floatLiteral(f)
	default:
		return string(value.AppendJSON(nil)), nil
	}
}

// floatLiteral writes no exponent, which would be misread: 1e2 is stored as 1.
func floatLiteral(f float64) (string, error) {
	text := strconv.FormatFloat(f, 'f', -1, 64)
	if len(text) > maxLegacyValueBytes {
		text = strconv.FormatFloat(f, 'f', -1, 32)
	}
	if len(text) > maxLegacyValueBytes || strings.Contains(text, "Inf") {
		return "", errors.New("the number has too many digits for the device")
	}
	return text, nil
}

func textLiteral(text string, v Version) (string, error) {
	if err := CheckText(text); err != nil {
		return "", err
	}
	if v == V02 && len(text) > maxLegacyValueBytes {
		return "", fmt.Errorf("a v0.2 device takes at most %d bytes of text", maxLegacyValueBytes)
	}
	return quote(text), nil
}

func quote(text string) string { return `"` + text + `"` }
