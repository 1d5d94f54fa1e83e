package e2e

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

const sparkplugOn = "sparkplug: {enabled: true, group: plant}\n"

func TestAHostFollowsTheEdgeNode(t *testing.T) {
	t.Parallel()
	codec, broker, numbers := startTahu(t), testkit.StartMosquitto(t), startCounter(t)
	battery := thingset.Models()[0].New()
	line, network := testkit.StartProxy(t, strings.TrimPrefix(onTCP(t, battery).Link, "tcp://")), testkit.StartProxy(t, broker.Address)
	h, plain := startHost(t, codec, broker.URL), testkit.Connect(t, broker.URL, solar+"/result/#")
	g := startGateway(t, fmt.Sprintf("%smqtt: {url: %s, keepalive: 3s}\n%s- {name: solar, protocol: thingset, link: %s}", sparkplugOn, network.Address, numbers.entry(), line.Address))

	// Birth and data.
	testkit.Equal(t, "first bdSeq", string(h.wait(0, "NBIRTH", "").Metrics[0].Value), "0")
	birth := h.wait(0, "DBIRTH", "solar")
	limit, missing := birth.metric(setting), birth.metric("Meas/rShuntTemp_degC")
	testkit.Equal(t, "a setting", fmt.Sprintf("%s %s %s %s", limit.Type, limit.Value, limit.Properties["engUnit"].Value, limit.Properties["readOnly"].Value), `Double 3.65 "V" false`)
	testkit.Equal(t, "a missing sensor", fmt.Sprintf("%s %s", missing.Value, missing.Properties["Quality"].Value), "null 0")
	testkit.Equal(t, "secrets and admin actions", birth.metric("Networking/sWiFiPassword").Name+birth.metric("Device/xReset").Name, "")

	// Writes, by alias and by name, with the checks of a set.
	h.write("solar", fmt.Sprintf(`{"alias":%d,"type":"Float","value":3.6}`, limit.Alias))
	h.waitData(0, "solar", setting, "3.6")
	h.write("solar", `{"name":"Conf/sOcvPoints_V","type":"String","value":"[3.4, 3]"}`)
	h.waitData(0, "solar", "Conf/sOcvPoints_V", `"[3.4,3]"`)
	h.write("solar", `{"name":"Device/xStoreData","type":"Boolean","value":true}`)
	testkit.WaitFor(t, "the call", func() bool { return battery.Calls() == 1 })
	mark := h.mark()
	h.write("solar", `{"name":"Conf/sBalIdleDelay_s","type":"Double","value":1.5}`)
	plain.WaitContains(solar+"/result/Conf/sBalIdleDelay_s", "invalid_value")
	h.waitData(mark, "solar", "Conf/sBalIdleDelay_s", "1800")
	h.write("solar", `{"name":"Device/xReset","type":"Boolean","value":true}`)
	g.waitMetric(`dropped_total{reason="bad_command"}`, is(1))

	// Device loss and return.
	mark = h.mark()
	line.Down()
	h.wait(mark, "DDEATH", "solar")
	line.Up()
	testkit.Equal(t, "value in the new birth", string(h.wait(mark, "DBIRTH", "solar").metric(setting).Value), "3.6")

	// Rebirth.
	mark = h.mark()
	h.write("", `{"name":"Node Control/Rebirth","type":"Boolean","value":true}`)
	testkit.Equal(t, "bdSeq after a rebirth", string(h.wait(mark, "NBIRTH", "").Metrics[0].Value), "0")
	h.wait(mark, "DBIRTH", "counter")

	// seq wraps at 255; the host checks every number.
	for range 260 {
		mark = h.mark()
		h.waitData(mark, "counter", "rCount", fmt.Sprint(numbers.report(t, 1)))
	}
	h.mu.Lock()
	testkit.Equal(t, "seq has wrapped", h.wraps > 0, true)
	h.mu.Unlock()

	// An outage, which begins as a frozen connection and spans a restart of the bridge.
	network.Freeze()
	numbers.report(t, 50)
	g.waitMetric("sparkplug_online", is(0))
	network.Down()
	numbers.report(t, 50)
	g.waitMetric(`samples_total{device="counter"`, atLeast(361))
	g.Stop()
	mark = h.mark()
	line.Down()
	g.restart()
	network.Up()
	h.waitData(mark, "counter", "rCount", "360")
	next := 261
	for _, metric := range h.data(mark, "counter", "rCount") {
		if string(metric.Value) == fmt.Sprint(next) && metric.IsHistorical {
			next++
		}
	}
	testkit.Equal(t, "first historical reading that is missing", next, 361)

	// A broker restart.
	network.Down()
	broker.Kill()
	broker.Restart()
	h = startHost(t, codec, broker.URL)
	network.Up()
	testkit.Equal(t, "bdSeq has risen", string(h.wait(0, "NBIRTH", "").Metrics[0].Value) != "0", true)
	h.wait(0, "DBIRTH", "counter")
	h.waitData(0, "counter", "rCount", fmt.Sprint(numbers.report(t, 1)))
	g.Kill()
	testkit.Equal(t, "bdSeq of the will", string(h.wait(0, "NDEATH", "").Metrics[0].Value), string(h.wait(0, "NBIRTH", "").Metrics[0].Value))
}

func TestTheNodeWaitsForItsPrimaryHost(t *testing.T) {
	t.Parallel()
	broker, numbers := testkit.StartMosquitto(t), startCounter(t)
	h := startHost(t, startTahu(t), broker.URL)
	h.state(false, 5)
	g := startGateway(t, withPrimaryHost+"mqtt: {url: "+broker.URL+"}\n"+numbers.entry())
	g.Stderr.WaitFor(t, "waiting for the primary host")
	g.waitMetric("link_up", is(1))
	numbers.report(t, 2)
	g.waitMetric("sparkplug_spool_messages", is(3))
	testkit.Equal(t, "messages before the host is online", h.mark(), 0)

	h.state(true, 10)
	h.waitData(0, "counter", "rCount", "1")
	testkit.Equal(t, "historical", h.data(0, "counter", "rCount")[0].IsHistorical, true)
	h.state(false, 9) // the will of an earlier session
	h.state(true, 10)
	h.waitData(0, "counter", "rCount", fmt.Sprint(numbers.report(t, 1)))
	testkit.Equal(t, "deaths", len(h.since(0, "NDEATH", "")), 0)

	h.state(false, 10)
	h.wait(0, "NDEATH", "")
	mark := h.mark()
	h.state(true, 20)
	testkit.Equal(t, "bdSeq", string(h.wait(mark, "NBIRTH", "").Metrics[0].Value), "1")
	mark = h.mark()
	testkit.Equal(t, "exit status", g.Stop(), 0)
	h.wait(mark, "NDEATH", "")
}

func TestSparkplugCarriesTheSameValuesAsTheStateTopics(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	h, plain := startHost(t, startTahu(t), broker.URL), testkit.Connect(t, broker.URL, root+"/+/state/#")
	devices, entries := startDemoDevices(t, "poll: 1s")
	g := startGateway(t, sparkplugOn+"mqtt: {url: "+broker.URL+"}\n"+entries)
	for _, d := range devices {
		testkit.WaitFor(t, "data of "+d.DemoName, func() bool { return len(h.data(0, d.DemoName, d.Tour.Counter)) > 1 })
	}
	g.Stop()
	h.wait(0, "NDEATH", "")
	compared := 0
	for _, d := range devices {
		for _, message := range append(h.since(0, "DBIRTH", d.DemoName), h.since(0, "DDATA", d.DemoName)...) {
			for _, metric := range message.Metrics {
				topic := d.topic() + "/state/" + metric.Name
				if _, isState := plain.Latest(topic); !isState || string(metric.Value) == "null" {
					continue
				}
				compared++
				testkit.WaitFor(t, fmt.Sprintf("%s = %s", topic, metric.Value), func() bool { return wasPublished(plain.Messages(topic), metric) })
			}
		}
	}
	if t.Log(compared, "values compared"); compared < 100 {
		t.Error("too few")
	}
}

func wasPublished(states []testkit.Message, metric sparkplugMetric) bool {
	var text string
	var number float64
	isText, isNumber := json.Unmarshal(metric.Value, &text) == nil, json.Unmarshal(metric.Value, &number) == nil
	for _, message := range states {
		var state struct{ Value json.RawMessage }
		var stateText string
		var stateNumber float64
		if json.Unmarshal([]byte(message.Payload), &state) == nil && (string(state.Value) == string(metric.Value) ||
			isText && (text == string(state.Value) || json.Unmarshal(state.Value, &stateText) == nil && text == stateText) ||
			isNumber && json.Unmarshal(state.Value, &stateNumber) == nil && number == stateNumber) {
			return true
		}
	}
	return false
}
