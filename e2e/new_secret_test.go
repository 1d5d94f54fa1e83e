package e2e

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

func TestASecretAddedDuringAnOutageIsTakenBackEverywhere(t *testing.T) {
	t.Parallel()
	broker, battery := testkit.StartMosquitto(t), onTCP(t, thingset.Models()[0].New())
	network, client := testkit.StartProxy(t, broker.Address), testkit.Connect(t, broker.URL, "#")
	configuration := func(rules string) string {
		return fmt.Sprintf("%shomeassistant: {enabled: true}\nmqtt: {url: %s}\ndevices: [{name: solar, protocol: thingset, link: %s, poll: 100ms, publish: all, points: [%s]}]",
			sparkplugOn, network.Address, battery.Link, rules)
	}
	g := startGateway(t, configuration(""))
	id := strings.Split(client.WaitContains(solar+"/state/pNodeID", "value"), `"`)[3]
	client.WaitContains(solar+"/meta", id)
	network.Down()
	g.waitMetric("spool_messages", atLeast(150))
	g.Stop()

	battery.Close()
	g.reconfigure(configuration("{match: pNodeID, secret: true}"))
	g.restart()
	later := testkit.Connect(t, broker.URL, "#")
	network.Up()
	later.WaitPayload(solar+"/state/pNodeID", "")
	later.WaitPayload(solar+"/meta", "")
	g.waitMetric("sparkplug_online", is(1))
	g.waitMetric("sparkplug_spool_messages", is(0))
	g.waitMetric("spool_messages", is(0))
	g.waitMetric(`dropped_total{reason="hidden"}`, atLeast(2))
	testkit.Equal(t, "the secret is retained", strings.Contains(fmt.Sprint(testkit.Retained(t, broker.URL, "#")), id), false)
	for _, message := range later.Messages("#") {
		if !message.Retained && strings.Contains(message.Payload, id) {
			t.Errorf("the secret came on %s", message.Topic)
		}
	}
	testkit.Equal(t, "other readings were replayed", len(later.Messages(solar+"/state/"+setting)) > 1, true)
}
