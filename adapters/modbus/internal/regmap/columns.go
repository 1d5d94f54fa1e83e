package regmap

import (
	"regexp"
	"strings"
)

// Columns that fill no field of a [Row] directly.
const (
	columnEnum        = "enum"
	columnDescription = "description"
	columnGain        = "gain"
	columnUnitID      = "unit_id"
	columnFormula     = "formula"
	columnIgnored     = "#"
)

var columnNames = spellings(map[string]string{
	"name path point tag variable variablename parameter parametername signal signalname registername": "name",
	"table registertype inputtype objecttype regtype area registertable":                               "table",
	"address addr adr adresse register reg registeraddress startaddress modbusaddress":                 "address",
	"type datatype format dataformat typ":                                                              "type",
	"length len size count quantity registers words":                                                   "length",
	"order byteorder wordorder endian endianness swap":                                                 "order",
	"bit bits": "bit", "scale multiplier multiply factor faktor resolution": "scale", "divide divisor divider divideby": "divide",
	"offset": "offset", "scalefrom": "scale_from", "exponentfrom sf": "exponent_from",
	"missing nanvalue novalue": "missing", "unit units uom unitofmeasurement dbusunit einheit": "unit",
	"label title": "label", "help": "help", "category": "category", "counter": "counter", "info": "info",
	"every interval": "every", "writable writeable access rw readwrite": "writable", "admin": "admin",
	"min minimum": "min", "max maximum": "max", "function writefunction": "function", "stored eeprom": "stored",
	"block": "block", "action": "action", "value": "value",
	"enum options values states":                         columnEnum,
	"description desc beschreibung":                      columnDescription,
	"gain scalefactor scalingfactor scaling times ratio": columnGain,
	"unitid slave slaveid deviceid deviceaddress":        columnUnitID,
	"formula expression":                                 columnFormula,
	"sn no nr number index row id note notes comment comments remark remarks range default defaultvalue example hibyte lobyte": columnIgnored,
})

var remark = regexp.MustCompile(`\s*[(\[].*`)

// columnOf returns the key that a column's head stands for, or "".
func columnOf(head string) string {
	if strings.HasPrefix(head, "#") {
		return columnIgnored
	}
	if key, known := columnNames[loose(head)]; known {
		return key
	}
	key := columnNames[loose(remark.ReplaceAllString(head, ""))]
	if key == "scale" && headMayDivide.MatchString(head) {
		return columnGain
	}
	return key
}

func (r *Row) field(key string) *string {
	return map[string]*string{
		"name": &r.Name, "table": &r.Table, "address": &r.Address, "type": &r.Type, "length": &r.Length, "order": &r.Order, "bit": &r.Bit,
		"scale": &r.Scale, "divide": &r.Divide, "offset": &r.Offset, "scale_from": &r.ScaleFrom, "exponent_from": &r.ExponentFrom, "missing": &r.Missing,
		"unit": &r.Unit, "label": &r.Label, "help": &r.Help, "category": &r.Category, "counter": &r.Counter, "info": &r.Info, "every": &r.Every,
		"writable": &r.Writable, "admin": &r.Admin, "min": &r.Min, "max": &r.Max, "function": &r.Function, "stored": &r.Stored,
		"block": &r.Block, "action": &r.Action, "value": &r.Value,
	}[key]
}
