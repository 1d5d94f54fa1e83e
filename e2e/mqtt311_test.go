package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

func startAedes(t *testing.T, address string) {
	if _, err := os.Stat("testdata/aedes/node_modules"); err != nil {
		testkit.Missing(t, "the npm package aedes (npm install in e2e/testdata/aedes)")
	}
	_, port, _ := strings.Cut(address, ":")
	testkit.Start(t, exec.Command(testkit.Tool(t, "node"), "testdata/aedes/broker.mjs", port)).Stderr.WaitFor(t, "ready")
}

func startNATS(t *testing.T, address string) {
	settings := fmt.Sprintf("server_name: test\nlisten: %q\njetstream {store_dir: %q}\nmqtt {listen: %q}\n", testkit.FreeAddress(t), t.TempDir(), address)
	testkit.Start(t, exec.Command(testkit.Tool(t, "nats-server"), "-c", testkit.WriteFile(t, "nats.conf", settings))).Stderr.WaitFor(t, "Server is ready")
}

func TestBrokersThatSpeakOnlyMQTT311(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, string){"aedes": startAedes, "NATS": startNATS} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address, numbers, battery := testkit.FreeAddress(t), startCounter(t), thingset.Models()[0].New()
			start(t, address)
			testkit.Equal(t, "leaving a command", mosquittoTool(t, "mosquitto_pub", address, "-q", "1", "-r", "-t", solar+"/set/"+setting, "-m", "3.1").Wait(), 0)
			subscriber := mosquittoTool(t, "mosquitto_sub", address, "-v", "-t", root+"/#")
			subscriber.Stdout.WaitFor(t, "3.1")

			network := testkit.StartProxy(t, address)
			network.Down()
			o := &outage{device: numbers, gateway: startGateway(t, fmt.Sprintf("mqtt: {url: %s}\n%s- {name: solar, protocol: thingset, link: %s}", network.Address, numbers.entry(), onTCP(t, battery).Link))}
			o.waitMetric("link_up", is(2))
			last := o.take(t, 300)
			network.Up()
			subscriber.Stdout.WaitFor(t, fmt.Sprintf(`rCount {"value":%d,`, last))
			rest := subscriber.Stdout.String()
			for number := range last {
				_, after, found := strings.Cut(rest, fmt.Sprintf(`rCount {"value":%d,`, number))
				if rest = after; !found {
					t.Fatalf("%d is missing, or out of its turn", number)
				}
			}
			subscriber.Stdout.WaitFor(t, root+"/live online")
			subscriber.Stdout.WaitFor(t, root+"/status online")
			testkit.Contains(t, o.Stderr.String(), "mqtt=3.1.1")

			set := edgebridge(t, nil, "set", "--mqtt", address, "--gateway", "gw", "solar/"+setting, "3.6")
			testkit.Equal(t, "exit status of set", set.Wait(), 0)
			testkit.Equal(t, "sets that reached the device", battery.Changes(), 1)
			edgebridge(t, nil, "watch", "--mqtt", address, "--gateway", "gw", "solar/"+setting).Stdout.WaitFor(t, "3.6")
			testkit.Equal(t, "dropped or parked", o.mustMetric("dropped_total")+o.mustMetric("parked_messages"), 0)
			o.Kill()
			subscriber.Stdout.WaitFor(t, root+"/status offline")
		})
	}
}

func TestSparkplugOverMQTT311(t *testing.T) {
	t.Parallel()
	codec, broker, battery := startTahu(t), testkit.StartMosquitto(t), thingset.Models()[0].New()
	h := startHost(t, codec, broker.URL)
	g := startGateway(t, fmt.Sprintf("%smqtt: {url: %s, version: 3.1.1}\ndevices: [{name: solar, protocol: thingset, link: %s}]", sparkplugOn, broker.URL, onTCP(t, battery).Link))
	h.wait(0, "DBIRTH", "solar")
	h.write("solar", `{"name":"`+setting+`","type":"Double","value":3.6}`)
	h.waitData(0, "solar", setting, "3.6")
	testkit.Equal(t, "exit status", g.Stop(), 0)
	h.wait(0, "NDEATH", "")
	testkit.Equal(t, "connections in 3.1.1", strings.Count(g.Stderr.String(), "mqtt=3.1.1"), 2)
}
