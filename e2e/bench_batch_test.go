package e2e

import (
	"bytes"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/testkit"
)

const batchValues = 1_000_000

// brokerBytes returns what Mosquitto has received, which it says once a second.
func brokerBytes(b *testing.B, broker *testkit.Mosquitto) func() float64 {
	var received atomic.Int64
	connect(b, broker, mqtt.Handler{Message: func(message mqtt.Message) {
		count, _ := strconv.ParseInt(string(message.Payload), 10, 64)
		received.Store(count)
	}}, "$SYS/broker/bytes/received")
	return func() float64 {
		<-time.After(2500 * time.Millisecond)
		return float64(received.Load())
	}
}

// countInBatches is like count. The subscriber also checks that the lines come once each, in order.
func countInBatches(b *testing.B, broker *testkit.Mosquitto, values int) (wait func()) {
	finished, lines := make(chan int, 1), 0
	connect(b, broker, mqtt.Handler{Message: func(message mqtt.Message) {
		key := []byte(`"rValueJ_V":`)
		lines += bytes.Count(message.Payload, key)
		last, _, _ := bytes.Cut(message.Payload[bytes.LastIndex(message.Payload, key)+len(key):], []byte("."))
		if number, _ := strconv.Atoi(string(last)); number != lines || lines*valuesPerLine == values {
			finished <- number
		}
	}}, root+"/+/batch")
	return func() {
		select {
		case number := <-finished:
			testkit.Equal(b, "values in order", number*valuesPerLine, values)
		case <-time.After(time.Minute):
			b.Fatal("not all values arrived")
		}
	}
}

var inBatches = measurement{"batch", func(b *testing.B, report func(string, float64)) {
	broker := benchBroker(b, 1000)
	g, devices := startReporters(b, broker, 1, "layout: batch", "")
	floodWith(b, batchValues, countInBatches(b, broker, batchValues), g.PID(), devices[0], report)
	testkit.Equal(b, "drops and reconnects", g.mustMetric("dropped_total")+g.mustMetric("mqtt_reconnects_total"), 0)
}}

// bytesPerValue counts all that the broker receives from the bridge, with nobody subscribed.
func bytesPerValue(name, mqttKeys string, values, aliases int) measurement {
	return measurement{name, func(b *testing.B, report func(string, float64)) {
		broker := testkit.StartMosquitto(b, "max_inflight_messages 1000", "sys_interval 1", fmt.Sprint("max_topic_alias ", aliases))
		g, devices := startReporters(b, broker, 1, mqttKeys, "")
		received := brokerBytes(b, broker)
		before := received()
		_, err := devices[0].Write(reportLines(values))
		testkit.Must(b, err)
		g.waitMetric("samples_total", atLeast(float64(values)))
		g.waitMetric("spool_messages", is(0))
		report("B/value", (received()-before)/float64(values))
	}}
}

func BenchmarkBatch(b *testing.B) {
	f := rounds(b, ceiling(1, 1000), throughBridge(1, 1000), inBatches)
	once := figures{}
	once.run(b, bytesPerValue("batch", "layout: batch", batchValues, 10), bytesPerValue("aliases", "qos: 1", referenceValues, 10), bytesPerValue("topics", "qos: 1", referenceValues, 0))
	const ceiling, points = "ceiling/qos1/window1000", "edgebridge/qos1/window1000"
	fmt.Printf("\n  batch layout: %.0f values/s at %.2f µs; the ceiling is %.0f, and the points layout takes %.1f µs and, without aliases, %.1f bytes\n",
		f.median("batch values/s"), f.median("batch µs/value"), f.median(ceiling+" values/s"), f.median(points+" µs/value"), once.median("topics B/value"))
	verdict("its rate, as a multiple of the ceiling", f.median("batch values/s")/f.median(ceiling+" values/s"), ">=", 40)
	verdict("its CPU, share of the points layout's", f.median("batch µs/value")/f.median(points+" µs/value"), "<=", 0.125)
	verdict("its bytes for each value", once.median("batch B/value"), "<=", 30)
	verdict("its peak memory, MB", f.median("batch MB"), "<=", 40)
	verdict("points layout with aliases, bytes for each value", once.median("aliases B/value"), "<=", 65)
}
