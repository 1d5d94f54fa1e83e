// Package haimport turns a Home Assistant Modbus configuration into devices entries.
// What it cannot carry over exactly, it leaves out and names.
package haimport

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"edgebridge/config"
	"edgebridge/point"
)

// Result is an imported configuration.
type Result struct {
	// YAML holds the key "devices".
	YAML string
	// Notes say what was not carried over, each with its file and line.
	Notes []string
}

type device struct {
	Name     string  `yaml:"name"`
	Protocol string  `yaml:"protocol"`
	Link     string  `yaml:"link"`
	Baud     plain   `yaml:"baud,omitempty"`
	Parity   string  `yaml:"parity,omitempty"`
	StopBits plain   `yaml:"stop_bits,omitempty"`
	Poll     string  `yaml:"poll,omitempty"`
	Timeout  string  `yaml:"timeout,omitempty"`
	Options  options `yaml:"options"`
}

type options struct {
	UnitID       int    `yaml:"unit_id"`
	Framing      string `yaml:"framing,omitempty"`
	ConnectPause string `yaml:"connect_pause,omitempty"`
	RequestPause string `yaml:"request_pause,omitempty"`
	Notation     string `yaml:"notation"`
	Registers    []row  `yaml:"registers"`
}

// plain is a number, written as it was typed.
type plain string

func (p plain) MarshalYAML() (any, error) {
	return &yaml.Node{Kind: yaml.ScalarNode, Value: string(p)}, nil
}

type importer struct {
	source    source
	protocols []point.Protocol
	devices   []*device
	names     map[string]bool
	notes     []string
}

func (m *importer) note(at *section, format string, args ...any) {
	m.notes = append(m.notes, fmt.Sprintf("%s: %s: %s", at.place(), cmp.Or(at.text("name"), "an entry"), fmt.Sprintf(format, args...)))
}

func (m *importer) noteUnused(at *section) {
	if unused := at.unused(); len(unused) > 0 {
		m.note(at, "not carried over: %s", strings.Join(unused, ", "))
	}
}

// Import reads a file that has the key "modbus", or holds what that key holds. The
// result has passed the checks of a configuration with these protocols.
func Import(file string, protocols []point.Protocol) (Result, error) {
	m := &importer{source: source{secrets: map[string]*section{}}, protocols: protocols, names: map[string]bool{}}
	root, err := m.source.read(file)
	if err != nil {
		return Result{}, err
	}
	for _, hub := range m.hubsIn(root) {
		m.importHub(hub)
	}
	if m.source.err != nil {
		return Result{}, m.source.err
	} else if len(m.devices) == 0 {
		return Result{Notes: m.notes}, fmt.Errorf("%s has no Modbus hub with an entity that can be carried over; give the file with the modbus section", file)
	}
	for _, d := range m.devices {
		d.finish()
	}
	var text strings.Builder
	for _, note := range m.notes {
		fmt.Fprintln(&text, "#", strings.Map(func(r rune) rune { return map[bool]rune{true: r, false: ' '}[unicode.IsPrint(r)] }, note))
	}
	text.WriteString(render(m.devices...))
	if _, err := config.Load(config.Sources{Text: text.String()}, protocols); err != nil {
		m.notes = append(m.notes, "the result needs correcting: "+err.Error())
	}
	return Result{text.String(), m.notes}, nil
}

func (m *importer) hubsIn(root node) (hubs []*section) {
	top := m.source.section(root)
	for _, part := range append([]*section{top}, m.packagesOf(top)...) {
		for _, key := range part.keys {
			// Home Assistant lets a section be given several times, as "modbus kitchen".
			if key == "modbus" || strings.HasPrefix(key, "modbus ") {
				hubs = append(hubs, part.entries(key)...)
			}
		}
	}
	if _, isHub := top.values["type"]; len(hubs) == 0 && (isHub || top.Kind == yaml.SequenceNode) {
		for _, entry := range m.source.list(root) {
			hubs = append(hubs, m.source.section(entry))
		}
	}
	return hubs
}

func render(devices ...*device) string {
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	_ = encoder.Encode(map[string][]*device{"devices": devices}) // these types always encode
	// Text from the file must not become a variable in ours.
	return strings.ReplaceAll(text.String(), "${", "$${")
}

// check returns what our configuration has against a device.
func (m *importer) check(d device) error {
	_, err := config.Load(config.Sources{Text: render(&d)}, m.protocols)
	if mistakes, ok := errors.AsType[config.Mistakes](err); ok {
		key := mistakes[0].Key
		return fmt.Errorf("%s: %s", key[strings.LastIndex(key, ".")+1:], mistakes[0].Message)
	}
	return err
}

func withUnit(number, unit string) string {
	if f, err := strconv.ParseFloat(number, 64); number == "" || err == nil && f == 0 {
		return ""
	}
	return number + unit
}

// lineOf returns a device with the hub's link and timing.
func lineOf(hub *section) (device, error) {
	d := device{Name: "hub", Protocol: "modbus", Timeout: withUnit(hub.text("timeout"), "s"), Options: options{
		UnitID: 1, Notation: "wire", ConnectPause: withUnit(hub.text("delay"), "s"), RequestPause: withUnit(hub.text("message_wait_milliseconds"), "ms"),
	}}
	switch kind := hub.text("type"); kind {
	case "rtuovertcp":
		d.Options.Framing = "rtu"
		fallthrough
	case "tcp":
		d.Link = "tcp://" + net.JoinHostPort(hub.text("host"), cmp.Or(hub.text("port"), "502"))
	case "serial":
		parity, known := map[string]string{"": "", "N": "", "E": "even", "O": "odd"}[strings.ToUpper(hub.text("parity"))]
		if !known || cmp.Or(hub.text("method"), "rtu") != "rtu" || cmp.Or(hub.text("bytesize"), "8") != "8" {
			return d, errors.New("only RTU with 8 data bits and the parity N, E or O is supported")
		}
		d.Link, d.Baud, d.Parity, d.StopBits = hub.text("port"), plain(hub.text("baudrate")), parity, plain(hub.text("stopbits"))
	default:
		return d, fmt.Errorf("the type %q is not supported", kind)
	}
	if hub.unresolved != "" {
		return d, errors.New(hub.unresolved)
	}
	return d, nil
}

func (m *importer) importHub(hub *section) {
	name := cmp.Or(slug(hub.text("name")), "modbus")
	line, err := lineOf(hub)
	if err == nil {
		err = m.check(line)
	}
	if err != nil {
		m.note(hub, "left out with all its entities: %v", err)
		return
	}
	var units []*device
	for _, kind := range entityKinds {
		for _, entity := range hub.entries(kind.keys...) {
			unitID, rows := m.importEntity(entity, kind.convert, line)
			if len(rows) == 0 {
				continue
			}
			at := slices.IndexFunc(units, func(d *device) bool { return d.Options.UnitID == unitID })
			if at < 0 {
				at, units = len(units), append(units, new(line))
				units[at].Options.UnitID = unitID
			}
			units[at].Options.Registers = append(units[at].Options.Registers, rows...)
		}
	}
	m.noteUnused(hub)
	for _, d := range units {
		if d.Name = name; len(units) > 1 {
			d.Name = fmt.Sprint(name, "_", d.Options.UnitID)
		}
		m.add(hub, d)
	}
}

// add makes one device of a unit that several hubs name.
func (m *importer) add(hub *section, d *device) {
	for _, known := range m.devices {
		if known.Link == d.Link && known.Options.UnitID == d.Options.UnitID {
			known.Options.Registers = append(known.Options.Registers, d.Options.Registers...)
			m.note(hub, "unit %d is also on an earlier hub, so its entities join %s and take that one's settings", d.Options.UnitID, known.Name)
			return
		}
	}
	d.Name, m.devices = unique(m.names, d.Name), append(m.devices, d)
}

// finish polls at the shortest of the entities' intervals, and gives each row a name of its own.
func (d *device) finish() {
	rows, names := d.Options.Registers, map[string]bool{}
	poll := slices.MinFunc(rows, func(a, b row) int { return cmp.Compare(a.interval, b.interval) }).interval
	d.Poll = seconds(poll)
	for i := range rows {
		if rows[i].Name = unique(names, rows[i].Name); rows[i].interval > poll && rows[i].Action == "" {
			rows[i].Every = seconds(rows[i].interval)
		}
	}
}

func seconds(d time.Duration) string { return fmt.Sprint(d.Seconds(), "s") }

func slug(name string) string {
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	return strings.Join(words, "_")
}

func unique(taken map[string]bool, wanted string) string {
	name := wanted
	for n := 2; taken[name]; n++ {
		name = fmt.Sprint(wanted, "_", n)
	}
	taken[name] = true
	return name
}
