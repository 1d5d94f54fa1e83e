package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// announcement has exactly the keys that Home Assistant allows outside a
// component and that we use; any other makes decoding fail.
type announcement struct {
	Device struct {
		Identifiers  []string `json:"identifiers"`
		Name         string   `json:"name"`
		Manufacturer string   `json:"manufacturer"`
		Model        string   `json:"model"`
		Hardware     string   `json:"hw_version"`
		Software     string   `json:"sw_version"`
		Serial       string   `json:"serial_number"`
		Via          string   `json:"via_device"`
	} `json:"device"`
	Origin struct {
		Name    string `json:"name"`
		Version string `json:"sw_version"`
	} `json:"origin"`
	Availability []struct {
		Topic string `json:"topic"`
	} `json:"availability"`
	AvailabilityMode string            `json:"availability_mode"`
	QoS              int               `json:"qos"`
	Components       map[string]entity `json:"components"`
}

type entity struct {
	Platform        string   `json:"platform"`
	UniqueID        string   `json:"unique_id"`
	Name            string   `json:"name"`
	Category        string   `json:"entity_category"`
	Enabled         *bool    `json:"enabled_by_default"`
	DeviceClass     string   `json:"device_class"`
	StateClass      string   `json:"state_class"`
	Unit            string   `json:"unit_of_measurement"`
	Precision       int      `json:"suggested_display_precision"`
	StateTopic      string   `json:"state_topic"`
	ValueTemplate   string   `json:"value_template"`
	CommandTopic    string   `json:"command_topic"`
	CommandTemplate string   `json:"command_template"`
	PayloadOn       string   `json:"payload_on"`
	PayloadOff      string   `json:"payload_off"`
	PayloadPress    string   `json:"payload_press"`
	Min             *float64 `json:"min"`
	Max             *float64 `json:"max"`
	Step            float64  `json:"step"`
	Mode            string   `json:"mode"`
	Options         []string `json:"options"`
	EventTypes      []string `json:"event_types"`
	AttributesTopic string   `json:"json_attributes_topic"`
	ForceUpdate     bool     `json:"force_update"`
	Availability    []struct {
		Topic string `json:"topic"`
	} `json:"availability"`
}

// sensorClasses gives the units, then the state classes, that each device class allows.
var sensorClasses = map[string][2]string{
	"temperature": {"°C °F K", "measurement"}, "humidity": {"%", "measurement"}, "battery": {"%", "measurement"},
	"voltage": {"mV V kV", "measurement"}, "current": {"mA A", "measurement"}, "power": {"mW W kW MW", "measurement"},
	"frequency": {"Hz kHz MHz GHz", "measurement"}, "energy": {"Wh kWh MWh J kJ MJ GJ", "total total_increasing"},
	"energy_storage": {"Wh kWh MWh J kJ MJ GJ", "measurement"}, "pressure": {"Pa hPa kPa bar mbar psi mmHg inHg", "measurement"},
	"volume_flow_rate": {"m³/h L/min L/h L/s gal/min", "measurement"}, "speed": {"m/s km/h kn mph", "measurement"},
	"signal_strength": {"dB dBm", "measurement"}, "distance": {"mm cm m km", "measurement total total_increasing"},
	"duration":       {"ms s min h d", "measurement total total_increasing"},
	"apparent_power": {"VA kVA", "measurement"}, "reactive_power": {"var kvar", "measurement"},
}

var discoveryTopic = regexp.MustCompile(`^homeassistant/device/([a-zA-Z0-9_-]+/)?[a-zA-Z0-9_-]+/config$`)

// brokenRule returns a rule of Home Assistant's that the entity breaks, or "".
func (e entity) brokenRule() string {
	isSensor := e.Platform == "sensor" || e.Platform == "binary_sensor"
	allowed := sensorClasses[e.DeviceClass]
	switch {
	case !slices.Contains([]string{"sensor", "binary_sensor", "switch", "number", "select", "text", "button", "event"}, e.Platform):
		return "platform"
	case e.UniqueID == "" || e.Name == "":
		return "unique_id and name"
	case e.Category != "" && e.Category != "diagnostic" && (e.Category != "config" || isSensor):
		return "entity_category"
	case e.Platform != "button" && e.StateTopic == "", (isSensor || e.Platform == "event") != (e.CommandTopic == ""):
		return "topics"
	case strings.ContainsAny(e.StateTopic+e.CommandTopic, "+#"):
		return "wildcards"
	case e.Platform == "number" && (e.Min == nil || e.Max == nil || *e.Min >= *e.Max || e.Step < 0.001):
		return "range"
	case (e.Platform == "select") != (len(e.Options) > 0), (e.Platform == "event") != (len(e.EventTypes) > 0):
		return "options"
	case e.Platform == "sensor" && e.DeviceClass != "" && !slices.Contains(strings.Fields(allowed[0]), e.Unit):
		return "unit of the class"
	case e.DeviceClass != "" && e.StateClass != "" && !slices.Contains(strings.Fields(allowed[1]), e.StateClass):
		return "state class"
	case strings.Contains(e.Unit, "\u00b5"):
		return "spelling of micro"
	default:
		return ""
	}
}

// accepts reports whether Home Assistant takes a rendered state.
func (e entity) accepts(state string) bool {
	number, notNumber := strconv.ParseFloat(state, 64)
	switch {
	case state == "None":
		return true
	case e.Platform == "switch" || e.Platform == "binary_sensor":
		return state == cmp.Or(e.PayloadOn, "ON") || state == cmp.Or(e.PayloadOff, "OFF")
	case e.Platform == "number":
		return notNumber == nil && *e.Min <= number && number <= *e.Max
	case e.Platform == "select":
		return slices.Contains(e.Options, state) && !strings.EqualFold(state, "none")
	case e.Platform == "event":
		var event struct {
			Type string `json:"event_type"`
		}
		return json.Unmarshal([]byte(state), &event) == nil && slices.Contains(e.EventTypes, event.Type)
	default:
		return len([]rune(state)) <= 255 && (notNumber == nil || e.Unit == "" && e.StateClass == "")
	}
}

// render runs [template, value] pairs through Jinja. An empty template passes the value on.
func render(t *testing.T, pairs [][2]string) (results []string) {
	const python = "/usr/bin/python3"
	if exec.Command(python, "-c", "import jinja2").Run() != nil {
		testkit.Missing(t, "python3-jinja2")
	}
	for i := range pairs {
		pairs[i][0] = cmp.Or(pairs[i][0], "{{ value }}")
	}
	command := exec.Command(python, "testdata/render.py")
	command.Stdin = bytes.NewReader(point.Marshal(pairs).Bytes())
	output, err := command.CombinedOutput()
	if err != nil || json.Unmarshal(output, &results) != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return results
}

func announcements(t *testing.T, retained map[string]string) map[string]announcement {
	all := map[string]announcement{}
	for topic, payload := range retained {
		if !strings.HasPrefix(topic, "homeassistant/") {
			continue
		}
		testkit.Equal(t, topic+" is a discovery topic", discoveryTopic.MatchString(topic), true)
		decoder := json.NewDecoder(strings.NewReader(payload))
		decoder.DisallowUnknownFields()
		var a announcement
		testkit.Must(t, decoder.Decode(&a))
		all[a.Device.Name] = a
	}
	return all
}

func TestHomeAssistantTakesEveryEntityAndItsCommandsWork(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"json", "plain"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			broker := testkit.StartMosquitto(t)
			client := testkit.Connect(t, broker.URL, root+"/+/status", root+"/+/result/#")
			devices, entries := startDemoDevices(t, "access: admin, poll: 1s")
			startGateway(t, fmt.Sprintf("homeassistant: {enabled: true}\nmqtt: {url: %s, payload: %s}\n%s", broker.URL, mode, entries))
			for _, d := range devices {
				client.WaitPayload(d.topic()+"/status", "online")
				testkit.WaitFor(t, "the points of "+d.DemoName, func() bool { return client.Command(d.topic(), "get", d.Tour.Setting, "").OK })
				wantOK(t, client.Command(d.topic(), "get", "", ""), "")
			}
			var retained map[string]string
			testkit.WaitFor(t, "every device's announcement", func() bool {
				retained = testkit.Retained(t, broker.URL, "#")
				return !slices.ContainsFunc(devices, func(d simulated) bool {
					return !strings.Contains(fmt.Sprint(announcements(t, retained)[d.DemoName]), d.topic()+"/set/"+d.Tour.Setting)
				})
			})
			all := announcements(t, retained)
			entities := checkAnnouncements(t, all, retained)
			for _, d := range devices {
				testkit.Contains(t, fmt.Sprint(all[d.DemoName]), d.topic()+"/state/"+d.Tour.Reading)
				if d.Tour.AdminAction != "" && strings.Contains(fmt.Sprint(all[d.DemoName]), "/call/"+d.Tour.AdminAction) {
					t.Errorf("%s is exposed", d.Tour.AdminAction)
				}
			}
			useEntities(t, client, entities, retained)
		})
	}
}

func checkAnnouncements(t *testing.T, all map[string]announcement, retained map[string]string) (entities []entity) {
	ids := map[string]bool{}
	for name, a := range all {
		if len(a.Device.Identifiers) == 0 || a.Origin.Name == "" || len(a.Components) == 0 || a.Device.Via == a.Device.Identifiers[0] {
			t.Errorf("%s: %+v", name, a)
		}
		if name != "gw" {
			testkit.Equal(t, "parent", a.Device.Via, all["gw"].Device.Identifiers[0])
			testkit.Equal(t, "availability", fmt.Sprint(a.AvailabilityMode, len(a.Availability), retained[a.Availability[0].Topic], retained[a.Availability[1].Topic], a.Availability[2].Topic), "all3onlineonline"+root+"/live")
		}
		names, enabled := map[string]bool{}, 0
		for key, e := range a.Components {
			if rule := e.brokenRule(); rule != "" || ids[e.UniqueID] || names[e.Name] {
				t.Errorf("%s/%s is not unique or breaks the rule on %q: %+v", name, key, rule, e)
			}
			if ids[e.UniqueID], names[e.Name], entities = true, true, append(entities, e); e.Enabled == nil {
				enabled++
			}
		}
		if t.Logf("%s: %d entities, %d of them enabled", name, len(a.Components), enabled); enabled > 60 {
			t.Errorf("%s buries its measurements", name)
		}
	}
	return entities
}

// useEntities renders each entity's state, and has each control send what Home Assistant would.
func useEntities(t *testing.T, client *testkit.Client, entities []entity, retained map[string]string) {
	// Buttons go last: they may change what the other controls accept.
	slices.SortFunc(entities, func(a, b entity) int {
		return cmp.Or(cmp.Compare(len(a.PayloadPress), len(b.PayloadPress)), cmp.Compare(a.UniqueID, b.UniqueID))
	})
	pairs := make([][2]string, len(entities))
	for i, e := range entities {
		pairs[i] = [2]string{e.ValueTemplate, retained[e.StateTopic]}
		if strings.Contains(e.StateTopic, "/events/") { // none is retained
			pairs[i][1] = `{"ts":"2026-01-01T00:00:00.000Z","path":"a","ok":true}`
		}
	}
	for i, state := range render(t, pairs) {
		e := entities[i]
		if !e.accepts(state) {
			t.Errorf("%s: %q renders as %q, which %s refuses", e.StateTopic, retained[e.StateTopic], state, e.Platform)
		}
		if state == "None" && e.CommandTopic != "" || e.Platform == "text" { // a user picks a value
			state = map[string]string{"switch": "OFF", "text": "x", "select": append(e.Options, "")[0]}[e.Platform]
			if e.Platform == "number" {
				state = point.Float(min(max(*e.Min, 1), *e.Max)).String()
			}
		}
		pairs[i] = [2]string{e.CommandTemplate, cmp.Or(e.PayloadPress, state)}
	}
	worked := map[string]int{}
	for i, payload := range render(t, pairs) {
		if e := entities[i]; e.CommandTopic != "" {
			levels := strings.SplitN(e.CommandTopic, "/", 5)
			// A device may still refuse, for want of a login say, but the command has reached it.
			result := client.Command(strings.Join(levels[:3], "/"), levels[3], levels[4], payload)
			if worked[e.Platform+" "+cmp.Or(result.Error, "ok")]++; !result.OK && result.Error != "rejected" && result.DeviceCode == nil {
				t.Errorf("%s %s: %v", e.CommandTopic, payload, result)
			}
		}
	}
	t.Log(worked)
	for _, platform := range []string{"switch", "number", "select", "text", "button"} {
		testkit.Equal(t, "a "+platform+" worked", worked[platform+" ok"] > 0, true)
	}
}

func TestHomeAssistantHearsOfRestartsAndRemovals(t *testing.T) {
	t.Parallel()
	broker, entry := testkit.StartMosquitto(t), solarEntry(t)
	client := testkit.Connect(t, broker.URL, "homeassistant/device/#")
	head := "homeassistant: {enabled: true}\nmqtt: {url: " + broker.URL + "}\n"
	g := startGateway(t, head+entry)
	var topic string
	testkit.WaitFor(t, "the announcement", func() bool {
		for _, message := range client.Messages("#") {
			if strings.Contains(message.Payload, "Pack voltage") {
				topic = message.Topic
			}
		}
		return topic != ""
	})
	client.Retain(topic, "")
	client.WaitPayload(topic, "")
	client.Publish("homeassistant/status", "online")
	client.WaitContains(topic, "Pack voltage")

	broker.Kill()
	broker.Restart()
	client = testkit.Connect(t, broker.URL, "homeassistant/device/#")
	client.WaitContains(topic, "Pack voltage")

	g.Stop()
	g.reconfigure(head + strings.Replace(entry, "{", `{exclude: ["Meas/rPackVoltage_V"], `, 1))
	g.restart()
	client.WaitLatest(topic, func(payload string) bool { return !strings.Contains(payload, "rpackvoltage") })
	if !regexp.MustCompile(`"sensor-meas_rpackvoltage_v_\w+":\{"platform":"sensor"\}`).MatchString(fmt.Sprint(client.Messages(topic))) {
		t.Error("the entity was left out without being removed")
	}

	g.reconfigure(head + "devices: []")
	g.Signal(syscall.SIGHUP)
	client.WaitPayload(topic, "")
	g.Stop()
	g.reconfigure(strings.Replace(head, "true", "false", 1) + "devices: []")
	g.restart()
	waitNothingRetained(t, broker.URL, "homeassistant/#")
}
