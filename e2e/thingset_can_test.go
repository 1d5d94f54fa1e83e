package e2e

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

func canModel() sim.Model {
	models := thingset.Models()
	return models[slices.IndexFunc(models, func(m sim.Model) bool { return m.Variant == "v0.6-can" })]
}

func TestTwoBatteriesOnOneCANStick(t *testing.T) {
	t.Parallel()
	const house, shed, label = root + "/house", root + "/shed", "Device/sLabel"
	broker, bus, port := testkit.StartMosquitto(t), canModel().New(), filepath.Join(t.TempDir(), "stick")
	plugIn := func() *sim.Running {
		stick, err := sim.OpenPty(bus, port)
		testkit.Must(t, err)
		t.Cleanup(stick.Close)
		return stick
	}
	stick, client := plugIn(), testkit.Connect(t, broker.URL, root+"/#")
	g := startGateway(t, fmt.Sprintf(`
mqtt: {url: %s}
devices:
- {name: house, protocol: thingset, link: %q, poll: 1h, options: {node: 5EED00B0A7000001}}
- {name: shed, protocol: thingset, link: %[2]q, poll: 1h, options: {node: 2}}
`, broker.URL, stick.Link))
	// With no polls, a further voltage comes from a report.
	awaitReports := func(status int) {
		for _, device := range []string{house, shed} {
			testkit.WaitFor(t, device+" to be online", func() bool {
				statuses := client.Messages(device + "/status")
				return len(slices.DeleteFunc(statuses, func(m testkit.Message) bool { return m.Payload != "online" })) >= status
			})
		}
		before := [2]int{len(client.Messages(house + "/state/Meas/rPackVoltage_V")), len(client.Messages(shed + "/state/Meas/rPackVoltage_V"))}
		client.WaitCount(house+"/state/Meas/rPackVoltage_V", max(before[0], 1)+1)
		client.WaitCount(shed+"/state/Meas/rPackVoltage_V", max(before[1], 1)+1)
	}
	awaitReports(1)
	long := `"` + strings.Repeat("house ", 40) + `"`
	wantOK(t, client.Command(house, "set", label, long), long)
	wantOK(t, client.Command(shed, "set", label, `"shed"`), `"shed"`)

	bus.Habits.SwapAddresses()
	awaitReports(2)
	client.WaitContains(house+"/events/link", `"up":true`)
	wantOK(t, client.Command(house, "get", label, ""), long)
	wantOK(t, client.Command(shed, "set", label, `"still shed"`), `"still shed"`)
	wantOK(t, client.Command(house, "get", label, ""), long)
	for device, others := range map[string]string{house: "shed", shed: "house house"} {
		for _, m := range client.Messages(device + "/state/" + label) {
			testkit.Equal(t, device+" has shown the other's label", strings.Contains(m.Payload, others), false)
		}
	}
	testkit.Equal(t, "spoiled messages", g.mustMetric(`link_errors_total{device="house",kind="decode"`), 0)

	stick.Close()
	client.WaitContains(house+"/events/link", "does not exist")
	wantError(t, client.Command(house, "set", label, `"x"`), "offline")
	plugIn()
	client.WaitPayload(shed+"/status", "online")
	wantOK(t, client.Command(shed, "get", label, ""), `"still shed"`)
}

func TestProbeListsTheNodesOfACANBus(t *testing.T) {
	t.Parallel()
	_, link := simulate(t, "thingset", "--variant", "v0.6-can", "--pty")
	_, other := simulate(t, "thingset", "--variant", "v0.6-can", "--pty")
	probe, atWrongRate := edgebridge(t, nil, "probe", link), edgebridge(t, nil, "probe", "--bitrate", "250000", other)
	testkit.Equal(t, "exit status", probe.Wait(), 0)
	testkit.Contains(t, probe.Stdout.String(), "2 devices answer", "Meas/rSOC_pct", "link: slcan:/dev/pts/", `{node: "5EED00B0A7000001"}`, `{node: "5EED00B0A7000002"}`)
	testkit.Equal(t, "exit status at the wrong rate", atWrongRate.Wait(), 1)
	testkit.Contains(t, atWrongRate.Stderr.String(), "no node answers", "250000 bit/s")
}
