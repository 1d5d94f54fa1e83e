package codec

import (
	"regexp"
	"strings"
)

// Reports and responses are printed by different threads, so one can begin before
// the other has its line end.

var (
	// seam is where a message may end and the next begin.
	seam = regexp.MustCompile(`[}#]:|#`)
	// unmistakable is the start of a response that no cut JSON resembles.
	unmistakable = regexp.MustCompile(`:(?:[89A-F][0-9A-F]|[0-7]?[0-9]) [A-Z][A-Za-z /-]*\.(?: |$)|:[89A-F][0-9A-F][ /](?:.* )?[0-9A-F]{8}#$`)
)

// CutMessage splits a line that does not decode into a message without its line
// end, and the rest, which starts another. The first may be a report that is cut off.
func CutMessage(line string) (first, rest string, found bool) {
	const mostSeams = 16
	if line == "" || line[0] != '#' && line[0] != ':' {
		return "", "", false
	}
	for _, at := range seam.FindAllStringIndex(line, mostSeams) {
		first, rest = line[:at[1]-1], line[at[1]-1:]
		if m, fault := DecodeLine(first); fault == "" && len(rest) > 1 && m.isEnded() {
			return first, rest, true
		}
	}
	// Inside a string, it could be text that somebody has stored.
	if at := unmistakable.FindStringIndex(line); at != nil && line[0] == '#' {
		first, rest = line[:at[0]], line[at[0]:]
		m, fault := DecodeLine(rest)
		return first, rest, fault == "" && (m.Checksummed || strings.Count(first, `"`)%2 == 0)
	}
	return "", "", false
}

// isEnded reports whether a message is whole for certain. 12.9 could be the start of 12.95.
func (m *Message) isEnded() bool {
	const content = 0x85
	switch m.Payload.Kind {
	case KindAbsent:
		return m.Checksummed || m.Dotted && !m.Status.Legacy() && m.Status != content
	case KindNumber, KindString:
		return m.Checksummed
	default:
		return true
	}
}
