package haimport

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// row is one entry of a device's registers.
type row struct {
	Name     string           `yaml:"name"`
	Label    string           `yaml:"label,omitempty"`
	Table    string           `yaml:"table"`
	Address  plain            `yaml:"address"`
	Type     string           `yaml:"type,omitempty"`
	Length   plain            `yaml:"length,omitempty"`
	Order    string           `yaml:"order,omitempty"`
	Bit      plain            `yaml:"bit,omitempty"`
	Scale    plain            `yaml:"scale,omitempty"`
	Offset   plain            `yaml:"offset,omitempty"`
	Missing  plain            `yaml:"missing,omitempty"`
	Enum     map[int64]string `yaml:"enum,omitempty"`
	Unit     string           `yaml:"unit,omitempty"`
	Every    string           `yaml:"every,omitempty"`
	Writable plain            `yaml:"writable,omitempty"`
	Action   plain            `yaml:"action,omitempty"`
	Min      plain            `yaml:"min,omitempty"`
	Max      plain            `yaml:"max,omitempty"`
	Function plain            `yaml:"function,omitempty"`

	interval time.Duration
}

// MarshalYAML keeps a row on one line.
func (r row) MarshalYAML() (any, error) {
	type fields row
	var n yaml.Node
	err := n.Encode(fields(r))
	n.Style = yaml.FlowStyle
	return &n, err
}

// converter completes the rows of an entity from one that has its name and address.
type converter func(m *importer, entity *section, r row) ([]row, error)

var entityKinds = []struct {
	keys    []string
	convert converter
}{
	{[]string{"sensors"}, convertSensor},
	{[]string{"binary_sensors"}, convertBinarySensor},
	{[]string{"switches", "lights", "fans"}, convertSwitch},
	{[]string{"climates"}, convertClimate},
	{[]string{"covers"}, func(*importer, *section, row) ([]row, error) {
		return nil, errors.New("a cover has no counterpart; describe its registers yourself")
	}},
}

// whole reads an integer as Home Assistant's YAML does, in which 010 is octal.
func whole(entity *section, fallback int64, keys ...string) int64 {
	text := entity.text(keys...)
	if text == "" {
		return fallback
	}
	n, err := strconv.ParseInt(text, 0, 64)
	if value, _ := entity.take(keys...); !strings.HasPrefix(text, "0x") && (err != nil || value.Style != 0) {
		n, err = strconv.ParseInt(text, 10, 64) // it was text to YAML
	}
	if err != nil {
		entity.unresolved = cmp.Or(entity.unresolved, fmt.Sprintf("%s is not a whole number", keys[0]))
	}
	return n
}

func address(entity *section, key string) plain {
	n := whole(entity, -1, key)
	if n < 0 {
		entity.unresolved = cmp.Or(entity.unresolved, key+" is missing")
	}
	return plain(fmt.Sprint(n))
}

func (m *importer) importEntity(entity *section, convert converter, line device) (unitID int, rows []row) {
	const usualInterval, neverPolled = 15, 24 * time.Hour
	name := entity.text("name")
	first := row{Name: cmp.Or(slug(name), "value"), Label: name, Address: address(entity, "address")}
	first.interval = cmp.Or(time.Duration(whole(entity, usualInterval, "scan_interval"))*time.Second, neverPolled)
	line.Options.UnitID = int(whole(entity, 1, "device_address", "slave"))
	// These only concern Home Assistant's own display, which discovery derives from the unit.
	entity.take("unique_id", "device_class", "precision", "state_class")
	rows, err := convert(m, entity, first)
	if entity.unresolved != "" {
		err = errors.New(entity.unresolved)
	}
	if line.Options.Registers = rows; err == nil {
		err = m.check(line)
	}
	if err != nil {
		m.note(entity, "left out: %v", err)
		return 0, nil
	}
	if strings.HasPrefix(entity.text("state_class"), "total") {
		m.note(entity, "state_class is not carried over; add counter: true if the value is a lifetime total")
	}
	m.noteUnused(entity)
	return line.Options.UnitID, rows
}

var (
	tables    = map[string]string{"holding": "holding", "input": "input", "coil": "coil", "discrete_input": "discrete"}
	structure = regexp.MustCompile(`^([<>!])1?([hHiIlLqQefd])$`)
	// structureTypes are the letters of Python's struct module.
	structureTypes = map[string]string{
		"h": "int16", "H": "uint16", "i": "int32", "l": "int32", "I": "uint32", "L": "uint32",
		"q": "int64", "Q": "uint64", "e": "float16", "f": "float32", "d": "float64",
	}
)

func registersOf(dataType string) int64 {
	bits, _ := strconv.ParseInt(dataType[max(len(dataType)-2, 0):], 10, 64)
	return bits / 16
}

// readNumber fills in how a value is decoded.
func readNumber(entity *section, r *row) error {
	const wordsSwapped, bytesSwapped = 1, 2
	swap, known := map[string]int{"": 0, "none": 0, "word": wordsSwapped, "byte": bytesSwapped, "word_byte": wordsSwapped | bytesSwapped}[entity.text("swap")]
	if !known {
		return fmt.Errorf("swap: %s is unknown", entity.text("swap"))
	}
	count := whole(entity, 0, "count")
	switch r.Type = cmp.Or(entity.text("data_type"), "int16"); r.Type {
	case "int", "uint", "float": // old files give the size by count
		r.Type += fmt.Sprint(16 * max(count, 1))
	case "string":
		r.Length = plain(fmt.Sprint(count))
	case "custom":
		parts := structure.FindStringSubmatch(entity.text("structure"))
		if parts == nil {
			return fmt.Errorf("the structure %q is not one number", entity.text("structure"))
		}
		if r.Type = structureTypes[parts[2]]; parts[1] == "<" {
			swap ^= wordsSwapped | bytesSwapped
		}
	}
	if r.Type == "string" && swap&wordsSwapped != 0 || r.Type != "string" && count > 0 && count != registersOf(r.Type) {
		return errors.New("count or swap does not suit the data_type")
	}
	r.Order = []string{"", "CDAB", "BADC", "DCBA"}[swap]
	r.Scale, r.Offset, r.Missing = plain(entity.text("scale")), plain(entity.text("offset")), plain(entity.text("nan_value"))
	if marker, err := strconv.ParseUint(string(r.Missing), 0, 64); err == nil {
		r.Missing = markers(marker, r.Type)
	}
	return nil
}

// markers spells a nan_value. People mean it as the bits, and Home Assistant compares it
// with the number and with its negative.
func markers(marker uint64, dataType string) plain {
	bits := fmt.Sprintf("0x%X", marker)
	switch {
	case marker == 0:
	case strings.HasPrefix(dataType, "float"):
		return plain(fmt.Sprintf("%s %d -%[2]d", bits, marker))
	case strings.HasPrefix(dataType, "int") && marker>>max(16*registersOf(dataType)-1, 0) == 0:
		return plain(fmt.Sprintf("%s -%d", bits, marker))
	}
	return plain(bits)
}

// repeated returns the row and those that virtual_count adds behind it.
func repeated(entity *section, first row, step int64) ([]row, error) {
	const most = 2000
	further := whole(entity, 0, "virtual_count", "slave_count")
	if further > most {
		return nil, fmt.Errorf("virtual_count is above %d", most)
	}
	start, _ := strconv.ParseInt(string(first.Address), 10, 64)
	rows := []row{first}
	for i := int64(1); i <= further; i++ {
		next := first
		next.Name, next.Label, next.Address = fmt.Sprint(first.Name, "_", i), fmt.Sprint(first.Label, " ", i), plain(fmt.Sprint(start+i*step))
		rows = append(rows, next)
	}
	return rows, nil
}

func convertSensor(_ *importer, entity *section, r row) ([]row, error) {
	r.Table, r.Unit = tables[cmp.Or(entity.text("input_type", "register_type"), "holding")], entity.text("unit_of_measurement")
	if err := readNumber(entity, &r); err != nil {
		return nil, err
	}
	return repeated(entity, r, registersOf(r.Type))
}

func convertBinarySensor(_ *importer, entity *section, r row) ([]row, error) {
	if r.Table, r.Type = tables[cmp.Or(entity.text("input_type"), "coil")], "bool"; r.Table == "holding" || r.Table == "input" {
		r.Bit = "0" // Home Assistant looks at no other
	}
	return repeated(entity, r, 1)
}

func convertSwitch(m *importer, entity *section, r row) ([]row, error) {
	kind, known := map[string][2]string{
		"coil": {"coil", "5"}, "coils": {"coil", "15"}, "holding": {"holding", "6"}, "holdings": {"holding", "16"},
	}[cmp.Or(entity.text("write_type"), "holding")]
	if !known {
		return nil, fmt.Errorf("write_type: %s is unknown", entity.text("write_type"))
	}
	r.Table, r.Function, r.Type = kind[0], plain(kind[1]), "bool"
	on, off := whole(entity, 1, "command_on"), whole(entity, 0, "command_off")
	if on == off || r.Table == "coil" && on+off != 1 {
		return nil, errors.New("command_on and command_off must be two values that the register can hold")
	} else if on != 1 || off != 0 {
		if r.Enum = map[int64]string{on: "on", off: "off"}; r.Table == "holding" {
			r.Type = "uint16"
		}
	}
	// A register that Home Assistant never reads may be a command that cannot be read.
	verify, readsBack := entity.take("verify")
	if readsBack {
		v := m.source.section(verify)
		inputType := strings.TrimSuffix(cmp.Or(v.text("input_type"), r.Table), "s")
		sameValues := whole(v, on, "state_on") == on && whole(v, off, "state_off") == off
		if readsBack = sameValues && v.unresolved == "" && tables[inputType] == r.Table && whole(v, whole(entity, 0, "address"), "address") == whole(entity, 0, "address"); !readsBack {
			m.note(entity, "verify looks at another register or other values, so the switch is an action; add a row for its state")
		} else if unused := v.unused(); len(unused) > 0 {
			m.note(entity, "not carried over: verify: %s", strings.Join(unused, ", "))
		}
	}
	if readsBack || r.Table == "coil" && verify.Node == nil {
		r.Writable = "true"
	} else {
		r.Action = "true"
	}
	return []row{r}, nil
}

func convertClimate(_ *importer, entity *section, current row) ([]row, error) {
	for _, key := range entity.keys {
		if strings.HasSuffix(key, "_temp_scale") || strings.HasSuffix(key, "_temp_offset") {
			return nil, fmt.Errorf("%s is not supported; describe the registers yourself", key)
		}
	}
	if err := readNumber(entity, &current); err != nil {
		return nil, err
	}
	current.Table, current.Unit = tables[cmp.Or(entity.text("input_type"), "holding")], "°"+strings.TrimPrefix(cmp.Or(entity.text("temperature_unit"), "C"), "°")
	target := current
	current.Name, current.Label, target.Name, target.Label = current.Name+"/current", current.Label+" current", target.Name+"/target", target.Label+" target"
	target.Table, target.Address, target.Writable = "holding", address(entity, "target_temp_register"), "true"
	target.Min, target.Max = plain(cmp.Or(entity.text("min_temp"), "5")), plain(cmp.Or(entity.text("max_temp"), "35"))
	if slices.Contains([]string{"true", "yes", "on", "enable", "1"}, strings.ToLower(entity.text("target_temp_write_registers"))) {
		target.Function = "16"
	}
	return []row{current, target}, nil
}
