package bridge

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/point"
)

// Health is a snapshot of one device's link and counters.
type Health struct {
	Name, Protocol, Link string
	Access               point.Access
	Online               bool
	// Reason is why the device is offline.
	Reason string
	// LastError is why it last was offline, or why a poll last failed.
	LastError string
	// Warnings are about patterns and rules in the configuration that bind nothing,
	// and about a change of the device's identity.
	Warnings []string
	// Since is when the device last went online or offline.
	Since time.Time
	// LastSeen is when its last valid frame came; zero if none has.
	LastSeen time.Time
	Points   int

	Reconnects, Samples, StreamGaps uint64
	Frames, Bytes                   map[point.Direction]uint64
	Faults                          map[point.Fault]uint64
	// Commands counts results by "ok" or their error code.
	Commands                   map[string]uint64
	RequestTimes, CommandTimes Histogram
}

// Histogram is a distribution of durations, in seconds.
type Histogram struct {
	Count uint64
	Sum   float64
	// Buckets maps an upper bound to the number of durations up to it.
	Buckets map[float64]uint64
}

var (
	bucketBounds = [...]float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
	faultKinds   = [...]point.Fault{point.FaultConnect, point.FaultIO, point.FaultTimeout, point.FaultChecksum, point.FaultFraming, point.FaultDecode}
	resultKinds  = [...]point.Code{
		"ok", point.CodeUnknownPoint, point.CodeReadOnly, point.CodeForbidden, point.CodeInvalidValue, point.CodeOffline,
		point.CodeBusy, point.CodeTimeout, point.CodeRejected, point.CodeMismatch, point.CodeUnsupported,
	}
)

type durations struct {
	mu     sync.Mutex
	counts [len(bucketBounds) + 1]uint64
	sum    time.Duration
}

func (h *durations) observe(d time.Duration) {
	bucket, _ := slices.BinarySearch(bucketBounds[:], d.Seconds())
	h.mu.Lock()
	defer h.mu.Unlock()
	h.counts[bucket]++
	h.sum += d
}

func (h *durations) snapshot() Histogram {
	h.mu.Lock()
	defer h.mu.Unlock()
	snapshot := Histogram{Sum: h.sum.Seconds(), Buckets: make(map[float64]uint64, len(bucketBounds))}
	for i, count := range h.counts {
		if snapshot.Count += count; i < len(bucketBounds) {
			snapshot.Buckets[bucketBounds[i]] = snapshot.Count
		}
	}
	return snapshot
}

type counters struct {
	sessions, reconnects       atomic.Uint64
	samples, streamGaps        atomic.Uint64
	framesReceived, framesSent atomic.Uint64
	bytesReceived, bytesSent   atomic.Uint64
	lastSeen                   atomic.Int64 // Unix nanoseconds
	faults                     [len(faultKinds)]atomic.Uint64
	results                    [len(resultKinds)]atomic.Uint64
	requestTimes, commandTimes durations
}

func (c *counters) countCommand(result point.Result, took time.Duration) {
	kind := 0
	if result.Err != nil {
		kind = slices.Index(resultKinds[:], result.Err.Code)
	}
	if kind >= 0 {
		c.results[kind].Add(1)
	}
	c.commandTimes.observe(took)
}

func (d *device) CountFrame(direction point.Direction) {
	if direction == point.Sent {
		d.counters.framesSent.Add(1)
		return
	}
	d.counters.framesReceived.Add(1)
	d.badFrames.clear()
	d.counters.lastSeen.Store(time.Now().UnixNano())
}

func (d *device) CountFault(fault point.Fault) {
	d.counters.faults[slices.Index(faultKinds[:], fault)].Add(1)
	if fault == point.FaultChecksum || fault == point.FaultFraming || fault == point.FaultDecode {
		d.countBadFrame()
	}
}

func (d *device) CountRequest(took time.Duration) { d.counters.requestTimes.observe(took) }

func (d *device) health() Health {
	c, configured := &d.counters, d.config.Load()
	h := Health{
		Name: d.name, Protocol: configured.Protocol, Link: configured.Link, Access: configured.Access,
		Reconnects: c.reconnects.Load(), Samples: c.samples.Load(), StreamGaps: c.streamGaps.Load(),
		Frames:       map[point.Direction]uint64{point.Received: c.framesReceived.Load(), point.Sent: c.framesSent.Load()},
		Bytes:        map[point.Direction]uint64{point.Received: c.bytesReceived.Load(), point.Sent: c.bytesSent.Load()},
		Faults:       make(map[point.Fault]uint64, len(faultKinds)),
		Commands:     make(map[string]uint64, len(resultKinds)),
		RequestTimes: c.requestTimes.snapshot(), CommandTimes: c.commandTimes.snapshot(),
	}
	if seen := c.lastSeen.Load(); seen != 0 {
		h.LastSeen = time.Unix(0, seen)
	}
	for i, fault := range faultKinds {
		h.Faults[fault] = c.faults[i].Load()
	}
	for i, kind := range resultKinds {
		h.Commands[string(kind)] = c.results[i].Load()
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	h.Online, h.Reason, h.Since, h.Points = d.online, d.reason, d.since, d.included
	h.LastError, h.Warnings = d.lastError, slices.Concat(d.identityWarnings(), d.warnings)
	return h
}
