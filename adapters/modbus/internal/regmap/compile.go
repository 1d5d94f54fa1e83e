package regmap

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"slices"
	"strings"

	"edgebridge/adapters/modbus/internal/codec"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// rowCompiler turns one row into a register.
type rowCompiler struct {
	*Register
	row      *Row
	defaults *Defaults
	source   int
	mistakes *[]Mistake
	failed   bool
}

func (c *rowCompiler) check(key string, err error) bool {
	if err != nil {
		*c.mistakes, c.failed = append(*c.mistakes, Mistake{c.source, c.row.Line, key, err.Error()}), true
	}
	return err == nil
}

func (c *rowCompiler) refuse(wrong bool, key, format string, args ...any) {
	if wrong {
		c.check(key, fmt.Errorf(format, args...))
	}
}

func (c *rowCompiler) flag(key, text string) bool {
	flag, err := parseFlag(text)
	c.check(key, err)
	return flag
}

func (c *rowCompiler) exact(key, text string, fallback int64) *big.Rat {
	if number, ok := typed.Exact(text); ok {
		return number
	} else if _, err := typed.Float(text); text != "" {
		c.check(key, cmp.Or(err, errors.New("is not a number")))
	}
	return big.NewRat(fallback, 1)
}

func (c *rowCompiler) limit(key, text string) *float64 {
	if text == "" {
		return nil
	}
	number, err := typed.Float(text)
	c.check(key, err)
	return &number
}

func pathOf(name string) string {
	names := strings.Split(tidyText(name), "/")
	for i := range names {
		names[i] = point.CleanName(strings.TrimSpace(names[i]))
	}
	return strings.Join(names, "/")
}

func (c *rowCompiler) compile() {
	const longestName = 400
	c.Path = pathOf(c.row.Name)
	c.refuse(c.row.Name == "", "name", "is missing")
	c.refuse(len(c.row.Name) > longestName, "name", "is longer than %d bytes", longestName)
	c.refuse(strings.Split(c.Path, "/")[0] == point.DeviceActions, "name", "%s is kept for the adapter's own actions", point.DeviceActions)
	c.compileDescription()
	if c.compilePlace() && c.compileType() {
		c.compileBits()
		c.compileScale()
		c.compileMarkers()
		c.compileNames()
		c.refuse(c.Counter && !c.valueType().Numeric(), "counter", "is for numbers")
		c.compileWrite()
	}
}

func (c *rowCompiler) compileDescription() {
	row := c.row
	c.unit, c.label, c.help = tidyUnit(tidyText(row.Unit)), tidyText(row.Label), tidyText(row.Help)
	c.Counter, c.Info = c.flag("counter", row.Counter), row.Info
	category := strings.ToLower(row.Category)
	c.refuse(!slices.Contains([]string{"", "primary", "config", "diagnostic", "internal"}, category), "category", "must be primary, config, diagnostic or internal")
	c.category = point.Category(strings.TrimPrefix(category, "primary"))
	if row.Every != "" {
		var err error
		c.Every, err = typed.Duration(row.Every)
		c.check("every", err)
	}
}

func (c *rowCompiler) compilePlace() bool {
	var err error
	if name := cmp.Or(c.row.Table, c.defaults.Table); name != "" {
		if c.Table, err = ParseTable(name); !c.check("table", err) {
			return false
		}
	}
	if c.Table, c.Address, err = parseAddress(c.row.Address, c.defaults.Notation, c.Table); !c.check("address", err) {
		return false
	}
	c.refuse(c.row.countsFromOne && c.defaults.Notation != "from-1" && c.defaults.Notation != "modicon", "address", "counts from 1, as its head says; set notation: from-1 or modicon in the device's options")
	c.refuse(c.Table == 0, "table", "is missing; write coil, discrete, input or holding, or set table in the device's options")
	return c.Table != 0
}

func (c *rowCompiler) compileType() bool {
	spelt := c.row.Type
	if spelt == "" && (c.Table.HoldsBits() || c.row.Bit != "") {
		spelt = map[bool]string{true: "bool", false: "uint16"}[c.Table.HoldsBits()]
	} else if spelt == "" {
		return c.check("type", errors.New("is missing; write uint16, int16, float32 or the like"))
	}
	t, order, length, err := parseType(spelt)
	if !c.check("type", err) {
		return false
	} else if c.Table.HoldsBits() && t.format != boolean {
		return c.check("type", fmt.Errorf("the table %s holds bits, so the type is bool", c.Table))
	}
	c.format, c.Count = t.format, t.registers
	c.order, err = ParseOrder(cmp.Or(c.row.Order, order, c.defaults.Order))
	c.check("order", err)
	c.refuse(order != "" && err == nil && c.order.String() != order, "order", "is %s, but the type says %s", c.order, order)
	// A device's order says how it lays out wider numbers. Its bits and text are not swapped.
	if c.row.Order == "" && order == "" && c.Count <= 1 || c.Table.HoldsBits() {
		c.order = codec.ABCD
	}
	if length = cmp.Or(length, c.row.Length); length != "" {
		count, err := parseWhole(length, 1, codec.MaxReadRegisters)
		if !c.check("length", err) {
			return false
		}
		// Beside a number it only confirms the type, and manuals count bytes as often as registers.
		c.Count = cmp.Or(c.Count, count)
		c.refuse(count != c.Count && (count != 2*c.Count || c.row.lengthIsRegisters), "length", "is %d, but the type %s takes %d registers", count, typed.Shorten(spelt), c.Count)
	}
	c.refuse(c.Count == 0, "length", "is missing; text needs its number of registers")
	c.refuse(c.End() > addresses, "address", "the value would end beyond address %d", addresses-1)
	return c.Count > 0
}

func (c *rowCompiler) compileBits() {
	c.width = uint8(16 * min(c.Count, 4))
	if c.row.Bit == "" {
		return
	}
	shift, width, err := parseBits(c.row.Bit, int(c.width))
	c.refuse(c.format == float || c.format == text || c.Table.HoldsBits(), "bit", "is for whole numbers in registers")
	if c.check("bit", err) && !c.failed {
		if c.shift, c.width = uint8(shift), uint8(width); width == 1 && len(c.row.Enum) == 0 {
			c.format = boolean
		}
	}
}

func (c *rowCompiler) compileScale() {
	row := c.row
	factor, divisor := c.exact("scale", row.Scale, 1), c.exact("divide", row.Divide, 1)
	c.refuse(factor.Sign() == 0, "scale", "must not be 0; leave it empty for none")
	c.refuse(divisor.Sign() == 0, "divide", "must not be 0; leave it empty for none")
	c.refuse(row.ScaleFrom != "" && row.ExponentFrom != "", "scale_from", "cannot be given with exponent_from")
	c.scale, c.factorIsExponent = unscaled, row.ExponentFrom != ""
	if offset := c.exact("offset", row.Offset, 0); factor.Sign() != 0 && divisor.Sign() != 0 {
		var err error
		c.scale, err = newScale(factor.Quo(factor, divisor), offset)
		c.check("scale", err)
	}
	isNumber := c.format != text && c.format != boolean && len(row.Enum) == 0
	c.refuse(!isNumber && (c.scale != unscaled || row.ScaleFrom+row.ExponentFrom != ""), "scale", "is for numbers, not for bits, text or an enum")
}

// compileMarkers reads each marker as the bits of the whole value, before any scaling.
func (c *rowCompiler) compileMarkers() {
	size := 16 * min(c.Count, 4)
	if c.format == text {
		size = 16
	}
	all := uint64(math.MaxUint64) >> (64 - size)
	for marker := range strings.FieldsFuncSeq(c.row.Missing, func(r rune) bool { return strings.ContainsRune(" ;|", r) }) {
		if c.format == float && !strings.HasPrefix(strings.ToLower(marker), "0x") {
			number, err := typed.Float(marker)
			c.check("missing", err)
			c.missing = append(c.missing, encodeFloat(number, c.Count))
			continue
		}
		value, err := typed.Int(marker)
		if n, ok := value.Uint(); ok && n <= all {
			c.missing = append(c.missing, n)
		} else if n, ok := value.Int(); ok && n < 0 && n >= -1<<(size-1) {
			c.missing = append(c.missing, uint64(n)&all)
		} else {
			c.check("missing", cmp.Or(err, fmt.Errorf("%s does not fit in %d bits", typed.Shorten(marker), size)))
		}
	}
}

func (c *rowCompiler) compileNames() {
	if len(c.row.Enum) == 0 {
		return
	}
	if c.format == boolean && !c.IsPart() {
		c.format = unsigned
		if c.Table.HoldsBits() {
			c.width = 1
		}
	}
	if c.format != signed && c.format != unsigned {
		c.refuse(true, "enum", "is for whole numbers")
		return
	}
	c.names = map[int64]string{}
	least, most := c.rawRange()
	taken := map[string]bool{}
	for _, spelt := range slices.Sorted(maps.Keys(c.row.Enum)) {
		name := tidyText(c.row.Enum[spelt])
		value, err := typed.Int(spelt)
		if code, ok := value.Int(); c.check("enum", err) {
			c.refuse(!ok || code < least || code > 0 && uint64(code) > most, "enum", "%s does not fit in the type", value)
			c.refuse(name == "" || taken[name] || c.names[code] != "", "enum", "%s needs one name of its own", value)
			c.names[code], taken[name] = name, true
		}
	}
}

func (c *rowCompiler) compileWrite() {
	row := c.row
	writable, writeOnly, err := parseAccess(row.Writable)
	c.check("writable", err)
	w := &Write{
		Admin: c.flag("admin", row.Admin), Stored: c.flag("stored", row.Stored), Block: c.Span,
		Action: c.flag("action", row.Action) || writeOnly,
		limits: point.Limits{Min: c.limit("min", row.Min), Max: c.limit("max", row.Max)},
	}
	c.refuse(row.Value != "" && !w.Action, "value", "is what an action writes; add action: true, or remove it")
	if !writable && !w.Action {
		c.checkReadFunction()
		return
	}
	c.Write = w
	c.refuse(!c.Table.Writable(), "writable", "the table %s cannot be written", c.Table)
	c.refuse(c.Count > codec.MaxWriteRegisters, "length", "one write takes at most %d registers", codec.MaxWriteRegisters)
	c.refuse(w.limits.Min != nil && w.limits.Max != nil && *w.limits.Min > *w.limits.Max, "min", "is above max")
	if row.Function != "" {
		function, _ := parseWhole(strings.TrimPrefix(strings.ToLower(row.Function), "fc"), 0, math.MaxUint8)
		single, several := WriteFunctions(c.Table)
		w.Function = byte(function)
		c.refuse(w.Function != single && w.Function != several, "function", "must be %d or %d for the table %s", single, several, c.Table)
		c.refuse(w.Function == single && (c.Count > 1 || row.Block != ""), "function", "%d writes one item, so the value would change in parts", single)
	}
	if !w.Action {
		return
	}
	c.refuse(c.IsPart() || row.Block+row.ScaleFrom+row.ExponentFrom+row.Info != "", "action", "is never read, so it cannot have bit, block, info or a scale from a register")
	if row.Value != "" && !c.failed {
		w.Value, err = typed.Value(row.Value, c.valueType(), c.Point(point.Null()).Args[0].Limits)
		if c.check("value", err) {
			_, err = c.Encode(w.Value, point.Null(), make([]uint16, c.Count))
			c.check("value", err)
		}
	}
}

// WriteFunctions returns the functions that write one item of a table, and several.
func WriteFunctions(table codec.Table) (single, several byte) {
	if table.HoldsBits() {
		return codec.WriteCoil, codec.WriteCoils
	}
	return codec.WriteRegister, codec.WriteRegisters
}
