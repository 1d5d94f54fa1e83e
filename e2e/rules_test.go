package e2e

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"edgebridge/adapters"
	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// The conformance suite looks at what views are given. This looks at what they make of it.
func TestANewSecretLeavesEveryTopicAndRoute(t *testing.T) {
	t.Parallel()
	type marked struct{ protocol, path, before, after string }
	devices := []marked{
		{"thingset", "Conf/sCellOvervoltage_V", "3.7", "3.55"}, {"spark", "fridge/storedSetting", "18.5", "20.875"}, {"orp", "pump/speed", "40", "75.625"},
		{"io4edge", "core/parameters/device-id", `"first"`, `"marked-4711"`}, {"rap", "b1_float_v", "13.5", "13.77"},
	}
	broker := testkit.StartMosquitto(t)
	var mu sync.Mutex
	published := map[string]string{}
	client := testkit.Connect(t, broker.URL, root+"/#")
	testkit.ConnectFunc(t, broker.URL, func(message testkit.Message) {
		mu.Lock()
		defer mu.Unlock()
		for _, d := range devices {
			if strings.Contains(message.Topic, "/"+d.protocol+"/") && !strings.Contains(message.Topic, "/set/") && !strings.Contains(message.Topic, "/stream/") {
				published[d.protocol] += message.Payload + "\n"
			}
		}
	}, "#")
	open := fmt.Sprintf("mqtt: {url: %s}\nhomeassistant: {enabled: true}\nmetrics: {points: true}\nlog: {level: debug}\ndevices:\n", broker.URL)
	closed := open
	for _, d := range devices {
		running := onTCP(t, adapters.Models(d.protocol)[0].New())
		entry := fmt.Sprintf("- {name: %[1]s, protocol: %[1]s, link: %q, access: admin, timeout: 10s, options: %s", d.protocol, running.Link, running.Options)
		open, closed = open+entry+"}\n", closed+entry+fmt.Sprintf(", points: [{match: %s, secret: true}]}\n", d.path)
	}
	g := startGateway(t, open)
	for _, d := range devices {
		client.WaitPayload(root+"/"+d.protocol+"/status", "online")
		client.WaitContains(root+"/"+d.protocol+"/meta", d.path)
		wantOK(t, client.Command(root+"/"+d.protocol, "set", d.path, d.before), d.before)
		client.WaitValue(root+"/"+d.protocol+"/state/"+d.path, d.before)
	}
	g.reconfigure(closed)
	g.Signal(syscall.SIGHUP)
	g.Stderr.WaitFor(t, "the configuration was reloaded")

	for _, d := range devices {
		base := root + "/" + d.protocol
		waitNothingRetained(t, broker.URL, base+"/state/"+d.path)
		wantOK(t, client.Command(root+"/"+d.protocol, "set", d.path, d.after), "")
		var meta bridge.Description
		testkit.Must(t, json.Unmarshal([]byte(client.WaitContains(base+"/meta", `"secret":true`)), &meta))
		for _, p := range meta.Points {
			if p.Kind == point.KindAction && !p.Admin && p.Path != "_device/nodes" { // that one takes a whole timeout
				client.Command(root+"/"+d.protocol, "call", p.Path, map[string]string{"_device/read_stored": "fridge", "core/get_parameter": "device-id"}[p.Path])
			}
		}
		client.Command(base, "get", d.path, "")
		testkit.Equal(t, "link events", len(client.Messages(base+"/events/link")), 1)

		mu.Lock()
		shown := published[d.protocol]
		mu.Unlock()
		for _, route := range []string{"/api/status", "/api/devices/%s/points?limit=9999", "/api/devices/%s/groups?limit=9999&search=/", "/api/devices/%s/events", "/api/devices/%s/trace", "/metrics"} {
			_, body, err := httpGet("http://" + g.http + strings.ReplaceAll(route, "%s", d.protocol))
			testkit.Must(t, err)
			shown += body
		}
		// Other readings may hold the same digits, so a number counts only beside its name.
		name, value := d.path[strings.LastIndex(d.path, "/")+1:], strings.Trim(d.after, `"`)
		pattern := regexp.QuoteMeta(name) + `[^\n{]{0,300}?[": ]` + regexp.QuoteMeta(value) + `\b|marked-4711`
		testkit.Equal(t, d.protocol+" shows", regexp.MustCompile(pattern).FindString(shown+g.Stderr.String()), "")
		last, _ := client.Latest(base + "/state/" + d.path)
		testkit.Equal(t, "its last state", last.Payload, "")
	}
}

func TestJSONOutputCannotSteerATerminal(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	startGateway(t, fmt.Sprintf("mqtt: {url: %s}\ndevices: [{name: tank, protocol: orp, link: %q}]", broker.URL, onTCP(t, adapters.Models("orp")[0].New()).Link))
	client.WaitContains(root+"/tank/state/display/text", "Rainwater")
	const escaped = `a\u009b2J\u202eb`
	client.Command(root+"/tank", "set", "display/text", `"`+escaped+`"`)
	for _, target := range []string{"tank/display/text", "tank"} {
		get := edgebridge(t, nil, "get", "--json", "--mqtt", broker.URL, target)
		get.Wait()
		testkit.Contains(t, get.Stdout.String(), escaped)
	}
}
