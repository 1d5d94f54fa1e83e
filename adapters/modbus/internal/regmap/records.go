package regmap

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// maxLinesAboveHeader leaves room for a title and notes.
const maxLinesAboveHeader = 100

// record is one line of a sheet, or several where a cell holds line breaks.
type record struct {
	line  int
	cells []string
}

// sheet is a file's header and the records below it that hold anything.
type sheet struct {
	separator rune
	header    record
	records   []record
}

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	// Trimming would take an empty cell between tabs for indentation.
	reader.Comma, reader.FieldsPerRecord, reader.LazyQuotes, reader.TrimLeadingSpace = separator, -1, true, separator != '\t'
	return reader
}

// tidyCell also removes the ways of keeping a spreadsheet from converting text: ="007" and '007.
func tidyCell(cell string) string {
	cell = tidyText(cell)
	if inner, ok := strings.CutPrefix(cell, `="`); ok {
		return strings.TrimSuffix(inner, `"`)
	}
	// A quoted cell with a space behind it keeps its closing quote.
	if strings.Count(cell, `"`) == 1 {
		cell = strings.TrimSpace(strings.TrimSuffix(cell, `"`))
	}
	if len(cell) > 1 && cell[0] == '\'' && strings.ContainsAny(cell[1:2], "0123456789-+") {
		return cell[1:]
	}
	return cell
}

func isHeader(cells []string) bool {
	has := func(keys ...string) bool {
		return slices.ContainsFunc(cells, func(cell string) bool { return slices.Contains(keys, columnOf(tidyCell(cell))) })
	}
	return has("address") && has("name", columnDescription)
}

// readSheet finds the header, and takes the separator from it.
func readSheet(text string) (sheet, []Mistake) {
	line, offset := 0, 0
	for candidate := range strings.Lines(text) {
		if line++; line > maxLinesAboveHeader {
			break
		}
		for _, separator := range ",;\t|" {
			cells, _ := newReader(candidate, separator).Read()
			if strings.Count(candidate, `"`)%2 == 1 {
				cells, _ = newReader(text[offset:min(offset+8<<10, len(text))], separator).Read()
			}
			if isHeader(cells) {
				return readRecords(text[offset:], separator, line)
			}
		}
		offset += len(candidate)
	}
	return sheet{}, []Mistake{{Line: 1, Message: "no line is a header with the columns name and address, separated by commas, semicolons, tabs or bars"}}
}

func readRecords(text string, separator rune, firstLine int) (s sheet, mistakes []Mistake) {
	s.separator = separator
	for reader := newReader(text, separator); ; {
		start := reader.InputOffset()
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return s, mistakes
		} else if err != nil {
			return s, append(mistakes, Mistake{Line: firstLine, Message: err.Error()})
		}
		line, _ := reader.FieldPos(0)
		r, raw := record{firstLine + line - 1, cells}, strings.TrimSpace(text[start:reader.InputOffset()])
		if strings.Contains(raw, "\n") {
			// The tolerant reader would let a stray quote swallow the rows after it.
			strict := newReader(raw, separator)
			strict.LazyQuotes = false
			if _, err := strict.Read(); err != nil {
				return s, append(mistakes, Mistake{Line: r.line, Message: "a quote is not closed, or is not at the end of its cell"})
			}
		}
		for i, cell := range cells {
			cells[i] = tidyCell(cell)
		}
		switch first := slices.IndexFunc(cells, func(cell string) bool { return cell != "" }); {
		case s.header.cells == nil:
			s.header = r
		case first < 0 || strings.HasPrefix(cells[0], "#") || slices.Equal(cells, s.header.cells):
		case len(s.records) == MaxRows:
			return s, []Mistake{{Line: r.line, Message: fmt.Sprintf("the map has more than %d rows", MaxRows)}}
		default:
			s.records = append(s.records, r)
		}
	}
}
