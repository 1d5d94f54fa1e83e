package homeassistant

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"edgebridge/internal/base/energy"
	"edgebridge/point"
)

type component struct {
	key, path string
	// place is the point's category as Home Assistant is to see it.
	place point.Category

	Platform        string   `json:"platform"`
	UniqueID        string   `json:"unique_id,omitempty"`
	Name            string   `json:"name,omitempty"`
	Category        string   `json:"entity_category,omitempty"`
	Enabled         *bool    `json:"enabled_by_default,omitempty"`
	DeviceClass     string   `json:"device_class,omitempty"`
	StateClass      string   `json:"state_class,omitempty"`
	Unit            string   `json:"unit_of_measurement,omitempty"`
	Precision       *int     `json:"suggested_display_precision,omitempty"`
	StateTopic      string   `json:"state_topic,omitempty"`
	ValueTemplate   string   `json:"value_template,omitempty"`
	CommandTopic    string   `json:"command_topic,omitempty"`
	CommandTemplate string   `json:"command_template,omitempty"`
	PayloadOn       string   `json:"payload_on,omitempty"`
	PayloadOff      string   `json:"payload_off,omitempty"`
	PayloadPress    string   `json:"payload_press,omitempty"`
	Min             *float64 `json:"min,omitempty"`
	Max             *float64 `json:"max,omitempty"`
	Step            float64  `json:"step,omitempty"`
	Mode            string   `json:"mode,omitempty"`
	Options         []string `json:"options,omitempty"`
	EventTypes      []string `json:"event_types,omitempty"`
	AttributesTopic string   `json:"json_attributes_topic,omitempty"`
	ForceUpdate     bool     `json:"force_update,omitempty"`
	// Availability replaces that of the device.
	Availability []availability `json:"availability,omitempty"`
}

// entity returns the component of a point, if it should have one.
func (g Gateway) entity(device string, p *point.Point, access point.Access, held extent) (component, bool) {
	c := component{path: p.Path, Name: cmp.Or(p.Label, readable(p.Path))}
	switch {
	case p.Secret || p.Type == point.TypeBytes || p.Kind == point.KindStream && !p.Type.Numeric():
		return c, false
	case p.Kind == point.KindAction:
		// An adapter's own actions mostly return listings, which a button cannot show.
		if p.Admin || needsArguments(p) || strings.HasPrefix(p.Path, point.DeviceActions+"/") || access == point.AccessReadOnly {
			return c, false
		}
		c.Platform, c.CommandTopic, c.PayloadPress = "button", g.Tree.Command(device, point.VerbCall, p.Path), "{}"
		// Home Assistant does not ask before a press, and the function may start an engine.
		if !isWanted(p) {
			c.Enabled = new(false)
		}
	case p.Kind == point.KindEvent:
		c.Platform, c.StateTopic = "event", g.Tree.Event(device, p.Path)
		c.ValueTemplate, c.EventTypes = printEvent, []string{"triggered"}
	default:
		c.StateTopic, c.ValueTemplate = g.Tree.State(device, p.Path), readJSON
		if g.Plain {
			c.ValueTemplate = readPlain
		}
		if isSettable(p) && c.makeControl(p, held) {
			c.CommandTopic = g.Tree.Command(device, point.VerbSet, p.Path)
		} else {
			c.makeSensor(p)
		}
	}
	c.identify(g.identifier(device), stableID(p.Path, p.Path), p)
	return c, true
}

// elements returns a sensor for each number of an array.
func (g Gateway) elements(device string, array *point.Point, count int) []component {
	p, read := *array, readJSON
	if p.Type, p.Writable = point.TypeFloat, false; g.Plain {
		read = readPlainArray
	}
	sensors := make([]component, count)
	for i := range sensors {
		c := &sensors[i]
		c.makeSensor(&p)
		c.path, c.Name = p.Path, cmp.Or(p.Label, readable(p.Path))+" "+strconv.Itoa(i+1)
		c.StateTopic, c.ValueTemplate = g.Tree.State(device, p.Path), read+"{% set i = "+strconv.Itoa(i)+" %}"+printElement
		// The points of a curve among the settings would crowd the others out.
		if c.identify(g.identifier(device), elementID(p.Path, i), &p); c.place != point.CategoryPrimary {
			c.Enabled = new(false)
		}
	}
	return sensors
}

func elementID(path string, index int) string {
	number := strconv.Itoa(index + 1)
	return stableID(path+" "+number, path, number)
}

// identify gives a finished component its ids and its category.
func (c *component) identify(deviceID, id string, p *point.Point) {
	// Home Assistant cannot change a component's platform in place.
	c.key, c.UniqueID, c.place = c.Platform+"-"+id, deviceID+"_"+id, energy.Category(p)
	switch {
	case c.place == point.CategoryPrimary:
	case c.CommandTopic != "" && c.place != point.CategoryDiagnostic:
		c.Category = "config"
	default: // sensors may not be "config"
		c.Category = "diagnostic"
	}
}

func isSettable(p *point.Point) bool { return p.Writable && !p.Admin }

// isWanted reports whether a rule makes the point primary.
func isWanted(p *point.Point) bool { return p.CategoryByRule && p.Category == point.CategoryPrimary }

// needsArguments also goes by a function's name and help, because a protocol that
// cannot list arguments declares them optional. A rule overrules that guess.
func needsArguments(p *point.Point) bool {
	if slices.ContainsFunc(p.Args, func(arg point.Arg) bool { return !arg.Optional }) {
		return true
	}
	helpSaysSo := hasWord(p.Help, "takes", "argument", "arguments", "parameter", "parameters") && !hasWord(p.Help, "no", "none", "nothing", "without")
	return len(p.Args) > 0 && !isWanted(p) && (helpSaysSo || hasWord(p.Path, "set"))
}

func readable(path string) string {
	words := strings.ToLower(strings.Join(point.Words(path), " "))
	if words == "" || words[0] >= 0x80 {
		return cmp.Or(words, path)
	}
	return strings.ToUpper(words[:1]) + words[1:]
}

// rangeOf returns the range of a number entity, which must have one.
func rangeOf(p *point.Point) span {
	const unlimited = 1e15
	return span{*cmp.Or(p.Min, new(-unlimited)), *cmp.Or(p.Max, new(unlimited))}
}

// makeControl reports whether Home Assistant has a control for the point.
func (c *component) makeControl(p *point.Point, held extent) bool {
	const finestStep = 0.001
	switch {
	case p.Type == point.TypeBool:
		c.Platform, c.ValueTemplate = "switch", c.ValueTemplate+printBool
	case p.Type.Numeric() && held.limits.low < held.limits.high:
		c.Platform, c.ValueTemplate = "number", c.ValueTemplate+printNumber
		c.Min, c.Max, c.Step, c.Mode, c.Unit = new(held.announced.low), new(held.announced.high), max(p.Step, finestStep), "box", haUnit(p.Unit)
		if p.Type == point.TypeInt {
			c.Step = max(p.Step, 1)
		}
	case p.Type == point.TypeEnum && len(p.Options) > 0:
		c.Platform, c.ValueTemplate, c.CommandTemplate = "select", c.ValueTemplate+printOption, sendOption
		for _, option := range slices.Concat(p.Options, held.extra) {
			if strings.EqualFold(option, "none") {
				option = noneOption
			}
			if !slices.Contains(c.Options, option) {
				c.Options = append(c.Options, option)
			}
		}
	case p.Type == point.TypeString:
		c.Platform, c.ValueTemplate, c.CommandTemplate = "text", c.ValueTemplate+printTextBox, sendText
	default:
		return false
	}
	return true
}

func (c *component) makeSensor(p *point.Point) {
	c.Platform = "sensor"
	switch {
	case p.Type == point.TypeBool:
		c.Platform, c.ValueTemplate = "binary_sensor", c.ValueTemplate+printBool
	case p.Type.Numeric():
		c.ValueTemplate, c.Unit = c.ValueTemplate+printNumber, haUnit(p.Unit)
		c.DeviceClass, c.StateClass = classify(c.Unit, p.Path+" "+p.Label)
		// Settings, and whole numbers without a unit, which are mostly codes, need no statistics.
		if p.Category == point.CategoryConfig || p.Type == point.TypeInt && p.Unit == "" {
			c.StateClass = ""
		}
		if p.Counter {
			c.DeviceClass, _ = classify(c.Unit, "")
			c.StateClass = "total_increasing"
		}
		if p.Step > 0 && p.Step < 1 {
			c.Precision = new(min(int(math.Ceil(-math.Log10(p.Step)-1e-9)), 3))
		}
	default:
		// An enum gets no options, because a device may report a state that it did not list.
		c.ValueTemplate += printText
	}
}
