package e2e

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/adapters"
	"edgebridge/adapters/thingset"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// pace calls send for each of count lines, evenly spread over a span.
func pace(count int, span time.Duration, send func(n int)) {
	start := time.Now()
	for n := range count {
		if wait := span*time.Duration(n)/time.Duration(count) - time.Since(start); wait > 0 {
			<-time.After(wait)
		}
		send(n)
	}
}

func manyDevices(devices int) measurement {
	return measurement{fmt.Sprint("devices", devices), func(b *testing.B, report func(string, float64)) {
		const seconds, linesPerSecond = 10, 3
		broker := benchBroker(b, 1000)
		g, conns := startReporters(b, broker, devices, "qos: 1", "")
		lines := slices.Collect(bytes.Lines(reportLines(seconds * linesPerSecond * valuesPerLine)))
		wait := count(b, broker, 1, devices*len(lines)*valuesPerLine)
		before, start := cpuTime(b, g.PID()), time.Now()
		pace(devices*len(lines), seconds*time.Second, func(n int) { _, _ = conns[n%devices].Write(lines[n/devices]) })
		wait()
		report("%core", 100*float64(cpuTime(b, g.PID())-before)/float64(time.Since(start)))
		report("MB", peakMegabytes(b, g.PID()))
	}}
}

func BenchmarkManyDevices(b *testing.B) {
	f := rounds(b, manyDevices(50), manyDevices(500))
	fmt.Printf("\n  50 devices of 30 values a second: %.1f%% of a core, %.1f MB\n", f.median("devices50 %core"), f.median("devices50 MB"))
	verdict("500 devices, % of a core", f.median("devices500 %core"), "<=", 25)
	verdict("500 devices, MB", f.median("devices500 MB"), "<=", 80)
	verdict("500 devices, CPU as a multiple of 50's", f.median("devices500 %core")/f.median("devices50 %core"), "<=", 10)
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// delays sends lines at 1,000 values a second, and times each value's way to a subscriber.
func delays(b *testing.B, broker *testkit.Mosquitto, send func(line int), report func(string, float64)) {
	sentAt, arrivals, epoch := make([]atomic.Int64, timedLines), make(chan float64, timedLines*valuesPerLine), time.Now()
	connect(b, broker, mqtt.Handler{Message: func(message mqtt.Message) {
		digits, _, _ := strings.Cut(string(message.Payload[len(`{"value":`):]), ".")
		line, _ := strconv.Atoi(digits)
		arrivals <- milliseconds(time.Since(epoch) - time.Duration(sentAt[line-1].Load()))
	}}, benchStates)
	pace(timedLines, 10*time.Second, func(n int) {
		sentAt[n].Store(int64(time.Since(epoch)))
		send(n)
	})
	all := make([]float64, cap(arrivals))
	for i := range all {
		all[i] = <-arrivals
	}
	report("p50-ms", percentile(all, 0.5))
	report("p99-ms", percentile(all, 0.99))
}

const timedLines = 1000

var wireToSubscriber = measurement{"wire", func(b *testing.B, report func(string, float64)) {
	broker, lines := benchBroker(b, 20), slices.Collect(bytes.Lines(reportLines(timedLines*valuesPerLine)))
	_, conns := startReporters(b, broker, 1, "qos: 1", "")
	delays(b, broker, func(n int) { _, _ = conns[0].Write(lines[n]) }, report)
}}

// brokerAlone is the same with no bridge: what is left is the broker's and the machine's share.
var brokerAlone = measurement{"floor", func(b *testing.B, report func(string, float64)) {
	broker := benchBroker(b, 20)
	conn := connect(b, broker, mqtt.Handler{})
	messages := readyMade(timedLines*valuesPerLine, 1)
	delays(b, broker, func(n int) { _ = publishAll(conn, messages[n*valuesPerLine:(n+1)*valuesPerLine]) }, report)
}}

var setDuringFlood = measurement{"set", func(b *testing.B, report func(string, float64)) {
	const values = 4 * referenceValues
	broker := benchBroker(b, 1000)
	g, conns := startReporters(b, broker, 1, "qos: 1", fmt.Sprintf("- {name: solar, protocol: thingset, link: %s, poll: 1h}\n", onTCP(b, thingset.Models()[0].New()).Link))
	g.waitMetric("link_up", is(2))
	results := make(chan []byte, 1)
	conn := connect(b, broker, mqtt.Handler{Message: func(message mqtt.Message) { results <- message.Payload }}, solar+"/result/#")
	lines, wait := reportLines(values), count(b, broker, 1, values)
	var flooding sync.WaitGroup
	var flooded atomic.Bool
	flooding.Go(func() {
		// Faster than the broker takes them, so there is always a backlog.
		pace(len(lines)/4096+1, values*time.Second/150_000, func(n int) { _, _ = conns[0].Write(lines[n*4096 : min((n+1)*4096, len(lines))]) })
		wait()
		flooded.Store(true)
	})
	var delays []float64
	for ticks := time.Tick(10 * time.Millisecond); !flooded.Load() && !b.Failed(); <-ticks {
		set := mqtt.Publish{Topic: []byte(solar + "/set/" + setting), Payload: []byte("3.65"), ID: 1}
		start := time.Now()
		testkit.Must(b, conn.Publish(&set))
		testkit.Contains(b, string(<-results), `"ok":true`)
		delays = append(delays, milliseconds(time.Since(start)))
	}
	flooding.Wait()
	report("p50-ms", percentile(delays, 0.5))
	report("p99-ms", percentile(delays, 0.99))
}}

func BenchmarkLatency(b *testing.B) {
	f := rounds(b, brokerAlone, wireToSubscriber, setDuringFlood)
	fmt.Printf("\n  medians: wire to subscriber %.2f ms, set to result %.2f ms\n", f.median("wire p50-ms"), f.median("set p50-ms"))
	fmt.Printf("  without a bridge: median %.2f ms, p99 %.2f ms\n", f.median("floor p50-ms"), f.median("floor p99-ms"))
	verdict("wire to subscriber at 1,000 values/s, p99 in ms", f.median("wire p99-ms"), "<=", 2)
	verdict("set to result during a flood, p99 in ms", f.median("set p99-ms"), "<=", 10)
}

func BenchmarkStream(b *testing.B) {
	const rate, seconds = 1_000_000, 10
	f := rounds(b, measurement{"io4edge", func(b *testing.B, report func(string, float64)) {
		models := adapters.Models("io4edge")
		device := models[slices.IndexFunc(models, func(m sim.Model) bool { return m.Variant == "full" })].New()
		running, broker := onTCP(b, device), benchBroker(b, 1000)
		_, port, _ := strings.Cut(strings.TrimPrefix(running.Link, "tcp://"), ":")
		first, _ := strconv.Atoi(port)
		scope := first + 1 + slices.IndexFunc(device.Extra, func(e sim.Endpoint) bool { return e.Name == "scope" })
		var samples atomic.Int64
		connect(b, broker, mqtt.Handler{Message: func(message mqtt.Message) {
			_, values, _ := bytes.Cut(message.Payload, []byte(`"values":[`))
			samples.Add(int64(bytes.Count(values, []byte(",")) + 1))
		}}, root+"/io/stream/scope/ch0")
		g := startGateway(b, fmt.Sprintf(`mqtt: {url: %s}
devices: [{name: io, protocol: io4edge, link: %s, options: {blocks: [
  {name: scope, type: analogInTypeB, port: %d, bucket: 4000, channels: [{channel: 0, sample_rate: %d}]}]}}]`, broker.URL, running.Link, scope, rate))
		testkit.WaitFor(b, "the stream", func() bool { return samples.Load() > rate })
		already, before, start := samples.Load(), cpuTime(b, g.PID()), time.Now()
		testkit.WaitFor(b, "ten seconds of samples", func() bool { return samples.Load() >= already+seconds*rate })
		report("samples/s", float64(samples.Load()-already)/time.Since(start).Seconds())
		report("%core", 100*float64(cpuTime(b, g.PID())-before)/float64(time.Since(start)))
		report("lost", g.mustMetric("stream_gaps_total")+g.mustMetric("dropped_total"))
	}})
	fmt.Printf("\n  a stream of %d samples a second arrives at %.0f, on %.0f%% of a core\n", rate, f.median("io4edge samples/s"), f.median("io4edge %core"))
	verdict("its gaps and drops, in the worst round", slices.Max(f["io4edge lost"]), "<=", 0)
}

// fiveDevices runs one simulator of each protocol but Modbus, polled every 5 seconds.
func fiveDevices(name string, streaming bool) measurement {
	return measurement{name, func(b *testing.B, report func(string, float64)) {
		configuration := "mqtt: {url: " + benchBroker(b, 20).URL + "}\ndevices:\n"
		for _, d := range slices.CompactFunc(demoDevices(), func(a, b simulated) bool { return a.protocol == b.protocol })[:5] {
			d.running = onTCP(b, d.device)
			if !streaming {
				d.running.Options = strings.ReplaceAll(d.running.Options, "port: ", "stream: false, port: ")
			}
			configuration += d.entry("")
		}
		g := startGateway(b, configuration)
		g.waitMetric("link_up", is(5))
		<-time.After(6 * time.Second) // until RAP has learnt its texts
		messages, before, start := g.mustMetric("mqtt_published_total"), cpuTime(b, g.PID()), time.Now()
		<-time.After(15 * time.Second)
		report("%core", 100*float64(cpuTime(b, g.PID())-before)/float64(time.Since(start)))
		report("own-MB", megabytes(b, g.PID(), "status", "RssAnon"))
		report("messages/s", (g.mustMetric("mqtt_published_total")-messages)/time.Since(start).Seconds())
		report("MB", peakMegabytes(b, g.PID()))
	}}
}

func BenchmarkIdle(b *testing.B) {
	f := rounds(b, fiveDevices("idle", false), fiveDevices("streaming", true))
	info, err := os.Stat(binary)
	testkit.Must(b, err)
	fmt.Printf("\n  five devices: %.0f messages a second when idle; %.0f, on %.2f%% of a core, with io4edge's streams\n",
		f.median("idle messages/s"), f.median("streaming messages/s"), f.median("streaming %core"))
	fmt.Printf("  when idle, %.1f MB are not pages of the binary\n", f.median("idle own-MB"))
	verdict("idle, % of a core", f.median("idle %core"), "<=", 0.5)
	verdict("idle, peak memory, MB", f.median("idle MB"), "<=", 18)
	verdict("peak memory with the streams, MB", f.median("streaming MB"), "<=", 25)
	verdict("stripped binary, MB", float64(info.Size())/1e6, "<=", 20)
}
