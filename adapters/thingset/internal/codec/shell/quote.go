// Package shell words requests for a Zephyr shell, and tells the shell's echo
// from the rest of what it prints.
package shell

import (
	"fmt"
	"strings"
)

const (
	// MaxLine is the size of the shell's buffer. It drops what follows, and runs the rest.
	MaxLine = 255
	// Abandon is Ctrl-C, which drops a half-typed line. A line end would run it.
	Abandon = "\x03"
	// Deselect is Alt-R, which undoes "select thingset".
	Deselect = "\x1br"
)

// Line returns what to type, without a line end, so that a command gets the
// request unchanged. The command ends in a blank, or is empty if it is selected.
func Line(command, request string) (string, error) {
	line := command + quote(request)
	if len(line) > MaxLine {
		return "", fmt.Errorf("the request would take %d characters, but a line of the device's shell holds %d; the UART connector takes longer ones", len(line), MaxLine)
	}
	return line, nil
}

// quote makes one word of a request. The shell would otherwise split it at blanks,
// consume its quotes, discard bytes above 0x7F and take control bytes for keys.
// A quoted line that is cut short does not run.
func quote(request string) string {
	needsEscape := func(r rune) bool { return r < ' ' || r > '~' || r == '\\' }
	if !strings.ContainsAny(request, ` "'`) && !strings.ContainsFunc(request, needsEscape) {
		return request
	}
	word := []byte{'\''}
	for _, c := range []byte(request) {
		switch {
		case c == '\'':
			word = append(word, '\\', c)
		case needsEscape(rune(c)):
			word = fmt.Appendf(word, `\x%02X`, c)
		default:
			word = append(word, c)
		}
	}
	return string(word) + "'"
}
