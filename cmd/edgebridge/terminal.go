package main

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

// printable keeps text from a device from moving the cursor or changing the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// progressBar redraws one line on a terminal, and writes nothing anywhere else.
type progressBar struct {
	terminal *os.File
	shown    bool
}

func newProgressBar(out io.Writer) *progressBar {
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		return &progressBar{terminal: file}
	}
	return &progressBar{}
}

func (b *progressBar) show(done, total int64, doing string) {
	if b.terminal == nil {
		return
	}
	const width = 24
	share := min(max(float64(done)/float64(max(total, 1)), 0), 1)
	filled := int(share * width)
	line := []rune(fmt.Sprintf("[%s%s] %3.0f%% %s", strings.Repeat("#", filled), strings.Repeat("-", width-filled), 100*share, printable(doing)))
	if columns, _, err := term.GetSize(int(b.terminal.Fd())); err == nil && columns > 0 && len(line) >= columns {
		line = line[:columns-1]
	}
	fmt.Fprint(b.terminal, "\r\x1b[K", string(line))
	b.shown = true
}

func (b *progressBar) clear() {
	if b.shown {
		fmt.Fprint(b.terminal, "\r\x1b[K")
		b.shown = false
	}
}

// printPoints prints a table of points. values holds their readings as text, by path.
func printPoints(out io.Writer, points []point.Point, values map[string]string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "POINT\tVALUE\tTYPE\tLABEL")
	for _, p := range points {
		const widest = 40
		value, kind := []rune(values[p.Path]), string(p.Type)
		if len(value) > widest {
			value = append(value[:widest-1], '…')
		}
		if p.Kind != point.KindState {
			kind = strings.TrimSpace(kind + " " + string(p.Kind))
		} else if p.Writable {
			kind += ", writable"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", printable(p.Path), printable(withUnit(string(value), p.Unit)), kind, printable(p.Label))
	}
	return table.Flush()
}

func withUnit(value, unit string) string {
	if value == "" || value == "null" || unit == "" {
		return value
	}
	return value + " " + unit
}
