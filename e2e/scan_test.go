//go:build linux

package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"edgebridge/adapters"
	"edgebridge/adapters/io4edge"
	"edgebridge/adapters/spark"
	"edgebridge/internal/link/mdns/mdnstest"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// scanEnterNamespace moves the test's thread, for good, into a network of its own.
// The sockets that this goroutine opens and the programs that it starts are there
// too, so no multicast reaches a real interface. Subtests would not be.
func scanEnterNamespace(t *testing.T) *os.File {
	runtime.LockOSThread() // never unlocked, so the thread ends with the test
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		testkit.Missing(t, "the right to make a network namespace")
	}
	namespace, err := os.Open("/proc/thread-self/ns/net")
	testkit.Must(t, err)
	t.Cleanup(func() { namespace.Close() })
	own, err := os.Readlink("/proc/thread-self/ns/net")
	testkit.Must(t, err)
	child, err := exec.Command("readlink", "/proc/self/ns/net").Output()
	if err != nil || strings.TrimSpace(string(child)) != own {
		t.Fatalf("a program starts in %q, not in %s: %v", child, own, err)
	}
	scanIP(t, "link set lo up")
	return namespace
}

func scanIP(t *testing.T, commands ...string) {
	t.Helper()
	for _, command := range commands {
		if output, err := exec.Command(testkit.Tool(t, "ip"), strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Fatalf("ip %s: %v: %s", command, err, output)
		}
	}
}

var scanDeviceAddress = netip.MustParseAddr("10.77.0.2")

// scanSubnet joins two new namespaces by a cable. It runs plugIn in the devices'
// one, and leaves the test in the gateway's.
func scanSubnet(t *testing.T, plugIn func()) {
	t.Parallel()
	gatewaySide := scanEnterNamespace(t)
	scanEnterNamespace(t)
	scanIP(t, fmt.Sprintf("link add device0 type veth peer name gateway0 netns /proc/%d/fd/%d", os.Getpid(), gatewaySide.Fd()),
		"address add "+scanDeviceAddress.String()+"/24 dev device0", "link set device0 up")
	plugIn()
	testkit.Must(t, unix.Setns(int(gatewaySide.Fd()), unix.CLONE_NEWNET))
	scanIP(t, "address add 10.77.0.1/24 dev gateway0", "link set gateway0 up")
}

func scanAnnounce(t *testing.T, services ...mdnstest.Service) (responder *net.UDPConn) {
	cable, err := net.InterfaceByName("device0")
	testkit.Must(t, err)
	conn, err := net.ListenMulticastUDP("udp4", cable, &net.UDPAddr{IP: net.IPv4(224, 0, 0, 251), Port: 5353})
	testkit.Must(t, err)
	mdnstest.Serve(t, conn, services...)
	return conn
}

func scanModule(id string) []mdnstest.Service {
	service := func(suffix, serviceType string, port int) mdnstest.Service {
		return mdnstest.Service{Instance: id + suffix, Type: serviceType, Host: "module", Address: scanDeviceAddress, Port: port, Text: []string{"security=no"}}
	}
	return []mdnstest.Service{
		service("", "_io4edge-core._tcp", 9999), service("-binio", "_io4edge_binaryIoTypeA._tcp", 10000),
		service("-analogInTypeA1", "_io4edge_analogInTypeA._tcp", 10001), service("-can", "_io4edge_canL2._tcp", 10002),
	}
}

func TestScanListsDevices(t *testing.T) {
	others := slices.DeleteFunc(adapters.Protocols(), func(p point.Protocol) bool { return len(p.Services) == 0 || p.Name == "io4edge" })
	scanSubnet(t, func() {
		services := append(scanModule("door"+mdnstest.Dot+"left"), mdnstest.Service{
			Instance: "odd\x1b[2J", Type: "_io4edge-core._tcp", Host: "odd", Address: netip.MustParseAddr("10.77.0.3"), Port: 9999, Text: []string{"token=hunter2"},
		})
		for _, protocol := range others {
			services = append(services, mdnstest.Service{Instance: protocol.Name + "-1", Type: protocol.Services[0], Host: "other", Address: netip.MustParseAddr("10.77.0.4"), Port: protocol.Port})
		}
		scanAnnounce(t, services...)
	})
	table, asJSON := edgebridge(t, nil, "scan", "--duration", "5s"), edgebridge(t, nil, "scan", "--duration", "5s", "--json", "--interface", "gateway0")
	testkit.Equal(t, "exit status", table.Wait()+asJSON.Wait(), 0)
	rows := strings.Join(strings.Fields(table.Stdout.String()), " ")
	testkit.Contains(t, rows, "io4edge mdns://door.left 10.77.0.2:9999 binio:10000 analogInTypeA1:10001 can:10002", "io4edge tcp://10.77.0.3:9999")
	for _, protocol := range others {
		testkit.Contains(t, rows, fmt.Sprintf("%s mdns://%[1]s-1 10.77.0.4:%d", protocol.Name, protocol.Port))
	}
	testkit.Contains(t, asJSON.Stdout.String(), `"id":"odd\u001b[2J"`, `"txt":["token=********"]`,
		`{"protocol":"io4edge","id":"door.left","link":"mdns://door.left","address":"10.77.0.2:9999","txt":["security=no"],"services":[{"name":"binio","type":"_io4edge_binaryIoTypeA._tcp","port":10000},`)
	t.Log(table.Stdout.String())
}

func TestScanExplainsAnEmptyResult(t *testing.T) {
	scanSubnet(t, func() {})
	for _, run := range []struct {
		args, stdout, stderr string
		status               int
	}{
		{"--duration 200ms", "", "No device answered", 0},
		{"--duration 200ms --json", "[]\n", "", 0},
		{"--interface eth9", "", `no network interface called "eth9"`, 1},
		{"--duration 0s", "", "from 100ms to 1m", 2},
	} {
		scan := edgebridge(t, nil, append([]string{"scan"}, strings.Fields(run.args)...)...)
		testkit.Equal(t, "exit status of "+run.args, scan.Wait(), run.status)
		testkit.Equal(t, "output of "+run.args, scan.Stdout.String(), run.stdout)
		testkit.Contains(t, scan.Stderr.String(), run.stderr)
	}
}

func TestScanLinkFindsTheAddressAndTheBlocks(t *testing.T) {
	scanSubnet(t, func() {
		running, err := sim.ListenTCP(io4edge.Models()[0].New(), scanDeviceAddress.String()+":9999")
		testkit.Must(t, err)
		t.Cleanup(running.Close)
		scanAnnounce(t, scanModule("Door")...)
	})
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	configuration := fmt.Sprintf("mqtt: {url: %q}\ndevices:\n- {name: typo, protocol: io4edge, link: 'mdns://Dorr'}\n- {name: io, protocol: io4edge, link: 'mdns://door', timeout: 10s", broker.URL)
	g := startGateway(t, configuration+"}")
	client.WaitPayload(io4edgeDevice+"/status", "online")
	wantOK(t, client.Command(io4edgeDevice, "set", "binio/ch0", "on"), "true")
	client.WaitCount(io4edgeDevice+"/stream/analogInTypeA1/value", 1)
	client.WaitValue(io4edgeDevice+"/state/can/state", `"ok"`)
	client.WaitContains(root+"/typo/events/link", `no device answers to \"Dorr\"`)

	g.Stop()
	g.reconfigure(configuration + ", options: {blocks: [{name: engine, type: canL2, bitrate: 250000}]}}")
	g.restart()
	client.WaitContains(io4edgeDevice+"/stream/engine/frames", `"can_id":385`)
}

func TestScanLinkFallsBackOnTheLastAddress(t *testing.T) {
	var responder *net.UDPConn
	scanSubnet(t, func() {
		running, err := sim.ListenTCP(spark.Models()[0].New(), scanDeviceAddress.String()+":8332")
		testkit.Must(t, err)
		t.Cleanup(running.Close)
		responder = scanAnnounce(t, mdnstest.Service{Instance: "one", Type: "_brewblox._tcp", Host: "one", Address: scanDeviceAddress, Port: 8332})
	})
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	g := startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: cellar, protocol: spark, link: 'mdns://one', timeout: 10s}]", broker.URL))
	client.WaitPayload(sparkDevice+"/status", "online")
	g.Stop()
	client.WaitPayload(sparkDevice+"/status", "offline")
	responder.Close()
	g.restart()
	client.WaitPayload(sparkDevice+"/status", "online")
	g.Stderr.WaitFor(t, "last known address")
	wantOK(t, client.Command(sparkDevice, "set", "fridge/storedSetting", "4"), "4")
}
