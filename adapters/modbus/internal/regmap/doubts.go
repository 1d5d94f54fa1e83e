package regmap

import (
	"cmp"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"edgebridge/internal/base/typed"
)

// Manuals use some heads in another sense than a map does. This file keeps such a
// column from quietly giving wrong values.

// checkOffsets refuses a column of offsets that holds the addresses once more.
func (p *sheetParser) checkOffsets(rows []Row) {
	var pairs, inStep int
	for i := 1; i < len(rows); i++ {
		addresses, offsets := difference(rows[i].Address, rows[i-1].Address), difference(rows[i].Offset, rows[i-1].Offset)
		if addresses != 0 && rows[i].Offset != "" {
			if pairs++; addresses == offsets {
				inStep++
			}
		}
	}
	if 2*inStep > pairs {
		head := p.header.cells[slices.Index(p.keys, "offset")]
		p.mistake(p.header.line, "", "the column %s rises with the address, but would be added to the values; put # before its head", typed.Shorten(head))
	}
}

// difference is 0 unless both are whole numbers.
func difference(a, b string) int {
	first, firstErr := parseWhole(a, 0, 1<<20)
	second, secondErr := parseWhole(b, 0, 1<<20)
	if firstErr != nil || secondErr != nil {
		return 0
	}
	return first - second
}

var stepInUnit = regexp.MustCompile(`^(0[.,]\d+|10{0,3}) ?([\pL%°℃℉].*)$`)

// readStepInUnit takes the scale from a unit such as 0.1V.
func (p *sheetParser) readStepInUnit() {
	parts := stepInUnit.FindStringSubmatch(p.row.Unit)
	if parts == nil {
		return
	}
	row, spelt := &p.row, strings.Replace(parts[1], ",", ".", 1)
	if row.Unit = parts[2]; row.Scale+row.Divide == "" {
		row.Scale = spelt
		return
	}
	step, isStep := typed.Exact(spelt)
	factor, isFactor := typed.Exact(cmp.Or(row.Scale, "1"))
	divisor, isDivisor := typed.Exact(cmp.Or(row.Divide, "1"))
	if isStep && isFactor && isDivisor && new(big.Rat).Mul(step, divisor).Cmp(factor) != 0 {
		p.mistake(row.Line, "unit", "says steps of %s, but the scale is another; remove one of them", spelt)
	}
}

var (
	headCountsFromOne = regexp.MustCompile(`(?i)\b(1|one)[- ]?(based|indexed)|(base|from|at)[- :]*1\b`)
	headMayDivide     = regexp.MustCompile(`(?i)div|[/÷]`)
	headCountsWords   = regexp.MustCompile(`(?i)regist|word|quantity`)
	readFunction      = regexp.MustCompile(`(?i)\b(?:fc|0x)?0?([1-4])h?\b`)
)

// checkReadFunction holds a manual's column of functions against the table, which alone
// decides how a row is read.
func (c *rowCompiler) checkReadFunction() {
	named := readFunction.FindAllStringSubmatch(c.row.Function, -1)
	agrees := slices.ContainsFunc(named, func(parts []string) bool { return parts[1][0]-'0' == byte(c.Table) })
	c.refuse(len(named) > 0 && !agrees, "function", "%s does not read the table %s; give the row its table", c.row.Function, c.Table)
}
