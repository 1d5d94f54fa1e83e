package regmap

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/width"

	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
)

// sheetParser turns a sheet's records into rows.
type sheetParser struct {
	sheet
	gain string
	// keys has each column's key, which is "" for an unknown one.
	keys []string
	// decimalMark is ',' or '.' if some number in the sheet shows which it uses.
	decimalMark byte
	unitID      string
	row         Row
	// fields are those of row, by column.
	fields   []*string
	mistakes []Mistake
}

// ParseCSV reads a map as a spreadsheet saves it. gain is "", "divides" or "multiplies":
// what a column called gain or the like does.
func ParseCSV(text, gain string) ([]Row, []Mistake) {
	s, mistakes := readSheet(text)
	if len(mistakes) > 0 {
		return nil, mistakes
	}
	p := &sheetParser{sheet: s, gain: gain}
	if p.readHeader(); len(p.mistakes) > 0 {
		return nil, p.mistakes
	}
	p.findDecimalMark()
	rows := make([]Row, 0, len(s.records))
	for _, r := range s.records {
		if before := len(p.mistakes); p.readRow(r) && len(p.mistakes) == before {
			rows = append(rows, p.row)
		}
	}
	if p.checkOffsets(rows); len(rows)+len(p.mistakes) == 0 {
		p.mistake(s.header.line, "", "there are no rows below the header")
	}
	return rows, p.mistakes
}

func (p *sheetParser) mistake(line int, key, format string, args ...any) {
	p.mistakes = append(p.mistakes, Mistake{Line: line, Key: key, Message: fmt.Sprintf(format, args...)})
}

func (p *sheetParser) readHeader() {
	const maxColumns = 200
	heads := p.header.cells[:min(len(p.header.cells), maxColumns)]
	for _, head := range heads {
		p.keys = append(p.keys, columnOf(head))
	}
	if at := slices.Index(p.keys, columnDescription); at >= 0 {
		for _, key := range []string{"name", "help", columnIgnored} {
			if p.keys[at] = key; !slices.Contains(slices.Concat(p.keys[:at], p.keys[at+1:]), key) {
				break
			}
		}
	}
	for i, key := range p.keys {
		p.fields = append(p.fields, p.row.field(key))
		if first := slices.Index(p.keys, key); key == "" {
			p.checkUnknownColumn(i)
		} else if first != i && key != columnIgnored {
			p.mistake(p.header.line, "", "the columns %s and %s both give the %s; put # before the head of one", typed.Shorten(heads[first]), typed.Shorten(heads[i]), key)
		}
	}
}

var numberLike = regexp.MustCompile(`^[-+−]?[\d.,]*\d$`)

// checkUnknownColumn lets remarks and row numbers pass, but nothing that may change a value.
func (p *sheetParser) checkUnknownColumn(column int) {
	head := p.header.cells[column]
	var filled, numbers, inSequence int
	for i, r := range p.records {
		if column < len(r.cells) && r.cells[column] != "" {
			filled++
			if numberLike.MatchString(r.cells[column]) {
				numbers++
			}
			if r.cells[column] == fmt.Sprint(i) || r.cells[column] == fmt.Sprint(i+1) {
				inSequence++
			}
		}
	}
	var hint string
	if len(head) > 3 && len(head) < 40 {
		hint = suggest.Hint(loose(head), slices.Sorted(maps.Keys(columnNames)))
	}
	if filled > 0 && (hint != "" || 2*numbers > filled) && (inSequence < len(p.records) || column > 0) {
		p.mistake(p.header.line, "", "column %d, %s, is unknown and may matter; rename it, or put # before its head%s", column+1, typed.Shorten(head), hint)
	}
}

var (
	numberKeys = []string{"scale", "divide", "offset", "min", "max", "value", "length", columnGain}
	// eitherWay is a number whose mark may be for decimals or for thousands.
	eitherWay    = regexp.MustCompile(`^[-+−]?[1-9]\d{0,2}[.,]\d{3}$`)
	withDecimals = regexp.MustCompile(`^[-+−]?\d*([.,])\d+([eE][-+]?\d+)?$`)
	withGroups   = regexp.MustCompile(`^[-+−]?[1-9]\d{0,2}(?:(?:[ '’]\d{3})+([.,]\d+)?|(?:,\d{3})+(\.\d+)|(?:\.\d{3})+(,\d+)|(?:,\d{3}){2,}|(?:\.\d{3}){2,})$`)
)

func (p *sheetParser) findDecimalMark() {
	marks := map[byte]bool{}
	for _, r := range p.records {
		for i, cell := range r.cells[:min(len(r.cells), len(p.keys))] {
			if slices.Contains(numberKeys, p.keys[i]) && withDecimals.MatchString(cell) && !eitherWay.MatchString(cell) {
				p.decimalMark = cell[strings.IndexAny(cell, ".,")]
				marks[p.decimalMark] = true
			}
		}
	}
	if len(marks) > 1 {
		p.decimalMark = 0
	} else if len(marks) == 0 && p.separator == ',' {
		p.decimalMark = '.'
	}
}

// number returns a cell with a decimal point, and with nothing between thousands.
func (p *sheetParser) number(line int, key, cell string) string {
	if parts := withGroups.FindStringSubmatch(cell); parts != nil {
		decimals := parts[1] + parts[2] + parts[3]
		whole := strings.NewReplacer(",", "", ".", "", " ", "", "'", "", "’", "").Replace(strings.TrimSuffix(cell, decimals))
		return whole + strings.Replace(decimals, ",", ".", 1)
	} else if !withDecimals.MatchString(cell) {
		return cell
	}
	at := strings.IndexAny(cell, ".,")
	asDecimal, asThousands := cell[:at]+"."+cell[at+1:], cell[:at]+cell[at+1:]
	if eitherWay.MatchString(cell) && cell[at] != p.decimalMark {
		p.mistake(line, key, "%s may mean %s or %s; write it without a separator, or with one more decimal", cell, strings.TrimRight(strings.TrimRight(asDecimal, "0"), "."), asThousands)
	}
	return asDecimal
}

var placeholders = []string{"-", "–", "—", "n/a", "na", "/"}

// readRow reports whether the record is a row, rather than a heading or a footnote.
func (p *sheetParser) readRow(r record) bool {
	p.row = Row{Line: r.line}
	filled := slices.DeleteFunc(slices.Clone(r.cells), func(cell string) bool { return cell == "" })
	if len(filled) == 1 && r.cells[0] != "" && !strings.ContainsAny(filled[0], ",;\t|") && !numberLike.MatchString(filled[0]) && len(p.keys) > 2 {
		return false
	}
	for i, cell := range r.cells {
		// East Asian keyboards have digits and letters of double width.
		if i < len(p.keys) && !slices.Contains([]string{"name", "label", "help", columnEnum}, p.keys[i]) {
			cell = width.Fold.String(cell)
		}
		switch {
		case cell == "":
		case i >= len(p.keys):
			p.mistake(r.line, "", "there are more cells than columns; a cell that holds %q needs quotes round it", p.separator)
			return true
		case p.keys[i] != "name" && slices.Contains(placeholders, strings.ToLower(cell)):
		case slices.Contains(numberKeys, p.keys[i]):
			p.readCell(i, p.number(r.line, p.keys[i], cell))
		default:
			p.readCell(i, cell)
		}
	}
	p.readStepInUnit()
	return true
}

var enumEntry = regexp.MustCompile(`^(-?\d+|0[xX][[:xdigit:]]+) ?[=:] ?(.*)$`)

func (p *sheetParser) readCell(column int, cell string) {
	line, head := p.row.Line, p.header.cells[column]
	key := p.keys[column]
	p.row.countsFromOne = p.row.countsFromOne || key == "address" && headCountsFromOne.MatchString(head)
	p.row.lengthIsRegisters = p.row.lengthIsRegisters || key == "length" && headCountsWords.MatchString(head)
	switch {
	case key == columnEnum || key == "unit" && enumEntry.MatchString(cell):
		p.readEnum(cell)
	case key == "address" && strings.Contains(loose(head), "hex") && bareHex.MatchString(strings.ToLower(cell)):
		p.row.Address = "0x" + cell
	case key == "length" && strings.Contains(loose(head), "byte"):
		bytes, err := parseWhole(cell, 1, 250)
		if p.row.Length, p.row.lengthIsRegisters = fmt.Sprint((bytes+1)/2), true; err != nil {
			p.mistake(line, key, "%v", err)
		}
	case p.fields[column] != nil:
		*p.fields[column] = cell
	case key == columnGain:
		p.readGain(head, cell)
	case key == columnFormula:
		p.mistake(line, key, "cannot be applied; use scale and offset")
	case key == columnUnitID:
		if p.unitID, p.row.UnitID = cmp.Or(p.unitID, cell), cell; cell != p.unitID {
			p.mistake(line, key, "is %s, but earlier rows have %s; each unit needs a device and a map of its own", typed.Shorten(cell), typed.Shorten(p.unitID))
		}
	}
}

func (p *sheetParser) readGain(head, cell string) {
	switch gain, err := typed.Float(cell); {
	case err != nil:
		p.mistake(p.row.Line, head, "%v", err)
	case gain == 1:
	case slices.Contains(p.keys, "scale") || slices.Contains(p.keys, "divide"):
		p.mistake(p.row.Line, head, "cannot be given beside scale or divide; put # before the head of one")
	case p.gain == "divides":
		p.row.Divide = cell
	case p.gain == "multiplies":
		p.row.Scale = cell
	default:
		p.mistake(p.row.Line, head, "%s may mean that a raw 1000 is %g (gain: divides) or %g (gain: multiplies); set gain in the device's options, or call the column divide or scale",
			cell, withoutNoise(1000/gain), withoutNoise(1000*gain))
	}
}

var nextEntry = regexp.MustCompile(`[;,| ] ?((?:-?\d+|0[xX][[:xdigit:]]+) ?[=:])`)

func (p *sheetParser) readEnum(cell string) {
	p.row.Enum = map[string]string{}
	for entry := range strings.SplitSeq(nextEntry.ReplaceAllString(cell, "\n$1"), "\n") {
		parts := enumEntry.FindStringSubmatch(strings.Trim(entry, ";,| "))
		if parts == nil || p.row.Enum[parts[1]] != "" {
			p.mistake(p.row.Line, columnEnum, "%s is not a list such as 0=off; 1=on, with each number once", typed.Shorten(cell))
			return
		}
		p.row.Enum[parts[1]] = parts[2]
	}
}
