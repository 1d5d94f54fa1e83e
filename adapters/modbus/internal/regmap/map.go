package regmap

import (
	"cmp"
	"slices"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/typed"
)

// Compile checks the sources and adds them up. A row replaces one of the same name in
// an earlier source. Of rows with one info key, the last keeps it.
func Compile(sources ...Source) (registers []*Register, mistakes []Mistake) {
	var rows []*rowCompiler
	places := map[string]int{}
	for s := range sources {
		for i := range sources[s].Rows {
			c := &rowCompiler{Register: new(Register), row: &sources[s].Rows[i], defaults: &sources[s].Defaults, source: s, mistakes: &mistakes}
			c.compile()
			switch at, taken := places[c.Path]; {
			case !taken:
				places[c.Path], rows = len(rows), append(rows, c)
			case rows[at].source == s && c.row.Name != "":
				c.refuse(true, "name", "%s is given twice", typed.Shorten(c.Path))
			default:
				rows[at] = c
			}
		}
	}
	for _, c := range rows {
		if name := cmp.Or(c.row.ScaleFrom, c.row.ExponentFrom); name != "" {
			at, exists := places[pathOf(name)]
			c.linkFactor(name, rows[at], exists)
		}
	}
	if len(mistakes) > 0 {
		return nil, mistakes
	}
	checkOverlaps(rows)
	linkBlocks(rows)
	linkParts(rows)
	identity := map[string]*Register{}
	for _, c := range rows {
		if earlier := identity[c.Info]; earlier != nil {
			earlier.Info = ""
		}
		registers, identity[c.Info] = append(registers, c.Register), c.Register
	}
	return registers, mistakes
}

func (c *rowCompiler) linkFactor(name string, factor *rowCompiler, exists bool) {
	key := "scale_from"
	if c.row.ExponentFrom != "" {
		key = "exponent_from"
	}
	if c.refuse(!exists, key, "no row is called %s", typed.Shorten(name)); exists && !factor.failed {
		plain := factor.row.ScaleFrom+factor.row.ExponentFrom == "" && !factor.IsAction() && factor.valueType().Numeric()
		c.refuse(!plain, key, "%s must be a number that can be read, with no scale from a register itself", typed.Shorten(name))
		c.Factor = factor.Register
	}
}

type place struct {
	table   codec.Table
	address int
}

// checkOverlaps refuses a write to a part of another value that is no part of its own.
// It comes of a wrong type, or of addresses that count values rather than registers.
func checkOverlaps(rows []*rowCompiler) {
	// The longest values that begin at a place, and that end before one.
	beginning, ending := map[place]*rowCompiler{}, map[place]*rowCompiler{}
	for _, c := range rows {
		if at := (place{c.Table, c.Address}); beginning[at] == nil || beginning[at].Count < c.Count {
			beginning[at] = c
		}
		if at := (place{c.Table, c.End()}); ending[at] == nil || ending[at].Count < c.Count {
			ending[at] = c
		}
	}
	for _, c := range rows {
		for address := c.Address + 1; c.Write != nil && address < c.End(); address++ {
			for _, other := range []*rowCompiler{beginning[place{c.Table, address}], ending[place{c.Table, address}]} {
				if other != nil && !c.failed && !c.Contains(other.Span) {
					c.refuse(true, "address", "%s overlaps a part of %s at %s, which a write would spoil", c.Span, typed.Shorten(other.Path), other.Span)
				}
			}
		}
	}
}

// linkBlocks gives the rows of each block its span. Every address in it must be in the
// map, because all of them are written.
func linkBlocks(rows []*rowCompiler) {
	blocks := map[string][]*rowCompiler{}
	for _, c := range rows {
		if c.row.Block != "" {
			blocks[c.row.Block] = append(blocks[c.row.Block], c)
		}
	}
	for name, members := range blocks {
		slices.SortStableFunc(members, func(a, b *rowCompiler) int { return cmp.Compare(a.Address, b.Address) })
		span := members[0].Span
		for _, c := range members {
			c.refuse(c.Table != span.Table || c.Address > span.End(), "block", "the rows of the block %s must follow each other without a gap", typed.Shorten(name))
			span = span.Union(c.Span)
		}
		members[0].refuse(span.Count > codec.MaxWriteRegisters, "block", "one write takes at most %d registers", codec.MaxWriteRegisters)
		for _, c := range members {
			if c.Write != nil {
				c.Write.Block = span
			}
		}
	}
}

// linkParts tells each row which other one holds all of its value, so that a secret covers it.
func linkParts(rows []*rowCompiler) {
	wholes, longest := map[codec.Span]*rowCompiler{}, map[place]*rowCompiler{}
	for _, c := range rows {
		if c.IsPart() || c.IsAction() || wholes[c.Span] != nil {
			continue
		}
		wholes[c.Span] = c
		for at := (place{c.Table, c.Address}); at.address < c.End(); at.address++ {
			if longest[at] == nil || longest[at].Count < c.Count {
				longest[at] = c
			}
		}
	}
	for _, c := range rows {
		whole := wholes[c.Span]
		if whole == nil || whole == c {
			whole = longest[place{c.Table, c.Address}]
		}
		if whole != nil && whole != c && !c.IsAction() && whole.Contains(c.Span) {
			c.partOf = whole.Path
		}
	}
}
