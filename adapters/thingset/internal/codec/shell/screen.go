package shell

import (
	"bytes"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
)

const (
	// eraseBelow takes a half-typed line off the screen. A report or a line of the
	// log follows, and then the prompt and the half-typed line again.
	eraseBelow = "\x1b[J"
	// maxUnfinished is well above a row of the screen with its colours.
	maxUnfinished = 1024
)

// Screen follows the echo of one line at a time. The shell breaks the echo at the
// edge of the screen, and reports and the log interrupt it anywhere.
type Screen struct {
	// Prompt is the shell's prompt, without colours.
	Prompt string

	typed string
	echo  echo
	// complete means that all of typed has been shown, so that a response may follow.
	complete   bool
	unfinished []byte
}

// echo is the state of the line after the latest prompt.
type echo struct {
	// shown counts the characters that have been echoed.
	shown int
	// garbled means that something else stands among them.
	garbled bool
}

// Expect starts to look for the echo of a line. With "", all counts as output.
func (s *Screen) Expect(line string) { s.typed, s.echo, s.complete = line, echo{}, line == "" }

// Row takes a received line without its end, and returns the part that is neither
// prompt nor echo. It returns none of a garbled echo, which could hold a password
// or look like a response.
func (s *Screen) Row(row string) (output string, garbled bool) {
	if at := strings.LastIndex(row, eraseBelow); at >= 0 {
		s.echo = echo{}
		return codec.WithoutEscapes(row[at:]), false
	}
	var echoed string
	s.echo, echoed, output = s.match(row)
	if output != "" && !s.complete {
		// The start of a log line may equal what was to be echoed next.
		overlap := 0
		for ; !isUnasked(echoed[len(echoed)-overlap:] + output); overlap++ {
			if overlap == min(len(echoed), len("W: ")) {
				s.echo.garbled = true
				return "", true
			}
		}
		s.echo.shown -= overlap
		output = echoed[len(echoed)-overlap:] + output
	}
	s.complete = s.complete || s.echo == echo{shown: len(s.typed)}
	return output, false
}

// Received takes all received bytes, after [Screen.Row] has had the lines that they end.
func (s *Screen) Received(data []byte) {
	if end := bytes.LastIndexByte(data, '\n'); end >= 0 {
		s.unfinished, data = s.unfinished[:0], data[end+1:]
	}
	s.unfinished = append(s.unfinished, data[:min(len(data), maxUnfinished-len(s.unfinished))]...)
}

// Shown returns how many characters of the line the shell is known to hold, with
// nothing else among or after them.
func (s *Screen) Shown() int {
	row := strings.TrimSuffix(string(s.unfinished), "\r")
	if state, _, rest := s.match(row); rest == "" && !state.garbled && !strings.Contains(row, eraseBelow) {
		return state.shown
	}
	return 0
}

// match splits a row, after any prompt, into what continues the echo and the rest.
func (s *Screen) match(row string) (state echo, echoed, rest string) {
	state, text := s.echo, codec.WithoutEscapes(row)
	isTyped := state.shown > 0 && strings.HasPrefix(s.typed[state.shown:], s.Prompt) && text == row
	if after, found := strings.CutPrefix(text, s.Prompt); found && s.Prompt != "" && !isTyped {
		state, text = echo{}, after
	}
	same := 0
	for expected := s.typed[state.shown:]; same < min(len(text), len(expected)) && text[same] == expected[same]; {
		same++
	}
	state.shown += same
	return state, text[:same], text[same:]
}

// isUnasked reports whether the text is something that a device prints by itself.
func isUnasked(text string) bool {
	m, fault := codec.DecodeLine(text)
	return codec.IsConsoleLine(text) || fault == "" && !m.IsResponse && m.Payload.Kind == codec.KindObject
}
