// Package sparkplug is the bridge's view as a Sparkplug B edge node. It has a
// broker connection of its own, because a connection has only one will.
//
// Every reading goes through a spool. Births carry the current values with the
// present time, so a reading that was queued before its device's birth is sent as
// historical, with its own.
package sparkplug

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/clock"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	"edgebridge/topics"
	spb "edgebridge/topics/sparkplug"
)

// Options configure a node.
type Options struct {
	Config config.Sparkplug
	// Node is the edge node's id.
	Node string
	MQTT config.MQTT
	// Submit runs a command as if it had come on the plain topic tree.
	Submit func(point.Command, mqtt.Message, func(point.Result))
	// Hides reports whether a rule hides a point, as it may not have when a reading was spooled.
	Hides   func(device, path string) bool
	Storage spool.Storage
	Store   *store.Store
	Drops   *drop.Counter
	Logger  *slog.Logger
}

// Node implements [bridge.View].
type Node struct {
	bridge.NopView
	Options
	names   spb.Node
	spool   *spool.Spool
	wake    wake.Signal
	cancel  context.CancelFunc
	stopped chan struct{}
	online  atomic.Bool
	bdSeq   *birthSequence
	// dataBytes is the size at which a data message is closed.
	dataBytes int

	mu      sync.Mutex
	devices map[string]*device
	// runID tells this process's records from those of an earlier one, and serial numbers them.
	runID  uint32
	serial uint64
	// hostTimes are the timestamps of the last states accepted from the primary host, by
	// the broker's URL: the host has a session, and so a timestamp, for each.
	hostTimes map[string]uint64
}

// New returns a node that already takes readings. Start connects it.
func New(options Options) *Node {
	n := &Node{
		Options: options, names: spb.Node{Group: options.Config.Group, ID: options.Node},
		wake: wake.New(), stopped: make(chan struct{}), devices: map[string]*device{}, runID: rand.Uint32(), dataBytes: maxDataBytes,
		bdSeq: loadBirthSequence(options.Store, options.Logger), hostTimes: map[string]uint64{},
	}
	n.MQTT.ClientID += "-sparkplug"
	n.spool = spool.Open(spool.Options{
		Storage: options.Storage, Drops: options.Drops, Logger: options.Logger, Ready: n.wake.Send, Retime: retimeRecord, Jumped: n.correctTimes,
	})
	return n
}

// Start begins to connect.
func (n *Node) Start() {
	var ctx context.Context
	ctx, n.cancel = context.WithCancel(context.Background())
	redialer := mqtt.Redialer{
		Options: mqtt.Options{Config: n.MQTT, MaxPayload: topics.MaxCommandBytes, Will: func() mqtt.Publish {
			n.bdSeq.advance()
			return n.death()
		}},
		Logger: n.Logger,
		Use:    func(conn *mqtt.Conn, url string) error { return (&session{Node: n, conn: conn, url: url}).run(ctx) },
		Failed: func(error) { n.spool.BrokerLost() },
	}
	go func() {
		defer close(n.stopped)
		redialer.Run(ctx)
	}()
}

func (n *Node) death() mqtt.Publish {
	return mqtt.Publish{Topic: []byte(n.names.Topic("NDEATH", "")), Payload: spb.Death(n.bdSeq.current())}
}

// Close sends what it can and the node's death, and stores the rest. The bridge must have stopped.
func (n *Node) Close() {
	if n.cancel != nil {
		n.cancel()
		<-n.stopped
	}
	n.bdSeq.close()
	n.spool.Close()
}

// Stats reports whether the node is born, and how many readings are waiting.
func (n *Node) Stats() (online bool, waiting int) { return n.online.Load(), n.spool.Stats().Messages }

// change runs edit on a device under the lock, then wakes the publisher.
func (n *Node) change(name string, edit func(*device, *spool.Batch)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	var batch spool.Batch
	edit(n.device(name), &batch)
	n.spool.Add(spool.Readings, &batch)
	n.wake.Send()
}

// Status implements [bridge.View].
func (n *Node) Status(name string, online bool) {
	n.change(name, func(d *device, batch *spool.Batch) {
		if d.online == online {
			return
		}
		d.online, d.needsBirth, d.interrupted = online, online, d.interrupted || d.born && !online
		for _, m := range d.order {
			if online && m.unqueued {
				n.queue(d, m, batch)
			}
		}
	})
}

// Describe implements [bridge.View].
func (n *Node) Describe(name string, description bridge.Description) {
	n.change(name, func(d *device, _ *spool.Batch) { n.describe(d, description) })
}

// Remove implements [bridge.View].
func (n *Node) Remove(name string) {
	n.change(name, func(d *device, _ *spool.Batch) { d.online, d.removed = false, true })
}

// States implements [bridge.View].
func (n *Node) States(name string, readings []point.Sample) {
	n.change(name, func(d *device, batch *spool.Batch) {
		for _, reading := range readings {
			m := n.metric(d, reading.Path, spb.TypeOfValue(reading.Value.Type()))
			// What comes while the device is still connecting waits for its birth.
			if m.latest, m.unqueued = reading, true; d.online {
				n.queue(d, m, batch)
			}
		}
	})
}

// Event implements [bridge.View].
func (n *Node) Event(name string, event point.Event) {
	n.change(name, func(d *device, batch *spool.Batch) {
		if m := d.byName[event.Path]; m != nil && m.point != nil && m.point.Kind == point.KindEvent {
			n.serial++
			reading := point.Sample{Path: event.Path, Value: point.JSON(topics.AppendEvent(nil, event)), Time: event.Time}
			batch.Add([]byte(name), encodeRecord(n.runID, n.serial, spb.String, reading), false)
		}
	})
}

func (n *Node) queue(d *device, m *metric, batch *spool.Batch) {
	n.serial++
	m.unqueued = false
	batch.Add([]byte(d.name), encodeRecord(n.runID, n.serial, m.dataType, m.latest), false)
}

// correctTimes follows a jump of the clock, and has the births repeated with the new time.
func (n *Node) correctTimes(jump clock.Noticed) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, d := range n.devices {
		d.needsBirth = true
		for _, m := range d.order {
			m.latest.Time = jump.Correct(m.latest.Time)
		}
	}
}

// repeat sends a metric's value again, so that a host that showed its own write sees it undone.
func (n *Node) repeat(name, path string) {
	n.change(name, func(d *device, batch *spool.Batch) {
		if m := d.byName[path]; m != nil && d.online && !m.latest.Time.IsZero() {
			m.latest.Time = time.Now()
			n.queue(d, m, batch)
		}
	})
}
