// Package metrics serves the process's counters to Prometheus. They are read
// from their owners at each scrape, so a removed device leaves no series behind.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"edgebridge/bridge"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/internal/view/sparkplug"
	"edgebridge/point"
)

// Sources are where the numbers come from.
type Sources struct {
	Version string
	Bridge  *bridge.Bridge
	Uplink  func() uplink.Stats
	// Sparkplug is nil if it is turned off.
	Sparkplug *sparkplug.Node
	// Drops returns the count of dropped things by reason.
	Drops func() map[string]uint64
	// Reloaded reports whether the configuration file is the one in force.
	Reloaded func() bool
	// Points turns on a series for each numeric and bool point.
	Points bool
}

// Handler returns the handler of /metrics.
func Handler(sources Sources) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{sources}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4, DisableCompression: true})
}

type metric struct {
	*prometheus.Desc
	kind prometheus.ValueType
}

func describe(kind prometheus.ValueType, name, help string, labels ...string) metric {
	return metric{prometheus.NewDesc("edgebridge_"+name, help, labels, nil), kind}
}

const (
	gauge     = prometheus.GaugeValue
	counter   = prometheus.CounterValue
	histogram = prometheus.UntypedValue
)

var (
	linkUp         = describe(gauge, "link_up", "Whether the device is online.", "device", "protocol")
	linkReconnects = describe(counter, "link_reconnects_total", "Times that the device came back online.", "device", "protocol")
	linkLastSeen   = describe(gauge, "link_last_seen_timestamp_seconds", "When the last valid frame came, or 0.", "device", "protocol")
	linkRequests   = describe(histogram, "link_request_duration_seconds", "Time from a request to its answer.", "device", "protocol")
	linkFrames     = describe(counter, "link_frames_total", "Valid frames.", "device", "protocol", "direction")
	linkBytes      = describe(counter, "link_bytes_total", "Bytes on the link.", "device", "protocol", "direction")
	linkErrors     = describe(counter, "link_errors_total", "Faults on the link.", "device", "protocol", "kind")

	points       = describe(gauge, "points", "Points of the device.", "device")
	samples      = describe(counter, "samples_total", "Readings and stream samples received.", "device")
	streamGaps   = describe(counter, "stream_gaps_total", "Stream batches that followed a loss.", "device")
	commands     = describe(counter, "commands_total", "Commands by result.", "device", "result")
	commandTimes = describe(histogram, "command_duration_seconds", "Time from a command's arrival to its result.", "device")
	pointValue   = describe(gauge, "point_value", "Latest good value of a point of an online device.", "device", "point", "unit")

	mqttConnected  = describe(gauge, "mqtt_connected", "Whether the broker is connected.")
	mqttReconnects = describe(counter, "mqtt_reconnects_total", "Connections to a broker after the first.")
	mqttPublished  = describe(counter, "mqtt_published_total", "Messages acknowledged, or written at QoS 0.")
	mqttInFlight   = describe(gauge, "mqtt_inflight", "Messages awaiting their acknowledgement.")
	mqttThrottled  = describe(counter, "mqtt_throttled_total", "Times that the broker asked us to slow down.")
	mqttReplaying  = describe(gauge, "mqtt_replaying", "Whether old readings are being replayed.")
	parkedMessages = describe(gauge, "parked_messages", "Messages that the broker would not take, and that will be tried again.")

	spoolMessages   = describe(gauge, "spool_messages", "Messages waiting for the broker.")
	spoolBytes      = describe(gauge, "spool_bytes", "Size of the messages waiting for the broker.")
	spoolOldest     = describe(gauge, "spool_oldest_age_seconds", "Age of the oldest waiting message.")
	spoolDegraded   = describe(gauge, "spool_degraded", "Whether the spool has only memory because its disk is unusable.")
	spoolDiskErrors = describe(counter, "spool_disk_errors_total", "Failed disk operations and damaged files.")

	sparkplugOnline  = describe(gauge, "sparkplug_online", "Whether the Sparkplug edge node is born.")
	sparkplugWaiting = describe(gauge, "sparkplug_spool_messages", "Readings waiting for the Sparkplug connection.")

	dropped   = describe(counter, "dropped_total", "Things dropped, by reason.", "reason")
	reloaded  = describe(gauge, "config_last_reload_successful", "Whether the last reload was applied in full.")
	buildInfo = describe(gauge, "build_info", "The running version.", "version")
)

type collector struct{ Sources }

// Describe sends nothing, which makes the collector unchecked: its series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

type output chan<- prometheus.Metric

func (o output) put(m metric, value float64, labels ...string) {
	o <- prometheus.MustNewConstMetric(m.Desc, m.kind, value, labels...)
}

func (o output) putHistogram(m metric, h bridge.Histogram, labels ...string) {
	o <- prometheus.MustNewConstHistogram(m.Desc, h.Count, h.Sum, h.Buckets, labels...)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (c collector) Collect(channel chan<- prometheus.Metric) {
	out := output(channel)
	for _, health := range c.Bridge.Health() {
		out.putDevice(health)
		if c.Points && health.Online {
			out.putPoints(health.Name, c.Bridge.Snapshot(health.Name))
		}
	}
	if strays := c.Bridge.StrayCommands(); strays > 0 {
		out.put(commands, float64(strays), "", string(point.CodeUnknownPoint))
	}
	stats := c.Uplink()
	out.put(mqttConnected, oneIf(stats.Connected))
	out.put(mqttReconnects, float64(stats.Reconnects))
	out.put(mqttPublished, float64(stats.Published))
	out.put(mqttInFlight, float64(stats.InFlight))
	out.put(mqttThrottled, float64(stats.Throttled))
	out.put(mqttReplaying, oneIf(stats.Replaying))
	out.put(parkedMessages, float64(stats.Parked))
	out.put(spoolMessages, float64(stats.Spool.Messages))
	out.put(spoolBytes, float64(stats.Spool.Bytes))
	out.put(spoolOldest, stats.Spool.OldestAge.Seconds())
	out.put(spoolDegraded, oneIf(stats.Spool.DiskError != ""))
	out.put(spoolDiskErrors, float64(stats.Spool.DiskErrors))
	if c.Sparkplug != nil {
		online, waiting := c.Sparkplug.Stats()
		out.put(sparkplugOnline, oneIf(online))
		out.put(sparkplugWaiting, float64(waiting))
	}
	for reason, count := range c.Drops() {
		out.put(dropped, float64(count), reason)
	}
	out.put(reloaded, oneIf(c.Reloaded()))
	out.put(buildInfo, 1, c.Version)
}

func (o output) putDevice(h bridge.Health) {
	o.put(linkUp, oneIf(h.Online), h.Name, h.Protocol)
	o.put(linkReconnects, float64(h.Reconnects), h.Name, h.Protocol)
	o.put(linkLastSeen, float64(max(h.LastSeen.UnixMilli(), 0))/1000, h.Name, h.Protocol)
	o.putHistogram(linkRequests, h.RequestTimes, h.Name, h.Protocol)
	for direction, count := range h.Frames {
		o.put(linkFrames, float64(count), h.Name, h.Protocol, string(direction))
		o.put(linkBytes, float64(h.Bytes[direction]), h.Name, h.Protocol, string(direction))
	}
	for fault, count := range h.Faults {
		o.put(linkErrors, float64(count), h.Name, h.Protocol, string(fault))
	}
	o.put(points, float64(h.Points), h.Name)
	o.put(samples, float64(h.Samples), h.Name)
	o.put(streamGaps, float64(h.StreamGaps), h.Name)
	for result, count := range h.Commands {
		o.put(commands, float64(count), h.Name, result)
	}
	o.putHistogram(commandTimes, h.CommandTimes, h.Name)
}
