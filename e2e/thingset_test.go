package e2e

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

const (
	solar   = root + "/solar"
	setting = "Conf/sCellOvervoltage_V"
)

// plainRun is the bridge started by flags alone, with the simulator on a pty.
type plainRun struct {
	broker            *testkit.Mosquitto
	client            *testkit.Client
	simulator, bridge *testkit.Process
	port              string
}

func startPlainRun(t *testing.T, beforeBridge func(*plainRun)) *plainRun {
	t.Parallel()
	r := &plainRun{broker: testkit.StartMosquitto(t), port: filepath.Join(t.TempDir(), "ttySolar")}
	r.client = testkit.Connect(t, r.broker.URL, root+"/#")
	r.simulator, _ = simulate(t, "thingset", "--pty", "--link", r.port)
	if beforeBridge != nil {
		beforeBridge(r)
	}
	r.bridge = edgebridge(t, []string{"EDGEBRIDGE_GATEWAY=gw", "EDGEBRIDGE_HTTP__LISTEN=off"},
		"run", "--device", "solar=thingset:"+r.port, "--mqtt", r.broker.URL)
	r.client.WaitPayload(root+"/status", "online")
	r.client.WaitPayload(solar+"/status", "online")
	return r
}

func TestMirrorsADeviceOnAPty(t *testing.T) {
	r := startPlainRun(t, nil)
	r.client.WaitCount(solar+"/state/Meas/rPackCurrent_A", 2)
	retained := testkit.Retained(t, r.broker.URL, root+"/#")
	testkit.Contains(t, retained[solar+"/meta"], `"protocol":"thingset"`, `"model":"Battery manager"`,
		`{"path":"Meas/rPackVoltage_V","kind":"state","type":"float","unit":"V","writable":false`)
	testkit.Contains(t, retained[solar+"/state/Device/sLabel"], `{"value":"house bank","ts":"20`)
	testkit.Contains(t, retained[solar+"/state/Meas/rShuntTemp_degC"], `{"value":null,`, `"quality":"bad"`)
	r.client.WaitContains(solar+"/events/link", `"up":true`)
	if all := fmt.Sprint(r.client.Messages("#")); strings.Contains(all, "not-for-mqtt") {
		t.Error("the device's Wi-Fi password was published")
	}
}

func TestSetChangesTheDeviceAndGetsItsResult(t *testing.T) {
	r := startPlainRun(t, nil)
	result := r.client.Command(solar, "set", setting, `{"id":"a1","value":3.6}`)
	wantOK(t, result, "3.6")
	testkit.Equal(t, "id", string(result.ID), `"a1"`)
	r.client.WaitValue(solar+"/state/"+setting, "3.6")
	wantOK(t, r.client.Command(solar, "set", "Input/wChgEnable", "OFF\n"), "false")

	wantError(t, r.client.Command(solar, "set", setting, "3,7"), "invalid_value")
	wantError(t, r.client.Command(solar, "set", "Meas/rSOC_pct", "3"), "read_only")
	wantError(t, r.client.Command(solar, "call", "Device/xReset", ""), "forbidden")
	wantError(t, r.client.Command(root+"/sloar", "get", "", ""), "unknown_point")
	result = r.client.Command(solar, "set", "Conf/sCellUndervoltage_V", "2.6")
	wantError(t, result, "rejected")
	testkit.Equal(t, "device_code", *result.DeviceCode, 0xA1)
	wantOK(t, r.client.Command(solar, "get", setting, ""), "3.6")
}

func TestRetainedSetDoesNothing(t *testing.T) {
	r := startPlainRun(t, func(r *plainRun) { r.client.Retain(solar+"/set/"+setting, "3.1") })
	wantOK(t, r.client.Command(solar, "get", setting, ""), "3.65")

	r.client.Retain(solar+"/set/"+setting, "3.2")
	r.client.WaitContains(solar+"/result/"+setting, `"error":"forbidden"`)
	r.client.Retain(solar+"/set/"+setting, "")
	wantOK(t, r.client.Command(solar, "get", setting, ""), "3.65")
	testkit.Equal(t, "results", len(r.client.Messages(solar+"/result/#")), 3)
}

func TestHealsAfterTheSimulatorRestarts(t *testing.T) {
	r := startPlainRun(t, nil)
	r.simulator.Stop()
	r.client.WaitPayload(solar+"/status", "offline")
	r.client.WaitContains(solar+"/events/link", "does not exist")
	wantError(t, r.client.Command(solar, "set", setting, "3.6"), "offline")
	testkit.Contains(t, testkit.Retained(t, r.broker.URL, solar+"/#")[solar+"/state/"+setting], "3.65")

	// Another device now has the port, so the points must be learnt anew.
	simulate(t, "thingset", "--variant", "v0.2", "--pty", "--link", r.port)
	r.client.WaitPayload(solar+"/status", "online")
	wantOK(t, r.client.Command(solar, "set", "conf/BatTarget_V", "14.1"), "14.1")
	r.client.WaitPayload(solar+"/state/"+setting, "")
	r.client.WaitContains(solar+"/meta", `"protocol_version":"v0.2"`)
}

func TestHealsAfterTheBrokerRestarts(t *testing.T) {
	r := startPlainRun(t, nil)
	r.broker.Kill()
	r.bridge.Stderr.WaitFor(t, "refused the connection")
	r.broker.Restart()
	client := testkit.Connect(t, r.broker.URL, root+"/#")
	client.WaitPayload(root+"/status", "online")
	client.WaitPayload(solar+"/status", "online")
	client.WaitContains(solar+"/meta", "Battery manager")
	client.WaitValue(solar+"/state/Device/sLabel", `"house bank"`)
	wantOK(t, client.Command(solar, "set", setting, "3.6"), "3.6")
}

func TestKillLeavesTheGatewayOffline(t *testing.T) {
	r := startPlainRun(t, nil)
	r.bridge.Kill()
	r.client.WaitPayload(root+"/status", "offline")
	testkit.Equal(t, "retained status", testkit.Retained(t, r.broker.URL, root+"/status")[root+"/status"], "offline")
}

func TestCleanStopLeavesEverythingOffline(t *testing.T) {
	r := startPlainRun(t, nil)
	testkit.Equal(t, "exit status", r.bridge.Stop(), 0)
	retained := testkit.Retained(t, r.broker.URL, root+"/#")
	testkit.Equal(t, "gateway", retained[root+"/status"], "offline")
	testkit.Equal(t, "device", retained[solar+"/status"], "offline")
}

func TestMetricsShowTheLinkAndASpoiledChecksum(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	line := testkit.StartProxy(t, strings.TrimPrefix(onTCP(t, thingset.Models()[0].New()).Link, "tcp://"))
	g := startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: solar, protocol: thingset, link: %q, poll: 100ms, timeout: 500ms}]", broker.URL, line.Address))
	const up, checksums = `link_up{device="solar",protocol="thingset"}`, `link_errors_total{device="solar",kind="checksum"`
	g.waitMetric(up, is(1))
	testkit.Equal(t, "checksum errors", g.mustMetric(checksums), 0)

	spoiled := false
	line.Rewrite(func(data []byte) []byte {
		if !spoiled && bytes.Contains(data, []byte("house")) {
			data, spoiled = bytes.Replace(data, []byte("house"), []byte("mouse"), 1), true
		}
		return data
	})
	g.waitMetric(checksums, is(1))

	line.Freeze() // half-open: nothing is closed, and nothing arrives
	g.waitMetric(up, is(0))
	g.Stderr.WaitFor(t, "stopped answering")
	line.Down()
	line.Up()
	g.waitMetric(up, is(1))
	g.waitMetric(`link_reconnects_total{device="solar"`, atLeast(1))
	g.waitMetric("mqtt_connected", is(1))
}
