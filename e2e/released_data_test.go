package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/rap"
	"edgebridge/internal/testkit"
	"edgebridge/topics/sparkplug"
)

func TestADataFolderOfFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	const stored = "testdata/released/data-format-1"
	folder := t.TempDir()
	testkit.Must(t, os.CopyFS(folder, os.DirFS(stored)))
	// The device would give the same dictionary again, so one label shows where ours came from.
	dictionary := filepath.Join(folder, "device-rap-boat.json")
	testkit.Must(t, os.WriteFile(dictionary, []byte(strings.Replace(readFile(t, dictionary), "Battery 1 volts", "From the folder", 1)), 0o600))

	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, "#")
	// The device "io" has left the configuration, and its topics are still on the broker.
	var list struct {
		Data struct{ Devices map[string][]string }
	}
	testkit.Must(t, json.Unmarshal([]byte(readFile(t, stored+"/retained.json")), &list))
	leftOver := []string{root + "/io/status", root + "/io/meta", "homeassistant/device/edgebridge_gw_io_54f29962c0/config"}
	for _, path := range list.Data.Devices["io"] {
		leftOver = append(leftOver, root+"/io/state/"+path)
	}
	for _, topic := range leftOver {
		client.Retain(topic, "old")
	}
	g := startGateway(t, fmt.Sprintf(`mqtt: {url: %s}
homeassistant: {enabled: true}
sparkplug: {enabled: true, group: plant}
devices:
- {name: tank, protocol: orp, link: %q}
- {name: boat, protocol: rap, link: %q}
`, broker.URL, testkit.FreeAddress(t), onTCP(t, rap.Models()[0].New()).Link), "EDGEBRIDGE_DATA_DIR="+folder)

	spooled := map[string][]testkit.Message{}
	for line := range strings.Lines(readFile(t, stored+".messages")) {
		topic, payload, _ := strings.Cut(strings.TrimSpace(line), " ")
		spooled[topic] = append(spooled[topic], testkit.Message{Topic: topic, Payload: payload})
	}
	for topic, want := range spooled {
		testkit.Eventually(t, func() error {
			got := slices.DeleteFunc(client.Messages(topic), func(m testkit.Message) bool { return m.Payload == "old" })
			if len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
				return fmt.Errorf("%s has had %v, want first %v", topic, got, want)
			}
			return nil
		})
	}
	for _, topic := range leftOver {
		client.WaitPayload(topic, "")
	}
	client.WaitContains(root+"/tank/meta", `"path":"pump/flow","kind":"state","type":"float","unit":"L/min"`)
	testkit.Contains(t, client.WaitCount(root+"/boat/meta", 1)[0].Payload, "From the folder")
	testkit.Eventually(t, func() error {
		old := 0
		for _, message := range client.Messages("spBv1.0/plant/DDATA/#") {
			metrics, err := sparkplug.Decode([]byte(message.Payload))
			testkit.Must(t, err)
			for _, metric := range metrics {
				if strings.HasPrefix(metric.Time.UTC().String(), "2026-12-20 06:24:1") {
					old++
				}
			}
		}
		if old != 23 {
			return fmt.Errorf("%d of the 23 spooled Sparkplug readings have arrived", old)
		}
		return nil
	})
	testkit.Equal(t, "dropped", g.mustMetric("dropped_total"), 0)
	testkit.Equal(t, "errors in the log", strings.Contains(g.Stderr.String(), "level=ERROR"), false)
}
