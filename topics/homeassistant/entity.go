package homeassistant

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"edgebridge/point"
)

type component struct {
	key, path string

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
}

// Templates are constants: no text from a device is ever part of one. Each state
// template is one of the two that set v, followed by one that prints it.
const (
	readJSON  = `{% set v = value_json.value if value_json is defined and 'quality' not in value_json else none %}`
	readPlain = `{% set v = none if value in ('null', '') else '' if value == '""' else value %}`

	printNumber = `{{ v }}`
	printBool   = `{{ v if v is none else 'ON' if v in (true, 'true') else 'OFF' }}`
	// A state holds at most 255 characters.
	printText = `{{ v if v is none else (v | string)[:255] }}`
	// The state "none", in any case, means unknown, so such an option is shown as noneOption.
	printOption = `{{ v if v is none else '(none)' if v | lower == 'none' else v }}`
	noneOption  = "(none)"

	sendText   = `{{ value | tojson }}`
	sendOption = `{{ ('none' if value == '(none)' else value) | tojson }}`
	printEvent = `{"event_type": "triggered"}`
)

// entity returns the component of a point, if it should have one.
func (g Gateway) entity(device string, p point.Point, access point.Access) (component, bool) {
	c := component{path: p.Path, Name: cmp.Or(p.Label, readable(p.Path))}
	switch {
	case p.Secret || p.Type == point.TypeBytes || p.Kind == point.KindStream && !p.Type.Numeric():
		return c, false
	case p.Kind == point.KindAction:
		needsArguments := slices.ContainsFunc(p.Args, func(arg point.Arg) bool { return !arg.Optional })
		// An adapter's own actions mostly return listings, which a button cannot show.
		if p.Admin || needsArguments || strings.HasPrefix(p.Path, point.DeviceActions+"/") || access == point.AccessReadOnly {
			return c, false
		}
		c.Platform, c.CommandTopic, c.PayloadPress = "button", g.Tree.Command(device, point.VerbCall, p.Path), "{}"
	case p.Kind == point.KindEvent:
		c.Platform, c.StateTopic = "event", g.Tree.Event(device, p.Path)
		c.ValueTemplate, c.EventTypes = printEvent, []string{"triggered"}
	default:
		c.StateTopic, c.ValueTemplate = g.Tree.State(device, p.Path), readJSON
		if g.Plain {
			c.ValueTemplate = readPlain
		}
		if p.Writable && !p.Admin && c.makeControl(p) {
			c.CommandTopic = g.Tree.Command(device, point.VerbSet, p.Path)
		} else {
			c.makeSensor(p)
		}
	}
	switch {
	case p.Category == point.CategoryPrimary:
	case c.CommandTopic != "" && p.Category != point.CategoryDiagnostic:
		c.Category = "config"
	default: // sensors may not be "config"
		c.Category = "diagnostic"
	}
	return c, true
}

func readable(path string) string {
	words := strings.ToLower(strings.Join(point.Words(path), " "))
	if words == "" || words[0] >= 0x80 {
		return cmp.Or(words, path)
	}
	return strings.ToUpper(words[:1]) + words[1:]
}

// makeControl reports whether Home Assistant has a control for the point.
func (c *component) makeControl(p point.Point) bool {
	// A number needs a range, and refuses a state outside it.
	const unlimited, finestStep = 1e15, 0.001
	low, high := cmp.Or(p.Min, new(-unlimited)), cmp.Or(p.Max, new(unlimited))
	switch {
	case p.Type == point.TypeBool:
		c.Platform, c.ValueTemplate = "switch", c.ValueTemplate+printBool
	case p.Type.Numeric() && *low < *high:
		c.Platform, c.ValueTemplate = "number", c.ValueTemplate+printNumber
		c.Min, c.Max, c.Step, c.Mode, c.Unit = low, high, max(p.Step, finestStep), "box", haUnit(p.Unit)
		if p.Type == point.TypeInt {
			c.Step = max(p.Step, 1)
		}
	case p.Type == point.TypeEnum && len(p.Options) > 0:
		c.Platform, c.ValueTemplate, c.CommandTemplate = "select", c.ValueTemplate+printOption, sendOption
		for _, option := range p.Options {
			if strings.EqualFold(option, "none") {
				option = noneOption
			}
			c.Options = append(c.Options, option)
		}
	case p.Type == point.TypeString:
		c.Platform, c.ValueTemplate, c.CommandTemplate = "text", c.ValueTemplate+printText, sendText
	default:
		return false
	}
	return true
}

func (c *component) makeSensor(p point.Point) {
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
