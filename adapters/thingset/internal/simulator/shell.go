package simulator

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"edgebridge/internal/sim"
)

// ShellSetup is how a Zephyr shell was built, and how its last user left it.
type ShellSetup struct {
	// Prompt is Zephyr's green "uart:~$ " if it is empty.
	Prompt string
	// NoEcho also turns off the keys that abandon a line and end a selection.
	NoEcho bool
	// Selected means that somebody has typed "select thingset".
	Selected bool
	// Typed is on the line, without its end.
	Typed string
	// OnKey, if set, sees the line and each key for it. It returns the keys that
	// arrive in its place, and what the log prints meanwhile.
	OnKey func(line string, key byte) (keys, log string)
}

const (
	ringBytes     = 64
	lineBytes     = 255
	screenColumns = 80
	commandWords  = 10
	// shellWakeUp is how long the shell's thread, of the lowest priority, takes to look at the ring.
	shellWakeUp = 2 * time.Millisecond
)

// shell is the console in front of a v0.6 device. Its state outlasts a connection.
type shell struct {
	ShellSetup
	device   *Modern
	previous byte
}

// InShell returns the device behind a Zephyr shell.
func (s *Modern) InShell(setup ShellSetup) sim.Device {
	setup.Prompt = cmp.Or(setup.Prompt, "\x1b[1;32muart:~$ \x1b[m")
	console := &shell{ShellSetup: setup, device: s}
	device := s.device(handler{}, "")
	device.Serve = console.serve
	return device
}

func (s *shell) serve(ctx context.Context, conn io.ReadWriteCloser) {
	out := s.device.startSending(ctx, conn, s.report)
	defer out.stop()
	ring := make(chan byte, ringBytes)
	var lost atomic.Int64
	out.workers.Go(func() {
		for first := range ring {
			<-time.After(shellWakeUp)
			keys := []byte{first}
			for len(ring) > 0 {
				keys = append(keys, <-ring)
			}
			out.send(func() string {
				return strings.Repeat("W: RX ring buffer full.\r\n", int(lost.Swap(0))) + s.pressAll(keys)
			})
		}
	})
	defer close(ring)
	for buffer := make([]byte, bufferBytes); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		for _, key := range buffer[:n] {
			select {
			case ring <- key:
			default:
				lost.Add(1)
			}
		}
	}
}

func (s *shell) pressAll(keys []byte) string {
	var shown strings.Builder
	for _, key := range keys {
		arriving, log := string([]byte{key}), ""
		if s.OnKey != nil {
			arriving, log = s.OnKey(s.Typed, key)
		}
		shown.WriteString(log)
		for _, key := range []byte(arriving) {
			shown.WriteString(s.press(key))
			s.previous = key
		}
	}
	return shown.String()
}

// press handles one key and returns what the screen shows of it.
func (s *shell) press(key byte) string {
	switch {
	case s.previous == 0x1b:
		if key != 'r' || s.NoEcho || !s.Selected {
			return ""
		}
		s.Selected = false
		return s.above("\x1b[1;33mRestored default root commands\r\n\x1b[m")
	case key == '\n' && s.previous == '\r':
		return ""
	case key == '\r' || key == '\n':
		return s.endLine() + s.run() + s.Prompt
	case key == 0x03 && !s.NoEcho:
		end := s.endLine()
		s.Typed = ""
		return end + s.Prompt
	case (key == 0x08 || key == 0x7f) && s.Typed != "" && !s.NoEcho:
		s.Typed = s.Typed[:len(s.Typed)-1]
		return "\b \b"
	case key < ' ' || key >= 0x7f || len(s.Typed) >= lineBytes:
		return ""
	}
	s.Typed += string(key)
	return s.echo(len(s.Typed) - 1)
}

var colours = regexp.MustCompile("\x1b\\[[0-9;]*m")

// column is where the cursor stands after so many typed characters.
func (s *shell) column(typed int) int {
	return (len(colours.ReplaceAllString(s.Prompt, "")) + typed) % screenColumns
}

// echo shows the line from this character on, broken at the edge of the screen.
func (s *shell) echo(from int) string {
	var shown strings.Builder
	for i := from; i < len(s.Typed) && !s.NoEcho; i++ {
		if shown.WriteByte(s.Typed[i]); s.column(i+1) == 0 {
			shown.WriteString("\r\n")
		}
	}
	return shown.String()
}

func (s *shell) endLine() string {
	if s.column(len(s.Typed)) == 0 && !s.NoEcho {
		return ""
	}
	return "\r\n"
}

// above prints text in place of the line that is being typed, and that line again below it.
func (s *shell) above(text string) string {
	return fmt.Sprintf("\x1b[%dD\x1b[J", s.column(len(s.Typed))) + text + s.Prompt + s.echo(0)
}

func (s *shell) report() (string, time.Duration) {
	line, period := s.device.reportLine()
	if line == "" {
		return "", period
	}
	return s.above(line + "\r\n"), period
}

func (s *shell) run() string {
	complain := func(text string) string { return "\x1b[1;31m" + text + "\r\n\x1b[m" }
	words, closed := splitWords(s.Typed)
	s.Typed = ""
	switch {
	case !closed:
		return complain("not terminated: '")
	case len(words) == 0:
		return ""
	case s.Selected:
	case slices.Equal(words, []string{"select", "thingset"}):
		s.Selected = true
		return ""
	case words[0] != "thingset":
		return complain(words[0] + ": command not found")
	default:
		words = words[1:]
	}
	if len(words) > commandWords {
		return complain("thingset: wrong parameter count")
	}
	response := s.device.process(strings.Join(words, " "))
	if s.device.restarted() {
		s.Selected = false
		return bootBanner + "\r\n\r\n"
	} else if response == "" {
		return ""
	}
	return response + "\r\n"
}

// splitWords splits a line at blanks and takes its quotes and escapes away.
func splitWords(line string) (words []string, closed bool) {
	var word []byte
	var quote byte
	for i := 0; i < len(line); i++ {
		c, after := line[i], line[i+1:]
		switch {
		case c == '\\' && after != "" && (quote == 0 || after[0] == quote):
			word = append(word, after[0])
			i++
		case c == '\\' && len(after) >= 3 && after[0] == 'x':
			code, _ := strconv.ParseUint(after[1:3], 16, 8)
			word = append(word, byte(code))
			i += 3
		case quote == 0 && (c == '\'' || c == '"'):
			quote = c
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && c == ' ':
			words, word = append(words, string(word)), nil
		default:
			word = append(word, c)
		}
	}
	return slices.DeleteFunc(append(words, string(word)), func(word string) bool { return word == "" }), quote == 0
}
