package codec

import "slices"

// MaxLineBytes is far above a list of all that fits in a Spark's memory.
const MaxLineBytes = 256 << 10

const maxNesting = 8

// Stream splits what a Spark sends into annotations and lines, in bounded memory.
// The slices that it passes on are valid only during the call.
type Stream struct {
	// Annotation gets the text between < and >, as soon as it is closed.
	Annotation func(text []byte)
	// Line gets each line that is not empty, without its annotations and its end.
	// An annotation that was never closed stays in it, with its <, because an
	// answer may follow it.
	Line func(line []byte)
	// TooLong is called once for each line that passes MaxLineBytes.
	TooLong func()

	line     []byte
	open     []int // where each unclosed < is in line
	skipping bool
}

// Feed takes the next bytes.
func (s *Stream) Feed(data []byte) {
	for _, c := range data {
		switch {
		case c == '\n':
			if len(s.line) > 0 {
				s.Line(s.line)
			}
			s.line, s.open, s.skipping = s.line[:0], s.open[:0], false
		case s.skipping || c == '\r':
		case c == '>' && len(s.open) > 0:
			start := s.open[len(s.open)-1]
			text := s.line[start+1:]
			s.line, s.open = s.line[:start], s.open[:len(s.open)-1]
			s.Annotation(text)
		case len(s.line) == MaxLineBytes:
			s.line, s.open, s.skipping = nil, nil, true
			s.TooLong()
		case c == '<':
			if len(s.open) == maxNesting {
				s.open = slices.Delete(s.open, 0, 1)
			}
			s.open = append(s.open, len(s.line))
			fallthrough
		default:
			s.line = append(s.line, c)
		}
	}
}

// Partial returns the line so far.
func (s *Stream) Partial() []byte { return s.line }
