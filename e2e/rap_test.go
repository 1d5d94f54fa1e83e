package e2e

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

const (
	rapBoat     = root + "/boat"
	rapPassword = "anchor-42"
	rapOptions  = "login: oper, password: " + rapPassword + ", nodes: [{name: aft, id: 103000a11}]"
)

// rapStart runs the simulator on a pty, and a bridge with these options for it.
func rapStart(t *testing.T, options string) (*gateway, *testkit.Mosquitto, *testkit.Client) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	_, port := simulate(t, "rap", "--pty")
	g := startGateway(t, fmt.Sprintf("mqtt: {url: %q}\nlog: {level: debug}\ndevices: [{name: boat, protocol: rap, link: %q, poll: 300ms, options: {%s}}]", broker.URL, port, options))
	client.WaitPayload(rapBoat+"/status", "online")
	return g, broker, client
}

func TestRAPDiscovery(t *testing.T) {
	_, broker, client := rapStart(t, "")
	meta := client.WaitContains(rapBoat+"/meta", "Takes the hour and the minute")
	testkit.Contains(t, meta, `"protocol":"rap"`, `{"path":"b1v","kind":"state","type":"float","writable":false,"label":"Battery 1 volts"`,
		`"options":["Stopped","Cranking","Running","Cooling"]`, `{"path":"f_eng_start","kind":"action"`)
	client.WaitCount(rapBoat+"/state/b1a", 2)
	retained := testkit.Retained(t, broker.URL, rapBoat+"/state/#")
	for path, value := range map[string]string{"eng_state": `"Stopped"`, "alarms": "2", "alarms/bit1": "true", "site_name": `"Dock 4: aft, port"`} {
		testkit.Contains(t, retained[rapBoat+"/state/"+path], `{"value":`+value+`,`)
	}
	testkit.Contains(t, string(client.Command(rapBoat, "call", "_device/ui", "").Value), `[{"type":"menu","name":"m_main","title":"Main"`)
}

func TestRAPSetAndRefusedSet(t *testing.T) {
	_, _, client := rapStart(t, "")
	wantOK(t, client.Command(rapBoat, "set", "b1_float_v", "13.5\n"), "13.5")
	client.WaitValue(rapBoat+"/state/b1_float_v", "13.5")
	for _, refusal := range []struct {
		path, value string
		code        int
	}{{"b1_float_v", "99", 0x05}, {"b1_absorb_v", "14.5", 0x14}} {
		result := client.Command(rapBoat, "set", refusal.path, refusal.value)
		wantError(t, result, "rejected")
		testkit.Equal(t, "device_code", *result.DeviceCode, refusal.code)
	}
	wantError(t, client.Command(rapBoat, "set", "b1_float_v", "13.505"), "invalid_value")
	wantError(t, client.Command(rapBoat, "set", "site_name", "x:#\n$+s::b1_float_v::14.00:#"), "invalid_value")
	wantOK(t, client.Command(rapBoat, "get", "b1_float_v", ""), "13.5")
}

func TestRAPLoginAndCall(t *testing.T) {
	g, _, client := rapStart(t, rapOptions)
	wantOK(t, client.Command(rapBoat, "set", "b1_absorb_v", "14.5"), "14.5")
	wantOK(t, client.Command(rapBoat, "call", "f_eng_start", ""), "")
	client.WaitValue(rapBoat+"/state/eng_state", `"Running"`)
	wantOK(t, client.Command(rapBoat, "call", "f_set_clock", `{"id":"c1","value":[14,5]}`), `"set to 14:05"`)
	wantError(t, client.Command(rapBoat, "call", "f_factory_reset", ""), "forbidden")
	g.Stop()
	log := g.Stderr.String()
	testkit.Equal(t, "calls on the wire", strings.Count(log, "$+e::f_eng_start:"), 1)
	for _, secret := range []string{rapPassword, "not-for-mqtt"} {
		testkit.Equal(t, secret+" is shown", strings.Contains(log+fmt.Sprint(client.Messages("#")), secret), false)
	}
}

func TestRAPRoutedNode(t *testing.T) {
	_, _, client := rapStart(t, strings.Replace(rapOptions, "}]", "}, {name: gone, id: 999}]", 1))
	client.WaitValue(rapBoat+"/state/aft/b1_ah_used", "42.5")
	client.WaitValue(rapBoat+"/state/gone/_online", "false")
	wantOK(t, client.Command(rapBoat, "set", "aft/b1_low_v", "24.2"), "24.2")
	wantOK(t, client.Command(rapBoat, "call", "aft/f_ah_zero", ""), "")
	client.WaitValue(rapBoat+"/state/aft/b1_ah_used", "0")
	testkit.Contains(t, string(client.Command(rapBoat, "call", "_device/routes", "").Value), `"node_id":"103000a11"`)
}

func TestRAPPeriodicRepliesStopOnShutdown(t *testing.T) {
	g, _, client := rapStart(t, "periodic: {period: 1, points: [read_count]}")
	client.WaitCount(rapBoat+"/state/read_count", 5)
	testkit.Equal(t, "exit status", g.Stop(), 0)
	testkit.Contains(t, g.Stderr.String(), "$+?v::read_count:1::#", "$+?v::read_count:0::#")
}
