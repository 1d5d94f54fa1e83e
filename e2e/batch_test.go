package e2e

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

const countedInBatches = root + "/counter/batch"

// inBatch returns one point's numbers in a batch.
func inBatch(payload, path string) (readings []numbered) {
	var entries []struct {
		TS     time.Time
		Values map[string]json.RawMessage
	}
	_ = json.Unmarshal([]byte(payload), &entries) // a malformed one shows as missing readings
	for _, entry := range entries {
		var number *int
		if json.Unmarshal(entry.Values[path], &number) == nil && number != nil {
			readings = append(readings, numbered{*number, entry.TS})
		}
	}
	return readings
}

// wantBatches waits until the counter's numbers from first to last have come in order, and returns in how many messages.
func wantBatches(t *testing.T, client *testkit.Client, first, last int) (messages int) {
	t.Helper()
	testkit.Eventually(t, func() error {
		next, all := first, client.Messages(countedInBatches)
		for _, message := range all {
			for _, reading := range inBatch(message.Payload, "rCount") {
				if reading.Value == next {
					next++
				}
			}
		}
		if messages = len(all); next <= last {
			return fmt.Errorf("%d has not come in its turn", next)
		}
		return nil
	})
	return messages
}

func (o *outage) restartWith(t *testing.T, mqttKeys string) {
	testkit.Equal(t, "exit status", o.Stop(), 0)
	o.reconfigure(fmt.Sprintf("mqtt: {url: %q, %s}\n%s", o.network.Address, mqttKeys, o.device.entry()))
	o.restart()
	o.waitMetric("link_up", is(1))
}

func TestTheLayoutCanChangeWithAFullSpool(t *testing.T) {
	o := startOutage(t, "")
	o.network.Down()
	o.take(t, 2000)
	o.restartWith(t, "layout: batch")
	last := o.take(t, 2000)
	before := len(o.client.Messages(counted))
	o.network.Up()
	if messages := wantBatches(t, o.client, 1, last); messages > 400 {
		t.Errorf("4,000 readings took %d messages", messages)
	}
	o.client.WaitValue(counted, "4000")
	for _, state := range o.client.Messages(counted)[before:] {
		testkit.Contains(t, state.Payload, `"value":4000,`)
	}

	o.waitMetric("spool_messages", is(0))
	o.network.Down()
	last = o.take(t, 1000)
	o.restartWith(t, "layout: points")
	o.network.Up()
	testkit.WaitFor(t, "the states", func() bool {
		next := 4001
		for _, state := range o.client.Messages(counted) {
			if strings.Contains(state.Payload, fmt.Sprintf(`"value":%d,`, next)) {
				next++
			}
		}
		return next > last
	})
	o.waitMetric("spool_messages", is(0))
	testkit.Contains(t, testkit.Retained(t, o.broker.URL, counted)[counted], `"value":5000,`)
}

func TestBatchesFindASizeLimitThatMosquittoDoesNotAnnounce(t *testing.T) {
	t.Parallel()
	broker, device := testkit.StartMosquitto(t, "message_size_limit 900"), startCounter(t)
	network, client := testkit.StartProxy(t, broker.Address), testkit.Connect(t, broker.URL, root+"/#")
	network.Down()
	o := &outage{device: device, gateway: startGateway(t, "mqtt: {layout: batch, url: "+network.Address+"}\n"+device.entry())}
	o.waitMetric("link_up", is(1))
	last := o.take(t, 2000)
	network.Up()
	wantBatches(t, client, 0, last)
}

func TestTheClientCommandsWorkWithAndWithoutStates(t *testing.T) {
	t.Parallel()
	for _, interval := range []string{"1h", "off"} {
		t.Run(interval, func(t *testing.T) {
			t.Parallel()
			broker := testkit.StartMosquitto(t)
			client := testkit.Connect(t, broker.URL, root+"/#")
			g := startGateway(t, fmt.Sprintf("mqtt: {url: %s, layout: batch, batch_interval: 1h, state_interval: %s}\n%s", broker.URL, interval, solarEntry(t)))
			client.WaitPayload(solar+"/status", "online")
			run := func(args ...string) *testkit.Process {
				return edgebridge(t, g.environment, append(args, "--config", g.file)...)
			}
			watch := run("watch", "--json", "solar/"+setting)
			watch.Stdout.WaitFor(t, `"online"`)
			testkit.Equal(t, "set", run("set", "solar/"+setting, "3.25").Wait(), 0)
			watch.Stdout.WaitFor(t, `"kind":"state","path":"`+setting+`","value":3.25`)
			get := run("get", "--json", "solar")
			testkit.Equal(t, "get", get.Wait(), 0)
			testkit.Contains(t, get.Stdout.String(), `"`+setting+`":3.25`)
			_, page, err := httpGet("http://" + g.http + "/api/devices/solar/points")
			testkit.Must(t, err)
			testkit.Contains(t, page, "3.25")
			testkit.Equal(t, "there are states", len(client.Messages(solar+"/state/#")) > 0, interval != "off")
		})
	}
}

// TestTheDocumentedNodeREDFunctionSplitsABatch runs the manual's lines as they stand.
func TestTheDocumentedNodeREDFunctionSplitsABatch(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(readFile(t, "../docs/layouts.md"), "```js\n")
	function, _, _ := strings.Cut(rest, "```")
	script := `const msg = {topic: "edgebridge/gw/solar/batch", payload: [{ts: "T1", values: {"a/b": 1, c: null}}, {ts: "T2", values: {d: "x"}, bad: ["d"]}]};
		console.log(JSON.stringify((() => {` + function + `})()))`
	output, err := exec.Command(testkit.Tool(t, "node"), "-e", script).Output()
	testkit.Must(t, err)
	testkit.Equal(t, "messages", strings.TrimSpace(string(output)), `[[{"topic":"edgebridge/gw/solar/state/a/b","payload":{"value":1,"ts":"T1"}},`+
		`{"topic":"edgebridge/gw/solar/state/c","payload":{"value":null,"ts":"T1","quality":"bad"}},{"topic":"edgebridge/gw/solar/state/d","payload":{"value":"x","ts":"T2","quality":"bad"}}]]`)
}
