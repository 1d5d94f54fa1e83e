package sunspec

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"edgebridge/adapters/modbus/internal/regmap"
)

const (
	commonModel = 1
	// maxRepeats and maxRows bound what a device can make us keep.
	maxRepeats = 64
	maxRows    = regmap.MaxRows
)

// Registers returns the known points of a chain.
func Registers(chain []Model) (all []*regmap.Register, err error) {
	parts := partsOf(chain)
	for i, model := range chain {
		if parts[i] == "" {
			continue
		}
		registers, mistakes := regmap.Compile(regmap.Source{
			Rows: rowsOf(model, parts[i]), Defaults: regmap.Defaults{Notation: "wire", Table: "holding"},
		})
		if len(mistakes) > 0 {
			return nil, errors.New(regmap.Report(fmt.Sprint("SunSpec model ", model.ID), mistakes))
		}
		for _, r := range registers {
			r.Area, r.Sparse = model.Address, !r.IsAction()
			r.Unlisted = model.ID == commonModel || strings.Contains(r.Path, factorName) || strings.HasSuffix(r.Path, lengthName)
		}
		if all = append(all, registers...); len(all) > maxRows {
			return nil, fmt.Errorf("the SunSpec chain has more than %d points", maxRows)
		}
	}
	return all, nil
}

// partsOf names each model's part, or leaves it "" for a model that is unknown or the
// second of two twins. A further common model is named after the part that follows it.
func partsOf(chain []Model) []string {
	parts, counts := make([]string, len(chain)), map[string]int{}
	// unpaired holds each part's latest layout since the last common model.
	unpaired, unnamedCommon := map[string]*layout{}, -1
	for i, model := range chain {
		l := layouts()[model.ID]
		switch {
		case l == nil:
		case model.ID == commonModel:
			clear(unpaired)
			if counts[l.part]++; counts[l.part] == 1 {
				parts[i] = l.part
			} else {
				unnamedCommon = i
			}
		case unpaired[l.part] != nil && unpaired[l.part].isFloat != l.isFloat:
			delete(unpaired, l.part)
		default:
			unpaired[l.part], parts[i] = l, l.part
			if counts[l.part]++; counts[l.part] > 1 {
				parts[i] += strconv.Itoa(counts[l.part])
			}
			if unnamedCommon >= 0 {
				parts[unnamedCommon], unnamedCommon = parts[i]+"_", -1
			}
		}
	}
	return parts
}

const factorName, lengthName = "/_factor", "/_length"

// rowsOf returns the points that fit in the model's length, with their scale factors.
func rowsOf(model Model, part string) (rows []regmap.Row) {
	l, end, factors := layouts()[model.ID], headerWords+model.Length, map[int]bool{}
	add := func(d definition, path string, offset int) {
		if offset+d.size > end || d.factor >= end {
			return
		}
		row := d.row(path+"/"+d.name, model.Address+offset)
		if d.factor != 0 {
			row.ExponentFrom, factors[d.factor] = fmt.Sprint(part, factorName, d.factor), true
		}
		if strings.HasSuffix(part, "_") {
			row.Info = part + row.Info
		}
		rows = append(append(rows, row), d.bitRows(row)...)
	}
	for _, d := range l.points {
		if !d.repeats {
			add(d, part, d.offset)
		}
	}
	for n := 1; l.repeatLength > 0 && n <= maxRepeats && l.repeatStart+n*l.repeatLength <= end; n++ {
		for _, d := range l.points {
			if d.repeats {
				add(d, fmt.Sprint(part, "/", n), l.repeatStart+(n-1)*l.repeatLength+d.offset)
			}
		}
	}
	for _, offset := range slices.Sorted(maps.Keys(factors)) {
		rows = append(rows, regmap.Row{Name: fmt.Sprint(part, factorName, offset), Address: strconv.Itoa(model.Address + offset), Type: "int16", Missing: types["int16"].missing})
	}
	// Read with the points, the length shows whether the model is still there. With the id
	// too, a float meter would not fit in one request.
	return append(rows, regmap.Row{Name: part + lengthName, Address: strconv.Itoa(model.Address + 1), Type: "uint16"})
}

func (d definition) row(path string, address int) regmap.Row {
	row := regmap.Row{Name: path, Address: strconv.Itoa(address), Type: d.dataType, Missing: types[d.dataType].missing, Unit: d.unit, Label: d.label}
	if d.dataType == "enum16" {
		row.Enum = d.symbols
	}
	const yes = "true"
	for _, flag := range d.flags {
		switch flag {
		case "W":
			row.Writable, row.Admin, row.Category = yes, yes, "config"
		case "w":
			row.Writable = yes
		case "s":
			row.Stored = yes
		case "a":
			row.Action, row.Admin, row.Value = yes, yes, "1"
		case "c":
			row.Counter = yes
		case "d":
			row.Category = "diagnostic"
		default:
			row.Info = strings.TrimPrefix(flag, "i=")
		}
	}
	if row.Writable != "" && d.unit == "%" {
		if row.Min, row.Max = "0", "100"; d.dataType == "int16" {
			row.Min = "-100"
		}
	}
	return row
}

// bitRows returns a bool for each named bit of a bitfield.
func (d definition) bitRows(whole regmap.Row) (rows []regmap.Row) {
	for bit := 0; bit < 16*d.size && strings.HasPrefix(d.dataType, "bitfield"); bit++ {
		if name := d.symbols[strconv.Itoa(bit)]; name != "" {
			rows = append(rows, regmap.Row{Name: whole.Name + "/" + name, Address: whole.Address, Type: whole.Type, Missing: whole.Missing, Bit: strconv.Itoa(bit), Category: "internal"})
		}
	}
	return rows
}
