// Package regmap reads register maps as people write them, and converts between
// registers and the values of points.
package regmap

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// Limits on one map.
const (
	MaxRows  = 20_000
	MaxBytes = 4 << 20
)

// Row is one entry of a map, as typed. Numbers stay text until their notation is known.
type Row struct {
	Name    string `yaml:"name"`
	Table   string `yaml:"table,omitempty"`
	Address string `yaml:"address"`
	Type    string `yaml:"type,omitempty"`
	Length  string `yaml:"length,omitempty"`
	Order   string `yaml:"order,omitempty"`
	Bit     string `yaml:"bit,omitempty"`

	Scale        string            `yaml:"scale,omitempty"`
	Divide       string            `yaml:"divide,omitempty"`
	Offset       string            `yaml:"offset,omitempty"`
	ScaleFrom    string            `yaml:"scale_from,omitempty"`
	ExponentFrom string            `yaml:"exponent_from,omitempty"`
	Missing      string            `yaml:"missing,omitempty"`
	Enum         map[string]string `yaml:"enum,omitempty"`

	Unit     string `yaml:"unit,omitempty"`
	Label    string `yaml:"label,omitempty"`
	Help     string `yaml:"help,omitempty"`
	Category string `yaml:"category,omitempty"`
	Counter  string `yaml:"counter,omitempty"`
	Info     string `yaml:"info,omitempty"`
	Every    string `yaml:"every,omitempty"`

	Writable string `yaml:"writable,omitempty"`
	Admin    string `yaml:"admin,omitempty"`
	Min      string `yaml:"min,omitempty"`
	Max      string `yaml:"max,omitempty"`
	Function string `yaml:"function,omitempty"`
	Stored   string `yaml:"stored,omitempty"`
	Block    string `yaml:"block,omitempty"`
	Action   string `yaml:"action,omitempty"`
	Value    string `yaml:"value,omitempty"`

	// Line is where the row is in its file, or its index in a list without lines.
	Line int `yaml:"-"`
	// UnitID is the unit for which a sheet says that the row is.
	UnitID string `yaml:"-"`
	// These are what a sheet's heads say of Address and Length.
	countsFromOne, lengthIsRegisters bool
}

// Defaults are what a map states once for all its rows.
type Defaults struct {
	// Notation is "", "wire", "from-1", "modicon" or "hex".
	Notation     string
	Table, Order string
}

// Source is one list of rows.
type Source struct {
	Rows []Row
	Defaults
}

// Mistake is what is wrong with one row.
type Mistake struct {
	// Source is the index of the row's source.
	Source, Line int
	// Key is the column, or "".
	Key, Message string
}

// Report words the mistakes of one file, a line each. Beyond a hundred it lists only their lines.
func Report(file string, mistakes []Mistake) string {
	const inFull = 100
	slices.SortStableFunc(mistakes, func(a, b Mistake) int { return cmp.Compare(a.Line, b.Line) })
	var lines, further []string
	for i, m := range mistakes {
		switch {
		case i >= inFull:
			further = append(further, fmt.Sprint(m.Line))
		case m.Key == "":
			lines = append(lines, fmt.Sprintf("%s:%d: %s", file, m.Line, m.Message))
		default:
			lines = append(lines, fmt.Sprintf("%s:%d: %s: %s", file, m.Line, m.Key, m.Message))
		}
	}
	if len(further) > 0 {
		lines = append(lines, fmt.Sprintf("%s: there are more mistakes on the lines %s", file, strings.Join(slices.Compact(further), ", ")))
	}
	return strings.Join(lines, "\n")
}
