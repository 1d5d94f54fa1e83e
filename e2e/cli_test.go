package e2e

import (
	"context"
	"encoding/json"
	"io"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"edgebridge/adapters"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestProbeNamesEverySimulatorAndChangesNothing(t *testing.T) {
	t.Parallel()
	for _, protocol := range adapters.Protocols() {
		t.Run(protocol.Name, func(t *testing.T) {
			t.Parallel()
			// A probe mostly waits, for Modbus ten seconds, so those of a protocol share one parallel slot.
			var probes sync.WaitGroup
			defer probes.Wait()
			for _, model := range adapters.Models(protocol.Name) {
				// No greeting is harmless in ThingSet's binary mode and to all others.
				if !strings.Contains(model.Variant, "binary") {
					probes.Go(func() { t.Run(model.Variant, func(t *testing.T) { checkProbe(t, protocol, model) }) })
				}
			}
		})
	}
}

func checkProbe(t *testing.T, protocol point.Protocol, model sim.Model) {
	device, plug := model.New(), onPty
	if !device.CAN && (protocol.Baud == 0 || model.DemoName == "") {
		plug = onTCP
	}
	probe := edgebridge(t, nil, "probe", plug(t, device).Link)
	testkit.Equal(t, "exit status", probe.Wait(), 0)
	found := probe.Stdout.String()
	testkit.Contains(t, found, "Found "+protocol.Name+", ")
	testkit.Equal(t, "changes", device.Changes()+device.Calls(), 0)
	testkit.Equal(t, "output for no terminal", probe.Stderr.String(), "")
	if len(device.Extra) == 0 && device.Options == nil {
		testkit.Contains(t, found, model.Tour.Reading)
	}
	wantsKey := strings.Contains(found, "\n  serial_number: ") && strings.Contains(found, "link: tcp://")
	testkit.Equal(t, "the entry has serial_number", strings.Contains(found, "\n    serial_number: \""), wantsKey)
	check := edgebridge(t, nil, "check", "--config", testkit.WriteFile(t, "c.yaml", found[max(strings.Index(found, "devices:"), 0):]))
	testkit.Equal(t, "exit status of check on the entry", check.Wait(), 0)
}

// A device that misses its own greeting goes on to hear all the others'.
func TestNoGreetingChangesAnySimulator(t *testing.T) {
	t.Parallel()
	for _, d := range demoDevices() {
		if d.protocol == "modbus" && d.Variant != "inverter" {
			continue // the inverter takes both framings
		}
		for _, other := range adapters.Protocols() {
			if other.Name != d.protocol {
				t.Run(other.Name+" to "+d.DemoName, func(t *testing.T) {
					t.Parallel()
					device := d.New()
					edgebridge(t, nil, "probe", "--protocol", other.Name, onTCP(t, device).Link).Wait()
					testkit.Equal(t, "changes", device.Changes()+device.Calls(), 0)
				})
			}
		}
	}
}

func TestProbeSaysWhatToDo(t *testing.T) {
	t.Parallel()
	garbling := sim.Device{Serve: func(_ context.Context, conn io.ReadWriteCloser) {
		for buffer := make([]byte, 100); ; {
			if _, err := conn.Read(buffer); err != nil {
				return
			}
			_, _ = conn.Write([]byte("\xf8\x80\x00\xfe"))
		}
	}}
	silent := sim.Device{Serve: func(_ context.Context, conn io.ReadWriteCloser) { _, _ = io.Copy(io.Discard, conn) }}
	for want, args := range map[string][]string{
		"baud rate is probably another": {onPty(t, garbling).Link, "--protocol", "rap"},
		"TX goes to RX":                 {onPty(t, silent).Link, "--protocol", "rap"},
		"is the device plugged in?":     {"/dev/no-such-port"},
		"in case this is a spark":       {"/dev/no-such-port", "--baud", "14400", "--protocol", "rap"},
		"refused the connection":        {testkit.FreeAddress(t)},
	} {
		probe := edgebridge(t, nil, append([]string{"probe"}, args...)...)
		testkit.Equal(t, "it failed", probe.Wait() != 0, true)
		testkit.Contains(t, probe.Stderr.String(), want)
	}
}

func TestProbeShowsProgressOnATerminal(t *testing.T) {
	t.Parallel()
	master, slave, err := sim.RawPty()
	testkit.Must(t, err)
	defer master.Close()
	command := exec.Command(binary, "probe", "--json", onTCP(t, demoDevices()[0].device).Link)
	command.Stderr = slave
	output, err := command.Output()
	testkit.Must(t, err)
	slave.Close()
	shown, _ := io.ReadAll(master) // ends in the error of a closed pty
	testkit.Contains(t, string(shown), "% listening", "[####", "reading its points")
	var found struct {
		Protocol string
		Points   []point.Point
	}
	testkit.Must(t, json.Unmarshal(output, &found))
	testkit.Equal(t, "found", found.Protocol == "thingset" && len(found.Points) > 20, true)
}

func TestClientCommands(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	g := startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+solarEntry(t))
	observer := testkit.Connect(t, broker.URL, "edgebridge/#")
	observer.WaitPayload(solar+"/status", "online")
	run := func(status int, want string, args ...string) {
		t.Helper()
		process := edgebridge(t, nil, append(args, "--mqtt", broker.URL)...)
		testkit.Equal(t, strings.Join(args, " "), process.Wait(), status)
		testkit.Contains(t, process.Stdout.String()+process.Stderr.String(), want)
	}
	watch := edgebridge(t, nil, "watch", "solar/Conf", "--mqtt", broker.URL)
	watch.Stdout.WaitFor(t, "3.65 V")

	run(0, "3.6\n", "set", "solar/"+setting, "3.6")
	watch.Stdout.WaitFor(t, "3.6 V")
	run(0, "-5.5\n", "set", "solar/Conf/sNominalCapacity_Ah", "-5.5")
	run(0, "two words\n", "set", "solar/Device/sLabel", "two words")
	run(0, `"ok":true,"value":3.6}`, "get", "solar/"+setting, "--json")
	run(0, "Pack voltage", "get", "solar")
	run(0, `"Device/sLabel":"two words"`, "get", "solar", "--json")
	run(0, "0\n", "call", "solar/Conf/xPresetLFP", `{"fCapacity_Ah":200}`)
	run(1, "invalid_value: \"3,6\" is ambiguous", "set", "solar/"+setting, "3,6")
	run(1, "forbidden", "call", "solar/Device/xReset")
	run(1, `did you mean "solar"`, "get", "sloar")
	run(2, "not a device and path", "set", "solar/#", "1")
	testkit.Equal(t, "watch shows other groups", strings.Contains(watch.Stdout.String(), "Meas/"), false)
	testkit.Equal(t, "exit status of watch", watch.Stop(), 0)

	observer.Retain("edgebridge/other/status", "offline")
	run(1, "choose one with --gateway: gw, other", "set", "solar/"+setting, "3.6")
	run(1, "other is offline", "set", "solar/"+setting, "3.6", "--gateway", "other")
	run(1, `no gateway "wg" on this broker, only: gw, other`, "get", "solar", "--gateway", "wg")
	edgebridge(t, nil, "watch", "solar/nope", "--gateway", "gw", "--mqtt", broker.URL).Stderr.WaitFor(t, "Nothing matches")
	second := edgebridge(t, g.environment, "run", "--config", g.file)
	testkit.Equal(t, "exit status of a second bridge", second.Wait(), 1)
	testkit.Contains(t, second.Stderr.String(), "another edgebridge is using")
	run(0, "3.6\n", "set", "solar/"+setting, "3.6", "--gateway", "gw")
	testkit.Equal(t, "reconnects of the bridge", g.mustMetric("mqtt_reconnects_total"), 0)
}
