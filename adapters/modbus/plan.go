package modbus

import (
	"cmp"
	"slices"
	"time"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/adapters/modbus/internal/regmap"
)

// rejoinAfter is when splits that may have had a passing cause are undone.
const rejoinAfter = time.Hour

// plan is the reads of one poll. It is split round what the unit refuses.
type plan struct {
	blocks               []*block
	maxRegisters, maxGap int
	rejoinAt             time.Time
}

// block is the registers of one request.
type block struct {
	codec.Span
	registers []*regmap.Register
	// due is when a slow or unreadable block is next read.
	due time.Time
	// failures counts the reads in a row that got no reply or "busy".
	failures int
	// rest is how long an unreadable block is left alone, and 0 for any other.
	rest time.Duration
	// settled means that this session has read the block, or found it unreadable.
	settled bool
}

func newPlan(registers []*regmap.Register, maxRegisters, maxGap int) plan {
	p := plan{maxRegisters: maxRegisters, maxGap: maxGap}
	p.blocks = p.join(slices.DeleteFunc(slices.Clone(registers), (*regmap.Register).IsAction), true)
	return p
}

// join sorts registers, and packs them into as few blocks as the limits allow.
func (p *plan) join(registers []*regmap.Register, overGaps bool) (blocks []*block) {
	slices.SortStableFunc(registers, func(a, b *regmap.Register) int {
		return cmp.Or(cmp.Compare(a.Every, b.Every), cmp.Compare(a.Table, b.Table), cmp.Compare(a.Address, b.Address), cmp.Compare(a.Count, b.Count))
	})
	var b *block
	for _, r := range registers {
		if b == nil || !p.fits(b, r, overGaps) {
			b = &block{Span: r.Span}
			blocks = append(blocks, b)
		}
		b.Span, b.registers = b.Union(r.Span), append(b.registers, r)
	}
	return blocks
}

func (p *plan) fits(b *block, r *regmap.Register, overGaps bool) bool {
	longest, last := p.maxRegisters, b.registers[len(b.registers)-1]
	if r.Table.HoldsBits() {
		longest *= codec.MaxReadBits / codec.MaxReadRegisters
	}
	if r.Table != b.Table || r.Every != last.Every || r.Area != last.Area || b.Union(r.Span).Count > max(longest, b.Count) {
		return false
	}
	gap := r.Address - b.End()
	return gap <= 0 || overGaps && (r.Area != 0 || gap <= p.maxGap)
}

// split replaces a block by its runs without gaps or, if it is one run, by its halves.
// It returns none if the block is a single value.
func (p *plan) split(b *block) []*block {
	parts := p.join(b.registers, false)
	if len(parts) == 1 {
		// Bits of one register stay together.
		var boundaries []int
		for i := 1; i < len(b.registers); i++ {
			if b.registers[i].Span != b.registers[i-1].Span {
				boundaries = append(boundaries, i)
			}
		}
		if len(boundaries) == 0 {
			return nil
		}
		middle := boundaries[len(boundaries)/2]
		parts = append(p.join(b.registers[:middle], false), p.join(b.registers[middle:], false)...)
	}
	if at := slices.Index(p.blocks, b); at >= 0 {
		p.blocks = slices.Replace(p.blocks, at, at+1, parts...)
	}
	return parts
}

func (p *plan) rejoinLater() {
	if p.rejoinAt.IsZero() {
		p.rejoinAt = time.Now().Add(rejoinAfter)
	}
}

// rejoinIfDue joins all that can be read again, and leaves the rest apart.
func (p *plan) rejoinIfDue() {
	if p.rejoinAt.IsZero() || time.Now().Before(p.rejoinAt) {
		return
	}
	var readable []*regmap.Register
	var unreadable []*block
	for _, b := range p.blocks {
		if b.rest > 0 {
			unreadable = append(unreadable, b)
		} else {
			readable = append(readable, b.registers...)
		}
	}
	p.blocks, p.rejoinAt = append(p.join(readable, true), unreadable...), time.Time{}
}

// beginSession makes every block due that is not known to be unreadable.
func (p *plan) beginSession() {
	for _, b := range p.blocks {
		if b.failures, b.settled = 0, false; b.rest == 0 {
			b.due = time.Time{}
		}
	}
}

func (p *plan) unreadIdentity() *block {
	for _, b := range p.blocks {
		if !b.settled && slices.ContainsFunc(b.registers, func(r *regmap.Register) bool { return r.Info != "" }) {
			return b
		}
	}
	return nil
}
