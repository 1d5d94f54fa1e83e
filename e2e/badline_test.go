package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/eclipse/paho.golang/paho"

	"edgebridge/internal/testkit"
)

// mosquittoTool runs one of Mosquitto's clients against an address.
func mosquittoTool(t *testing.T, name, address string, args ...string) *testkit.Process {
	host, port, _ := strings.Cut(address, ":")
	return testkit.Start(t, exec.Command(testkit.Tool(t, name), append([]string{"-h", host, "-p", port}, args...)...))
}

// takeOver connects once with the gateway's client id.
func takeOver(t *testing.T, broker *testkit.Mosquitto) {
	mosquittoTool(t, "mosquitto_pub", broker.Address, "-i", "edgebridge-gw", "-t", "rival", "-n").Wait()
}

func TestARivalClientIDOnASlowLineCostsNothing(t *testing.T) {
	o := startOutage(t, "")
	o.network.Down()
	last := o.take(t, 2000)
	o.network.Slow(300*time.Millisecond, 30_000)
	o.network.Up()
	for round := range 4 {
		o.waitMetric("mqtt_reconnects_total", atLeast(float64(round+1)))
		o.client.WaitCount(counted, min(len(o.client.Messages(counted))+1, last))
		takeOver(t, o.broker)
	}
	o.network.Slow(0, 0)
	wantAllInOrder(t, o.client, counted, last)
	o.waitMetric("spool_messages", is(0))
	o.client.WaitPayload(root+"/live", "online")
	testkit.Contains(t, testkit.Retained(t, o.broker.URL, counted)[counted], `"value":2000,`)
	testkit.Equal(t, "dropped", o.mustMetric("dropped_total"), o.mustMetric(`dropped_total{reason="log_line"`))
}

func checkAWrongACLParksReadingsUntilItIsMended(t *testing.T, b *browser) {
	const others = "topic readwrite edgebridge/gw/+\ntopic readwrite edgebridge/gw/+/+\ntopic readwrite edgebridge/gw/+/events/#\ntopic read #\n"
	acl := testkit.WriteFile(t, "acl", others)
	broker, device := testkit.StartMosquitto(t, "acl_file "+acl), startCounter(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	o := &outage{device: device, gateway: startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+device.entry())}
	o.waitMetric("parked_messages", atLeast(1))
	last := o.take(t, 500)
	o.waitMetric("parked_messages", atLeast(501))
	b.open("http://" + o.http)
	b.waitText("#problems", "parked, to be tried again. Last refused: "+counted+": ")
	b.open("about:blank")
	client.WaitPayload(root+"/counter/status", "online")

	testkit.Equal(t, "exit status", o.Stop(), 0)
	testkit.Must(t, os.WriteFile(acl, []byte("topic readwrite #\n"), 0o600))
	broker.Signal(syscall.SIGHUP)
	o.restart()
	wantAllInOrder(t, client, counted, last)
	o.waitMetric("parked_messages", is(0))
	client.WaitPayload(root+"/live", "online")
}

func TestCommandsThatWaitedOutAStallDoNotRun(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	network, client := testkit.StartProxy(t, broker.Address), testkit.Connect(t, broker.URL, root+"/#")
	g := startGateway(t, "mqtt: {url: "+network.Address+", keepalive: 12s}\n"+solarEntry(t))
	wantWorking(t, client)
	results := solar + "/result/" + setting
	network.Slow(0, 8000)
	network.Freeze()
	for range 300 {
		client.Send(&paho.Publish{Topic: solar + "/set/" + setting, Payload: []byte("3.5")})
	}
	<-time.After(7500 * time.Millisecond) // the fault itself: a ping's interval, and over three seconds more
	network.Up()
	// If a busy machine has made the stall outlast the keep-alive, the commands are lost with the connection.
	testkit.WaitFor(t, "the results", func() bool { return len(client.Messages(results)) > 300 || g.mustMetric("mqtt_reconnects_total") > 0 })
	testkit.Equal(t, "sets that ran", g.mustMetric(`commands_total{device="solar",result="ok"`), 1)
	// After a reconnect, a set that is sent before the bridge has subscribed gets no result to wait for.
	testkit.WaitFor(t, "a set to work again", func() bool {
		client.Publish(solar+"/set/"+setting, "3.4")
		return slices.ContainsFunc(client.Messages(results), func(m testkit.Message) bool { return m.Payload == `{"ok":true,"value":3.4}` })
	})
}

func TestTheEmbeddedBrokerServesASubscriberWithAReceiveMaximum(t *testing.T) {
	t.Parallel()
	address, device := testkit.FreeAddress(t), startCounter(t)
	g := startGateway(t, "broker: {listen: "+address+"}\n"+device.entry())
	g.waitMetric("link_up", is(1))
	subscriber := mosquittoTool(t, "mosquitto_sub", address, "-V", "5", "-q", "1", "-t", counted, "-C", "501")
	subscriber.Stdout.WaitFor(t, `"value":0,`)
	device.report(t, 500)
	testkit.Equal(t, "exit status", subscriber.Wait(), 0)
	for number, line := range strings.Split(strings.TrimSpace(subscriber.Stdout.String()), "\n") {
		testkit.Contains(t, line, fmt.Sprintf(`{"value":%d,`, number))
	}
}

func TestAtSizeNoFlippedPageOfASpoolCrashesOrHangsTheBridge(t *testing.T) {
	o := startOutage(t, "")
	o.network.Down()
	o.waitMetric("mqtt_connected", is(0))
	for range 3 {
		last := o.take(t, 200)
		testkit.WaitFor(t, "the disk", func() bool { return o.spoolHolds(fmt.Sprintf(`"value":%d,`, last)) })
	}
	o.Stop()
	const page = 4096
	for _, folder := range []string{o.dataDir, "testdata/released/data-format-1"} {
		files, _ := filepath.Glob(folder + "/spool/*")
		old, _ := filepath.Glob(folder + "/spool.db")
		for _, file := range slices.Concat(files, old) {
			for at, content := 0, []byte(readFile(t, file)); at < len(content); at += page * sized(1+3*len(old), 1) {
				flipped, copied := bytes.Clone(content), t.TempDir()
				for i := at; i < min(at+page, len(content)); i++ {
					flipped[i] ^= 0xff
				}
				testkit.Must(t, os.CopyFS(copied, os.DirFS(folder)))
				testkit.Must(t, os.WriteFile(filepath.Join(copied, strings.TrimPrefix(file, folder)), flipped, 0o600))
				published, damaged := replayUnderMemoryCap(t, copied, o.broker.URL)
				// A page touches two batches of 200 at most.
				if len(old) == 0 && (published < 200 || published+damaged < 600) {
					t.Errorf("%s, flipped at %d: %v published and %v counted as damaged", filepath.Base(file), at, published, damaged)
				}
			}
		}
	}
}

func replayUnderMemoryCap(t *testing.T, dataDir, brokerURL string) (published, damaged float64) {
	g := &gateway{t: t, http: testkit.FreeAddress(t)}
	command := exec.Command("sh", "-c", `ulimit -d 250000 && exec "$0" run --config "$1"`, binary,
		testkit.WriteFile(t, "c.yaml", fmt.Sprintf("{gateway: gw, data_dir: %q, http: {listen: %q}, mqtt: {url: %q}, devices: []}", dataDir, g.http, brokerURL)))
	g.Process = testkit.Start(t, command)
	g.waitMetric("mqtt_connected", is(1))
	g.waitMetric("spool_messages", is(0))
	published, damaged = g.mustMetric("mqtt_published_total"), g.mustMetric(`dropped_total{reason="spool_damaged"`)
	testkit.Equal(t, "exit status", g.Stop(), 0)
	return published, damaged
}

func TestAnACLFromBeforeTheLiveTopicKeepsHomeAssistantWorking(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t, "acl_file "+testkit.WriteFile(t, "acl", "topic edgebridge/gw/status\ntopic edgebridge/gw/+/+\ntopic edgebridge/gw/+/+/+/#\ntopic homeassistant/#\ntopic read #\n"))
	client := testkit.Connect(t, broker.URL, "#")
	g := startGateway(t, "mqtt: {url: "+broker.URL+"}\nhomeassistant: {enabled: true}\n"+solarEntry(t))
	g.Stderr.WaitFor(t, "allow it in the broker's ACL")
	wantWorking(t, client)
	testkit.WaitFor(t, "an announcement without the live topic", func() bool {
		return slices.ContainsFunc(client.Messages("homeassistant/#"), func(m testkit.Message) bool {
			return strings.Contains(m.Payload, solar+"/status") && !strings.Contains(m.Payload, root+"/live")
		})
	})
}

func TestSparkplugFindsASizeLimitThatIsNotAnnounced(t *testing.T) {
	t.Parallel()
	codec, broker, numbers := startTahu(t), testkit.StartMosquitto(t, "message_size_limit 3000"), startCounter(t)
	network, h := testkit.StartProxy(t, broker.Address), startHost(t, codec, broker.URL)
	network.Down()
	o := &outage{device: numbers, gateway: startGateway(t, fmt.Sprintf("%smqtt: {url: %s}\n%s", sparkplugOn, network.Address, numbers.entry()))}
	o.waitMetric("link_up", is(1))
	last := o.take(t, 500)
	network.Up()
	h.waitData(0, "counter", "rCount", fmt.Sprint(last-1))
	o.waitMetric("sparkplug_spool_messages", is(0))
}
