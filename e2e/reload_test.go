package e2e

import (
	"fmt"
	"maps"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

func waitNothingRetained(t *testing.T, brokerURL, filter string) {
	t.Helper()
	testkit.Eventually(t, func() error {
		if left := testkit.Retained(t, brokerURL, filter); len(left) > 0 {
			return fmt.Errorf("still retained: %v", slices.Sorted(maps.Keys(left)))
		}
		return nil
	})
}

func TestReloadAndRemoval(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	links := []string{onTCP(t, thingset.Models()[0].New()).Link, onTCP(t, thingset.Models()[0].New()).Link}
	unplugged := onTCP(t, thingset.Models()[0].New())
	configuration := func(second, keys string) string {
		return fmt.Sprintf("mqtt: {url: %s}\ndevices:\n- {name: solar, protocol: thingset, link: %q, %s}\n- {name: %s, protocol: thingset, link: %q}\n- {name: away, protocol: thingset, link: %q}",
			broker.URL, links[0], keys, second, links[1], unplugged.Link)
	}
	g := startGateway(t, configuration("old", ""))
	for _, name := range []string{"solar", "old", "away"} {
		client.WaitPayload(root+"/"+name+"/status", "online")
	}
	unplugged.Close()

	g.reconfigure(configuration("old", "pol: 1s"))
	g.Signal(syscall.SIGHUP)
	g.Stderr.WaitFor(t, "the running one stays")
	g.waitMetric("config_last_reload_successful", is(0))
	wantWorking(t, client)

	g.reconfigure(configuration("new", ""))
	g.Signal(syscall.SIGHUP)
	client.WaitPayload(root+"/new/status", "online")
	waitNothingRetained(t, broker.URL, root+"/old/#")
	testkit.Equal(t, "link events of the unchanged device", len(client.Messages(solar+"/events/link")), 1)
	_, err := g.metric(`link_up{device="old"`)
	testkit.Contains(t, fmt.Sprint(err), "no series")

	g.Stop()
	g.reconfigure(configuration("newer", `exclude: ["Meas/**"]`))
	g.restart()
	waitNothingRetained(t, broker.URL, root+"/new/#")
	waitNothingRetained(t, broker.URL, solar+"/state/Meas/#")
	retained := testkit.Retained(t, broker.URL, root+"/#")
	testkit.Contains(t, retained[solar+"/state/"+setting], "3.6")
	testkit.Contains(t, retained[root+"/away/state/"+setting], "3.65")
	testkit.Contains(t, retained[root+"/away/meta"], "Battery manager")

	g.reconfigure("metrics: {points: true}\n" + configuration("newer", ""))
	g.Signal(syscall.SIGHUP)
	g.Stderr.WaitFor(t, `only after a restart" keys=[metrics]`)
}

func TestSystemdIsNotified(t *testing.T) {
	t.Parallel()
	address := &net.UnixAddr{Net: "unixgram", Name: filepath.Join(t.TempDir(), "n")}
	socket, err := net.ListenUnixgram(address.Net, address)
	testkit.Must(t, err)
	defer socket.Close()
	testkit.Must(t, socket.SetDeadline(time.Now().Add(testkit.Patience)))
	expect := func(prefix string) {
		for notice := make([]byte, 200); ; {
			n, err := socket.Read(notice)
			if testkit.Must(t, err); strings.HasPrefix(string(notice[:n]), prefix) {
				return
			}
		}
	}
	// The broker is unreachable: that is no reason for systemd to restart the service.
	g := startGateway(t, "mqtt: {url: "+testkit.FreeAddress(t)+"}\ndevices: []", "NOTIFY_SOCKET="+address.Name, "WATCHDOG_USEC=300000")
	expect("READY=1\nSTATUS=0 of 0 devices online; no broker: ")
	expect("WATCHDOG=1")
	g.Signal(syscall.SIGHUP)
	expect("RELOADING=1\nMONOTONIC_USEC=")
	expect("READY=1")
	for route, want := range map[string]int{"/healthz": 200, "/readyz": 503} {
		status, _, err := httpGet("http://" + g.http + route)
		testkit.Must(t, err)
		testkit.Equal(t, route, status, want)
	}
	g.Signal(syscall.SIGTERM)
	expect("STOPPING=1")
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testkit.Must(t, err)
	defer taken.Close()
	file := func(text string) string { return testkit.WriteFile(t, "c.yaml", text) }
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"version"}, 0, "edgebridge "},
		{[]string{"check", "--config", file("mqtt: {url: host, password: hunter2}\ndevices: []")}, 0, "password: '********'"},
		{[]string{"run", "--config", file("devices: []\nbroker: {listen: " + taken.Addr().String() + "}")}, 78, "mqtt.url: is not set, and the embedded broker cannot listen"},
		{[]string{"run", "--config", file("devices: []\nbroker: {listen: '127.0.0.1:0'}\nhttp: {listen: " + taken.Addr().String() + "}")}, 78, "http.listen: " + taken.Addr().String() + " is in use"},
		{[]string{"check", "c.yaml"}, 2, "--config c.yaml"},
		{[]string{"completion", "bsh"}, 2, "bsh"},
		{[]string{"rnu"}, 2, "Did you mean"},
		{[]string{"simulate", "thingset"}, 2, "listen pty"},
		{[]string{"simulate", "thinkset", "--pty"}, 2, `did you mean "thingset"`},
		{[]string{"run", "--config", file("devices: []\nmqqt: {}")}, 78, `c.yaml:2: mqqt: unknown key; did you mean "mqtt"?`},
		{[]string{"run", "--config", "/no/such/file"}, 78, "no such file"},
		{[]string{"run", "--device", "/dev/ttyUSB0"}, 78, "NAME=PROTOCOL:LINK"},
	} {
		process := edgebridge(t, nil, c.args...)
		testkit.Equal(t, fmt.Sprint("exit status of ", c.args), process.Wait(), c.status)
		testkit.Contains(t, process.Stdout.String()+process.Stderr.String(), c.says)
	}
}
