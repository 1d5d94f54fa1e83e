package sunspec

import (
	_ "embed"
	"strconv"
	"strings"
	"sync"
)

//go:embed models.txt
var modelsText string

// layout is the points of one or more models.
type layout struct {
	part string
	// isFloat marks the twin in which measurements are floats.
	isFloat                   bool
	repeatStart, repeatLength int
	points                    []definition
}

type definition struct {
	name, dataType, unit, label string
	offset, size                int
	// factor is the offset of the scale factor, or 0.
	factor  int
	repeats bool
	flags   []string
	symbols map[string]string
}

// types gives each type's registers and its marker for "not implemented".
var types = map[string]struct {
	size    int
	missing string
}{
	"int16": {1, "0x8000"}, "uint16": {1, "0xFFFF"}, "enum16": {1, "0xFFFF"}, "bitfield16": {1, "0xFFFF"},
	"uint32": {2, "0xFFFFFFFF"}, "bitfield32": {2, "0xFFFFFFFF"}, "acc32": {2, "0"}, "float32": {2, ""},
	"uint64": {4, "0xFFFFFFFFFFFFFFFF"}, "acc64": {4, "0"},
	"string8": {8, "0 0x0080"}, "string16": {16, "0 0x0080"},
}

// layouts are by model id. The text is our own, and a test reads every line of it.
var layouts = sync.OnceValue(func() map[int]*layout {
	byID, symbols := map[int]*layout{}, map[string]map[string]string{}
	var twins [2]*layout
	for line := range strings.Lines(modelsText) {
		cells := make([]string, 8)
		for i, cell := range strings.Split(line, "|") {
			cells[i] = strings.TrimSpace(cell)
		}
		switch keyword, rest, _ := strings.Cut(cells[0], " "); keyword {
		case "", "#":
		case "symbols":
			symbols[rest] = map[string]string{}
			for pair := range strings.FieldsSeq(cells[1]) {
				code, name, _ := strings.Cut(pair, "=")
				symbols[rest][code] = name
			}
		case "model":
			for twin, ids := range strings.Split(rest, "/") {
				twins[twin] = &layout{part: cells[1], isFloat: twin == 1}
				if repeat := strings.Fields(cells[2]); len(repeat) == 3 {
					twins[twin].repeatStart, twins[twin].repeatLength = number(repeat[1]), number(repeat[2])
				}
				for id := range strings.FieldsSeq(ids) {
					byID[number(id)] = twins[twin]
				}
			}
		default:
			for twin, offset := range strings.Split(keyword, "/") {
				twins[twin].add(offset, cells, symbols[cells[7]])
			}
		}
	}
	return byID
})

func number(text string) int {
	n, _ := strconv.Atoi(text)
	return n
}

func (l *layout) add(offset string, cells []string, symbols map[string]string) {
	d := definition{
		offset: number(offset), repeats: offset[0] == '+', dataType: cells[2], factor: number(cells[3]),
		unit: cells[4], flags: strings.Fields(cells[5]), symbols: symbols,
	}
	if l.isFloat && d.factor != 0 {
		d.dataType, d.factor = "float32", 0
	}
	var names []string
	for name := range strings.FieldsSeq(cells[1]) {
		if stem := strings.TrimRight(name, "+*"); stem == name {
			names = append(names, name)
		} else {
			phase := map[byte]string{'+': "ph", '*': "Ph"}[name[len(stem)]]
			names = append(names, stem, stem+phase+"A", stem+phase+"B", stem+phase+"C")
		}
	}
	for _, d.name = range names {
		if d.size, d.label = types[d.dataType].size, cells[6]; len(names) > 1 {
			d.label += " (" + d.name + ")"
		}
		l.points = append(l.points, d)
		d.offset += d.size
	}
}
