// Package energy tells energy counters from other values in Wh, for the views that
// show counters among the measurements.
package energy

import (
	"slices"
	"strings"

	"edgebridge/point"
)

// Units are those of energy.
var Units = []string{"Wh", "kWh", "MWh", "J", "kJ", "MJ", "GJ"}

var amountWords = []string{"capacity", "remaining", "stored", "available", "nominal", "rated", "rating", "rtg", "max", "min", "limit", "target"}

// IsAmount reports whether a name is that of an amount of energy, such as a capacity, and not of a count.
func IsAmount(name string) bool {
	return slices.ContainsFunc(point.Words(name), func(word string) bool { return slices.Contains(amountWords, strings.ToLower(word)) })
}

// Category returns a point's category, which for an energy counter is primary unless
// a rule says otherwise. Devices keep their counters among the statistics.
func Category(p *point.Point) point.Category {
	isReading := p.Type.Numeric() && (!p.Writable || p.Admin)
	if !p.CategoryByRule && isReading && slices.Contains(Units, p.Unit) && (p.Counter || p.Category != point.CategoryConfig && !IsAmount(p.Path+" "+p.Label)) {
		return point.CategoryPrimary
	}
	return p.Category
}
