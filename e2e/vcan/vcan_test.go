//go:build vcan

// Package vcan tests the SocketCAN link against a real kernel. It runs as root, with
// can-utils and iproute2, a broker on 127.0.0.1:1883, and the binary in EDGEBRIDGE.
// Each test makes an interface of its own.
package vcan

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

const (
	brokerURL = "mqtt://127.0.0.1:1883"
	firstNode = "5EED00B0A7000001"
	label     = "Device/sLabel"
)

func shell(t *testing.T, script string) {
	t.Helper()
	if output, err := exec.Command("sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
}

// interfaceName returns a name that no interface has, and deletes whatever gets it.
func interfaceName(t *testing.T) string {
	name := "can" + rand.Text()[:8]
	t.Cleanup(func() { _ = exec.Command("ip", "link", "delete", name).Run() }) // it may be gone
	return name
}

func newInterface(t *testing.T) string {
	name := interfaceName(t)
	shell(t, "ip link add "+name+" up type vcan")
	return name
}

func edgebridge(t *testing.T, args ...string) *testkit.Process {
	t.Helper()
	if os.Getenv("EDGEBRIDGE") == "" {
		t.Fatal("EDGEBRIDGE must name the binary")
	}
	return testkit.Start(t, exec.Command(os.Getenv("EDGEBRIDGE"), args...))
}

// gateway is a running bridge whose one device is the first node of a bus.
type gateway struct {
	*testkit.Process
	*testkit.Client
	t            *testing.T
	device, http string
}

func startGateway(t *testing.T, link string) *gateway {
	name := "can" + rand.Text()[:8]
	g := &gateway{t: t, device: "edgebridge/" + name + "/bms", http: testkit.FreeAddress(t), Client: testkit.Connect(t, brokerURL, "edgebridge/"+name+"/#")}
	g.Process = edgebridge(t, "run", "--config", testkit.WriteFile(t, "config.yaml", fmt.Sprintf(`
gateway: %s
data_dir: %s
mqtt: {url: %s}
http: {listen: %q}
devices: [{name: bms, protocol: thingset, link: %q, poll: 1h, options: {node: %s}}]
`, name, t.TempDir(), brokerURL, g.http, link, firstNode)))
	return g
}

func (g *gateway) waitOffline(reason string) {
	g.t.Helper()
	g.Stderr.WaitFor(g.t, reason)
	g.WaitPayload(g.device+"/status", "offline")
}

func (g *gateway) hasCounted(kind string) error {
	response, err := http.Get("http://" + g.http + "/metrics")
	if err != nil {
		return err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err == nil && !regexp.MustCompile(`link_errors_total{.*kind="`+kind+`".*} [1-9]`).Match(page) {
		err = fmt.Errorf("no fault of the kind %s has been counted", kind)
	}
	return err
}

// works checks a set that takes several blocks in each direction, and that reports come.
func (g *gateway) works() {
	g.t.Helper()
	g.WaitPayload(g.device+"/status", "online")
	text := `"` + strings.Repeat(rand.Text(), 9) + `"`
	if result := g.Command(g.device, "set", label, text); !result.OK || string(result.Value) != text {
		g.t.Fatalf("the set gave %v", result)
	}
	voltage := g.device + "/state/Meas/rPackVoltage_V"
	g.WaitCount(voltage, len(g.Messages(voltage))+2)
}

func TestANodeBehindTheKernelsISOTP(t *testing.T) {
	bus := newInterface(t)
	startKernelNode(t, bus)
	g := startGateway(t, "can://"+bus)
	g.works()

	// 0x31 is the id of rShuntTemp_degC, which is in no report of the node's own.
	shunt := g.device + "/state/Meas/rShuntTemp_degC"
	shell(t, strings.ReplaceAll("cansend BUS 123#FF; cansend BUS 1E003101#R; cansend BUS 18FEF101#FFFF; cansend BUS 1E003101#FA42AF0000", "BUS", bus))
	g.WaitValue(shunt, "87.5")
	shell(t, strings.ReplaceAll("cansend BUS 1D000001#1F00A11831FA4254; cansend BUS 1D002101#3D71", "BUS", bus))
	g.WaitValue(shunt, "53.06")
}

func TestAnInterfaceThatFailsIsNamedAndHeals(t *testing.T) {
	bus := interfaceName(t)
	g := startGateway(t, "can://"+bus)
	g.waitOffline("the interface " + bus + " does not exist")
	shell(t, "ip link add "+bus+" type vcan")
	g.waitOffline(bus + " is down")
	shell(t, "ip link set "+bus+" up")
	edgebridge(t, "simulate", "thingset", "--can", bus)
	g.works()

	for _, trouble := range []struct{ begin, reason, end string }{
		{"ip link set BUS down", "is down", "ip link set BUS up"},
		{"ip link delete BUS", "does not exist", "ip link add BUS up type vcan"},
		// A driver sends this error frame, and then reports no carrier. vcan can only be dormant.
		{"ip link set BUS mode dormant; ip link set BUS state dormant; cansend BUS 20000040#0000000000000000", "bus-off", "ip link set BUS state up"},
		// Frames that nobody acknowledges stay in the queue, until it is full.
		{"tc qdisc add dev BUS root pfifo limit 0; mosquitto_pub -t " + g.device + "/get -n", "no node acknowledges", "tc qdisc delete dev BUS root"},
	} {
		shell(t, strings.ReplaceAll(trouble.begin, "BUS", bus))
		g.WaitContains(g.device+"/events/link", trouble.reason)
		g.WaitPayload(g.device+"/status", "offline")
		shell(t, strings.ReplaceAll(trouble.end, "BUS", bus))
		g.works()
	}
}

func TestFramesThatTheKernelDropsAreCounted(t *testing.T) {
	bus := newInterface(t)
	edgebridge(t, "simulate", "thingset", "--can", bus)
	g := startGateway(t, "can://"+bus)
	g.works()
	shell(t, fmt.Sprintf("kill -STOP %d; cangen %s -e -I 18FEF101 -L 8 -g 0 -i -n 10000; kill -CONT %[1]d", g.PID(), bus))
	testkit.Eventually(t, func() error { return g.hasCounted("framing") })
	g.works()
}

func TestProbeOnAnInterface(t *testing.T) {
	bus := newInterface(t)
	edgebridge(t, "simulate", "thingset", "--can", bus).Stdout.WaitFor(t, "can://"+bus)
	probe := edgebridge(t, "probe", "can://"+bus)
	testkit.Equal(t, "exit status", probe.Wait(), 0)
	testkit.Contains(t, probe.Stdout.String(), firstNode, "5EED00B0A7000002", "Meas/rSOC_pct")
	edgebridge(t, "probe", "can://lo").Stderr.WaitFor(t, "lo is not a CAN interface")
}
