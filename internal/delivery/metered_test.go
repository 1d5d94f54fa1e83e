package delivery_test

import (
	"fmt"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// This is also a measurement, which "make bench" prints.
func TestEachSettingSavesBytesOnAMeteredLine(t *testing.T) {
	testkit.Exhaustive(t)
	t.Parallel()
	span := 10 * time.Minute
	if testing.Verbose() {
		span = 2 * time.Hour
	}
	batches := func(every time.Duration, states config.Interval, keepAlive time.Duration) config.MQTT {
		return config.MQTT{Layout: config.LayoutBatch, BatchInterval: every, StateInterval: states, KeepAlive: keepAlive}
	}
	before := 1e9
	for _, c := range []struct {
		name    string
		mqtt    config.MQTT
		aliases int
	}{
		{"batch, defaults", batches(0, config.Interval(time.Second), 20*time.Second), 0},
		{"points", config.MQTT{KeepAlive: 20 * time.Second}, 0},
		{"points with aliases", config.MQTT{KeepAlive: 20 * time.Second}, 10},
		{"batch, states each minute", batches(0, config.Interval(time.Minute), 20*time.Second), 10},
		{"batches of a minute, no states", batches(time.Minute, config.Off, 20*time.Second), 10},
		{"the same, keepalive 4m", batches(time.Minute, config.Off, 4*time.Minute), 10},
	} {
		inWorld(t, func(w *world) {
			c.mqtt.URLs, c.mqtt.QoS = w.mqtt.URLs, 1
			w.mqtt, w.broker.aliases, w.paths = c.mqtt, c.aliases, nil
			w.name = "as-long-as-solar's" // its topics are as long as those under edgebridge/cellar/solar
			for i := range 10 {
				w.paths = append(w.paths, fmt.Sprint("output/Bat_", i))
			}
			w.start()
			w.settle(2 * time.Minute)
			w.line.with(func() { w.line.bytes, w.line.segments = 0, 0 })
			const poll, perSegment = 5 * time.Second, 2 * 52 // IPv4 and TCP with timestamps, and the same for its acknowledgement
			for n := range int(span / poll) {
				var samples []point.Sample
				for _, path := range w.paths {
					samples = append(samples, point.Sample{Path: path, Value: point.String(fmt.Sprint(100 + n%900))}) // as long as 13.47
				}
				w.device.current().Update(samples...)
				pass(poll)
			}
			w.line.with(func() {
				perDay := float64(24*time.Hour/span) / 1e6
				total := float64(w.line.bytes+perSegment*w.line.segments) * perDay
				if t.Logf("%-32s %5.1f MB a day, of which MQTT %.1f", c.name, total, float64(w.line.bytes)*perDay); total >= before {
					t.Error("that is no less than the one before")
				}
				before = total
			})
		})
	}
}
