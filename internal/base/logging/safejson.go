package logging

import (
	"fmt"
	"io"
	"unicode"
	"unicode/utf8"
)

// SafeJSON returns a writer of JSON that escapes the characters which JSON allows
// raw but a terminal obeys: C1 controls and those that reorder text. Each write
// must end at a whole character.
func SafeJSON(w io.Writer) io.Writer { return safeJSON{w} }

type safeJSON struct{ io.Writer }

func (s safeJSON) Write(text []byte) (int, error) {
	safe := make([]byte, 0, len(text))
	for _, r := range string(text) {
		if r > '~' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	if _, err := s.Writer.Write(safe); err != nil {
		return 0, err
	}
	return len(text), nil
}
