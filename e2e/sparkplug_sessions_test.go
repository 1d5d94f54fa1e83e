package e2e

import (
	"fmt"
	"regexp"
	"testing"

	"edgebridge/internal/testkit"
)

const withPrimaryHost = "sparkplug: {enabled: true, group: plant, primary_host: scada}\n"

func (h *host) state(online bool, at int) {
	h.client.Retain("spBv1.0/STATE/scada", fmt.Sprintf(`{"online":%t,"timestamp":%d}`, online, at))
}

func TestALateWillNeverMatchesTheNextBirth(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	h := startHost(t, startTahu(t), broker.URL)
	g := startGateway(t, sparkplugOn+"mqtt: {url: "+broker.URL+"}\ndevices: []")
	for run := range 3 {
		testkit.WaitFor(t, "the birth", func() bool { return len(h.since(0, "NBIRTH", "")) > run })
		testkit.Equal(t, "bdSeq", string(h.since(0, "NBIRTH", "")[run].Metrics[0].Value), fmt.Sprint(run))
		if g.Kill(); run < 2 {
			g.restart()
		}
	}
}

func TestABirthIsOfThePresentAndLosesNoReadingsTime(t *testing.T) {
	t.Parallel()
	broker, numbers := testkit.StartMosquitto(t), startCounter(t)
	network, h := testkit.StartProxy(t, broker.Address), startHost(t, startTahu(t), broker.URL)
	g := startGateway(t, fmt.Sprintf("%smqtt: {url: %s}\n%s", sparkplugOn, network.Address, numbers.entry()))
	h.wait(0, "DBIRTH", "counter")
	network.Down()
	h.wait(0, "NDEATH", "")
	g.waitMetric("sparkplug_online", is(0))
	numbers.report(t, 1)
	g.waitMetric(`samples_total{device="counter"`, atLeast(2))
	mark := h.mark()
	network.Up()
	node, born := h.wait(mark, "NBIRTH", ""), h.wait(mark, "DBIRTH", "counter").metric("rCount")
	testkit.Equal(t, "value, and whether it is as new as the node", fmt.Sprint(string(born.Value), born.Timestamp >= node.Timestamp), "1true")
	h.waitData(mark, "counter", "rCount", "1")
	history := h.data(mark, "counter", "rCount")
	last := history[len(history)-1]
	testkit.Equal(t, "the reading is history, with its own time", last.IsHistorical && last.Timestamp <= node.Timestamp, true)
}

func TestEachBrokerHasItsOwnHostState(t *testing.T) {
	t.Parallel()
	codec, a, b := startTahu(t), testkit.StartMosquitto(t), testkit.StartMosquitto(t)
	onA, onB := startHost(t, codec, a.URL), startHost(t, codec, b.URL)
	onA.state(true, 1005)
	onB.state(true, 1000)
	startGateway(t, fmt.Sprintf("%smqtt: {url: [%s, %s]}\ndevices: []", withPrimaryHost, a.URL, b.URL))
	onA.wait(0, "NBIRTH", "")
	a.Kill()
	onB.wait(0, "NBIRTH", "")
}

func TestTheNodeLeavesABrokerWhoseHostIsOfflineWithoutAWord(t *testing.T) {
	t.Parallel()
	codec, a, b := startTahu(t), testkit.StartMosquitto(t, "log_type all"), testkit.StartMosquitto(t)
	onA, onB := startHost(t, codec, a.URL), startHost(t, codec, b.URL)
	onA.state(false, 1000)
	onB.state(true, 1000)
	// The keep-alive is longer than the test's patience.
	startGateway(t, fmt.Sprintf("%smqtt: {url: [%s, %s], keepalive: 5m}\ndevices: []", withPrimaryHost, a.URL, b.URL))
	onB.wait(0, "NBIRTH", "")
	a.Stop()
	testkit.Equal(t, "what the node published before any birth", publishedByNode.FindString(a.Stderr.String()), "")
}

var publishedByNode = regexp.MustCompile(`Received PUBLISH from \S+-sparkplug.*`)
