package rap

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// cutCount splits "len,text". counted means that it has this form, and fits that the length is right.
func cutCount(response string) (text string, counted, fits bool) {
	head, text, hasComma := strings.Cut(response, ",")
	length, isHex := parseHex(head)
	switch {
	case !isHex || !hasComma && length != 0:
		return response, false, false
	case uint64(len(text)) == length+1 && strings.HasPrefix(text, " "):
		return text[1:], true, true
	default:
		return text, true, uint64(len(text)) == length
	}
}

// countedText reads a counted string. The CRC has vouched for the text, so a wrong count is forgiven.
func countedText(response string) string {
	text, _, _ := cutCount(response)
	return asUTF8(text)
}

// bareText reads text that may or may not have a count. A lone "0" stays: a function may return it.
func bareText(response string) string {
	if text, _, fits := cutCount(response); fits && strings.Contains(response, ",") {
		return asUTF8(text)
	}
	return asUTF8(response)
}

// prose is bareText where "0" can only be the count of an empty text.
func prose(response string) string {
	if response == "0" {
		return ""
	}
	return bareText(response)
}

// asUTF8 takes other bytes for Latin-1, which loses none and suits a degree sign.
func asUTF8(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	runes := make([]rune, len(text))
	for i := range runes {
		runes[i] = rune(text[i])
	}
	return string(runes)
}

// oneLine makes a device's text fit for a label or the name of a state.
func oneLine(text string) string {
	return strings.Join(strings.FieldsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }), " ")
}
