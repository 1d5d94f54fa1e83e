// Package terminal prints devices' text, tables and progress for people.
package terminal

import (
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"golang.org/x/term"

	"edgebridge/point"
)

// Printable keeps text from a device from moving the cursor or changing the terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// ProgressBar redraws one line on a terminal, and writes nothing anywhere else.
type ProgressBar struct {
	terminal *os.File
	shown    bool
}

// NewProgressBar returns a bar that is drawn on out.
func NewProgressBar(out io.Writer) *ProgressBar {
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return &ProgressBar{terminal: file}
	}
	return &ProgressBar{}
}

// Show draws the bar.
func (b *ProgressBar) Show(done, total int64, doing string) {
	if b.terminal == nil {
		return
	}
	const width = 24
	share := min(max(float64(done)/float64(max(total, 1)), 0), 1)
	filled := int(share * width)
	line := []rune(fmt.Sprintf("[%s%s] %3.0f%% %s", strings.Repeat("#", filled), strings.Repeat("-", width-filled), 100*share, Printable(doing)))
	if columns, _, err := term.GetSize(int(b.terminal.Fd())); err == nil && columns > 0 && len(line) >= columns {
		line = line[:columns-1]
	}
	fmt.Fprint(b.terminal, "\r\x1b[K", string(line))
	b.shown = true
}

// Clear takes the bar off the screen.
func (b *ProgressBar) Clear() {
	if b.shown {
		fmt.Fprint(b.terminal, "\r\x1b[K")
		b.shown = false
	}
}

// PrintPoints prints a table of points. values holds their readings as text, by path.
func PrintPoints(out io.Writer, points []point.Point, values map[string]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "POINT\tVALUE\tTYPE\tLABEL")
	for _, p := range points {
		kind := string(p.Type)
		if p.Kind != point.KindState {
			kind = strings.TrimSpace(kind + " " + string(p.Kind))
		} else if p.Writable {
			kind += ", writable"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", Printable(p.Path), Printable(WithUnit(Shorten(values[p.Path]), p.Unit)), kind, Printable(p.Label))
	}
	return table.Flush()
}

// Shorten cuts a value to the width of a column.
func Shorten(text string) string {
	const widest = 40
	if value := []rune(text); len(value) > widest {
		return string(value[:widest-1]) + "…"
	}
	return text
}

// WithUnit puts the unit after a value, if there is one.
func WithUnit(value, unit string) string {
	if value == "" || value == "null" || unit == "" {
		return value
	}
	return value + " " + unit
}
