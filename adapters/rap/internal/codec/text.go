package codec

import (
	"strings"
	"unicode/utf8"
)

// cutCount splits "len,text". counted means that it has this form, and fits that the length is right.
func cutCount(response string) (text string, counted, fits bool) {
	head, text, hasComma := strings.Cut(response, ",")
	length, isHex := ParseHex(head)
	switch {
	case !isHex || !hasComma && length != 0:
		return response, false, false
	case uint64(len(text)) == length+1 && strings.HasPrefix(text, " "):
		return text[1:], true, true
	default:
		return text, true, uint64(len(text)) == length
	}
}

// CountedText reads a counted string. A wrong count is ignored, because the CRC has shown the text to be intact.
func CountedText(response string) string {
	text, _, _ := cutCount(response)
	return asUTF8(text)
}

// BareText reads text that may or may not have a count. A lone "0" stays: a function may return it.
func BareText(response string) string {
	if text, _, fits := cutCount(response); fits && strings.Contains(response, ",") {
		return asUTF8(text)
	}
	return asUTF8(response)
}

// DisplayText reads a message, title or prompt. Unlike [BareText] it takes a lone "0"
// for the count of an empty text.
func DisplayText(response string) string {
	if response == "0" {
		return ""
	}
	return BareText(response)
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

// JoinCounted joins the parts of a text, with one count for the whole or one for each part.
func JoinCounted(parts []string) string {
	if whole, _, fits := cutCount(strings.Join(parts, "")); fits {
		return asUTF8(whole)
	}
	var text strings.Builder
	for _, part := range parts {
		text.WriteString(CountedText(part))
	}
	return text.String()
}

// JoinLines reads each part of a reply with [BareText], and puts it on a line of its own.
func JoinLines(parts []string) string {
	lines := make([]string, len(parts))
	for i, part := range parts {
		lines[i] = BareText(part)
	}
	return strings.Join(lines, "\n")
}
