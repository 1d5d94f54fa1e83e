package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"edgebridge/adapters/rap"
	"edgebridge/adapters/thingset"
	"edgebridge/bridge"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
	"edgebridge/topics"
	"edgebridge/topics/homeassistant"
)

// These tests ask whether a user of Home Assistant gets what they need, beyond valid payloads.

const homeAssistantOn = "homeassistant: {enabled: true}\n"

func startMPPT(t *testing.T) *sim.Running {
	models := thingset.Models()
	return onTCP(t, models[slices.IndexFunc(models, func(m sim.Model) bool { return m.Variant == "v0.6-mppt" })].New())
}

// announcedBy returns a device's entities as these messages leave them, by name.
func announcedBy(t *testing.T, messages []testkit.Message, device string) map[string]entity {
	latest, byName := map[string]string{}, map[string]entity{}
	for _, message := range messages {
		if message.Payload != "" {
			latest[message.Topic] = message.Payload
		}
	}
	for _, e := range announcements(t, latest)[device].Components {
		byName[e.Name] = e
	}
	return byName
}

func waitEntity(t *testing.T, client *testkit.Client, device, name string) (all map[string]entity) {
	t.Helper()
	testkit.WaitFor(t, "the entity "+name, func() bool {
		all = announcedBy(t, client.Messages("homeassistant/#"), device)
		return all[name].UniqueID != ""
	})
	return all
}

func TestAChargeControllerOfRealSizeFeedsTheEnergyDashboard(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, "homeassistant/#")
	startGateway(t, fmt.Sprintf("%smqtt: {url: %s}\ndevices: [{name: solar, protocol: thingset, link: %s, access: admin}]", homeAssistantOn, broker.URL, startMPPT(t).Link))
	all := waitEntity(t, client, "solar", "Solar input total energy")
	counters, enabled := 0, 0
	for _, e := range all {
		if e.Enabled == nil {
			enabled++
		}
		if e.Unit == "Wh" {
			counters++
			testkit.Equal(t, e.Name, fmt.Sprintf("%s %s %s %q %t", e.Platform, e.DeviceClass, e.StateClass, e.Category, e.Enabled == nil), `sensor energy total_increasing "" true`)
		}
	}
	t.Logf("%d entities, %d of them enabled", len(all), enabled)
	testkit.Equal(t, "energy counters", counters, 8)
	testkit.Equal(t, "many entities, of which few are enabled", len(all) > 90 && enabled <= 60, true)
}

func TestOnlyARuleEnablesAButton(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, "homeassistant/#")
	startGateway(t, fmt.Sprintf("%smqtt: {url: %s}\ndevices: [{name: boat, protocol: rap, link: %s, points: [{match: f_lamp_test, category: primary}, {match: f_eng_start, label: Start}]}]",
		homeAssistantOn, broker.URL, onTCP(t, rap.Models()[0].New()).Link))
	var buttons []string
	for _, e := range waitEntity(t, client, "boat", "Test the lamps") {
		if e.Platform == "button" && !strings.Contains(e.Name, ":") { // those of routed nodes have a prefix
			buttons = append(buttons, fmt.Sprintf("%s: %t", e.Name, e.Enabled == nil))
		}
	}
	slices.Sort(buttons)
	testkit.Equal(t, "buttons, and whether they are enabled", strings.Join(buttons, ", "), "Start: false, Stop the engine: false, Test the lamps: true")
}

func TestHomeAssistantShowsFailedCommandsAndDevicesThatAreDown(t *testing.T) {
	t.Parallel()
	broker, battery := testkit.StartMosquitto(t), onTCP(t, thingset.Models()[0].New())
	client := testkit.Connect(t, broker.URL, "#")
	g := startGateway(t, fmt.Sprintf(`%smqtt: {url: %s}
devices:
- {name: solar, protocol: thingset, link: %s, exclude: [Device/sLabel], points: [{match: %s, max: 3.7}, {match: Conf/sBalIdleDelay_s, secret: true}]}
- {name: absent, protocol: thingset, link: "tcp://%s"}`, homeAssistantOn, broker.URL, battery.Link, setting, testkit.FreeAddress(t)))
	client.WaitPayload(solar+"/status", "online")
	all := waitEntity(t, client, "solar", "Last command")
	last := all["Last command"]

	commands := []struct{ verb, path, payload, want string }{
		{"set", setting, "3.6", setting + ": ok"},
		{"set", setting, "3.9", setting + ": invalid_value: "},
		{"set", "Conf/sCellUndervoltage_V", "2.6", "Conf/sCellUndervoltage_V: rejected: "},
		{"call", "Device/xStoreData", "", "Device/xStoreData: ok"},
		{"set", strings.Repeat("long", 5000), "1", "longlong"},
		{"set", "Networking/sWiFiPassword", "4711-hunter", "Networking/sWiFiPassword: ok"},
		{"set", "Conf/sBalIdleDelay_s", "4711", "Conf/sBalIdleDelay_s: ok"},
		{"set", "Conf/sBalIdleDelay_s", "4711000", "Conf/sBalIdleDelay_s: mismatch"},
		{"set", "Conf/sBalIdleDelay_s", `{"4711":1,"4711":2}`, "Conf/sBalIdleDelay_s: invalid_value"},
		{"set", "Device/sLabel", `{"4711":1,"4711":2}`, "Device/sLabel: invalid_value"},
	}
	for _, c := range commands {
		client.Command(solar, c.verb, c.path, c.payload)
		client.Command(solar, "get", setting, "") // no news, and must not hide the failure
	}
	var pairs [][2]string
	for _, message := range client.WaitCount(last.StateTopic, len(commands)) {
		pairs = append(pairs, [2]string{last.ValueTemplate, message.Payload})
		if strings.Contains(message.Payload, "4711") || len(message.Payload) > 1000 {
			t.Errorf("it shows a hidden value, or is too long: %.300s", message.Payload)
		}
	}
	for i, state := range render(t, pairs) {
		testkit.Equal(t, state+" is taken, and starts with "+commands[i].want, last.accepts(state) && strings.HasPrefix(state, commands[i].want), true)
	}
	testkit.Contains(t, pairs[1][1], "3.7")

	battery.Close()
	client.WaitPayload(solar+"/status", "offline")
	client.Command(solar, "set", setting, "3.6")
	client.WaitContains(last.StateTopic, `"error":"offline"`)
	for _, e := range []entity{last, all["Connection"], waitEntity(t, client, "absent", "Connection")["Connection"]} {
		testkit.Equal(t, e.UniqueID, fmt.Sprint(e.Category, e.Enabled == nil, e.Availability), "diagnostictrue [{"+root+"/status}]")
	}
	testkit.Equal(t, "connection", all["Connection"].DeviceClass+" "+all["Connection"].StateTopic, "connectivity "+solar+"/status")

	// A restart while the device is down takes none of its entities away.
	g.Stop()
	links := len(client.Messages(solar + "/events/link"))
	g.restart()
	client.WaitCount(solar+"/events/link", links+1)
	g.Stop()
	testkit.Contains(t, fmt.Sprint(announcements(t, testkit.Retained(t, broker.URL, "homeassistant/#"))["solar"]), "Pack voltage")
}

func TestAValueOutsideItsLimitsReachesHomeAssistant(t *testing.T) {
	t.Parallel()
	const target, name = "Charger/sChgVoltage_V", "Charger chg voltage"
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, "homeassistant/#", solar+"/state/"+target, solar+"/result/#")
	// The value is steady, and the batch layout sends the fewest states.
	device := fmt.Sprintf("%smqtt: {url: %s, layout: batch}\ndevices:\n- name: solar\n  protocol: thingset\n  link: %s\n", homeAssistantOn, broker.URL, startMPPT(t).Link)
	g := startGateway(t, device)
	client.WaitValue(solar+"/state/"+target, "14.4")
	waitEntity(t, client, "solar", "Battery ocv points voltage 1")
	g.reconfigure(device + "  points: [{match: " + target + ", min: 13.2, max: 14.2}]")
	g.Signal(syscall.SIGHUP)
	// Home Assistant judges a state by the range that it has when the state comes.
	var number entity
	testkit.WaitFor(t, "a state within the announced range", func() bool {
		messages := client.Messages("#")
		for i, message := range messages {
			if strings.HasPrefix(message.Payload, `{"value":14.4,`) {
				number = announcedBy(t, messages[:i], "solar")[name]
			}
		}
		return number.Platform == "number" && *number.Min > 0 && number.accepts("14.4")
	})
	testkit.Equal(t, "range", fmt.Sprint(*number.Min, *number.Max), "13.2 14.4")
	wantError(t, client.Command(solar, "set", target, "14.3"), "invalid_value")
}

func TestCellVoltagesAreSensorsThatOutlastARestart(t *testing.T) {
	t.Parallel()
	for mode, wrap := range map[string]string{"json": `{"value":%s,"ts":"2026-01-01T00:00:00.000Z"}`, "plain": "%s"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			broker := testkit.StartMosquitto(t)
			client := testkit.Connect(t, broker.URL, "homeassistant/#", solar+"/status")
			g := startGateway(t, fmt.Sprintf("%smqtt: {url: %s, payload: %s}\n%s", homeAssistantOn, broker.URL, mode, solarEntry(t)))
			all := waitEntity(t, client, "solar", "Cell voltages 4")
			cell := all["Cell voltages 2"]
			testkit.Equal(t, "a cell", fmt.Sprintf("%s %s %s %s %t", cell.Platform, cell.DeviceClass, cell.Unit, cell.StateClass, cell.Enabled == nil), "sensor voltage V measurement true")
			testkit.Equal(t, "the whole array, and a fifth cell", all["Cell voltages"].Platform+","+all["Cell voltages 5"].Platform, "sensor,")
			var pairs [][2]string
			for _, value := range []string{"[3.3,3.25,3.1]", "[3.3,0]", "[3.3]", "[3.3,null]", "[3.3,true]", `[3.3,"x"]`, `{"1":3}`, `"ab"`, "7", "null"} {
				pairs = append(pairs, [2]string{cell.ValueTemplate, fmt.Sprintf(wrap, value)})
			}
			testkit.Equal(t, "states", strings.Join(render(t, pairs), " "), "3.25 0"+strings.Repeat(" None", 8))

			g.Stop()
			client.WaitPayload(solar+"/status", "offline")
			before := len(client.Messages("homeassistant/#"))
			g.restart()
			client.WaitPayload(solar+"/status", "online")
			g.Stop()
			client.WaitPayload(solar+"/status", "offline")
			announced := 0
			for _, message := range client.Messages("homeassistant/#")[before:] {
				if strings.Contains(message.Topic, "solar") {
					announced++
					testkit.Contains(t, message.Payload, cell.UniqueID)
				}
			}
			testkit.Equal(t, "it was announced again", announced > 0, true)
		})
	}
}

func TestWhatHomeAssistantMakesOfEventsAndText(t *testing.T) {
	t.Parallel()
	description := bridge.Description{Points: []point.Point{
		{Path: "bell", Kind: point.KindEvent},
		{Path: "box", Kind: point.KindState, Type: point.TypeString, Writable: true},
		{Path: "text", Kind: point.KindState, Type: point.TypeString},
		{Path: "list", Kind: point.KindState, Type: point.TypeJSON},
	}}
	var pairs [][2]string
	var wanted []string
	for _, plain := range []bool{false, true} {
		gateway := homeassistant.Gateway{Prefix: "homeassistant", Tree: topics.Tree{Prefix: "edgebridge", Gateway: "gw"}, Plain: plain}
		all := announcedBy(t, []testkit.Message{{Topic: gateway.Topic("d"), Payload: string(gateway.Announce("d", description).Payload(nil))}}, "d")
		for _, c := range []struct {
			name  string
			value point.Value
			want  string
		}{
			{"Box", point.Null(), ""}, // a text entity has no unknown state, and would show the word
			{"Box", point.String("None"), "None"},
			{"Text", point.Null(), "None"}, // which a sensor takes for unknown
			{"Text", point.String("None"), "(none)"},
			{"List", point.JSON([]byte(`[null,true]`)), map[bool]string{false: "[null, true]", true: "[null,true]"}[plain]},
		} {
			payload := (&topics.StateEncoder{Plain: plain}).Append(nil, &point.Sample{Value: c.value, Bad: c.value.IsNull()})
			pairs, wanted = append(pairs, [2]string{all[c.name].ValueTemplate, string(payload)}), append(wanted, c.want)
		}
		if plain {
			fields := []point.Field{{Name: "count", Value: point.Int(3)}, {Name: "who", Value: point.String(`{{ "x" }}`)}, {Name: "event_type", Value: point.Null()}}
			pairs = append(pairs, [2]string{all["Bell"].ValueTemplate, string(topics.AppendEvent(nil, point.Event{Fields: fields}))})
		}
	}
	states := render(t, pairs)
	for i, want := range wanted {
		testkit.Equal(t, "the state for "+pairs[i][1], states[i], want)
	}
	var event struct {
		Type  string `json:"event_type"`
		Count int
		Who   string
	}
	testkit.Must(t, json.Unmarshal([]byte(states[len(wanted)]), &event))
	testkit.Equal(t, "event", fmt.Sprint(event), `{triggered 3 {{ "x" }}}`)
}
