// Package uplink delivers messages to the broker: pipelined, in order, and each
// kept until its acknowledgement. It reconnects for ever and fails over.
package uplink

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	"edgebridge/point"
	"edgebridge/topics"
)

// Options configure an uplink.
type Options struct {
	Config config.MQTT
	// StatusTopic is retained as online while connected, and is the will.
	StatusTopic string
	// SpoolPath and SpoolBytes are the spool's Path and MaxBytes.
	SpoolPath  string
	SpoolBytes int64
	Drops      *drop.Counter
	Logger     *slog.Logger
}

// Stats describe the connection and what waits for it.
type Stats struct {
	Connected bool
	// URL is the broker in use, or the last one that was.
	URL string
	// Reason is why there is no connection.
	Reason                string
	Reconnects, Published uint64
	InFlight              int
	Spool                 spool.Stats
}

// Uplink is the way to the broker. Its methods are safe for concurrent use and
// do not block.
type Uplink struct {
	options Options
	spool   *spool.Spool
	// retained and replies do not wait behind the spool's backlog.
	retained, replies controlQueue
	ready             wake.Signal
	bans              bans

	subscriptions []subscription
	resyncs       []func(states bool)

	cancel  context.CancelFunc
	stopped chan struct{}

	connected, retains  atomic.Bool
	connects, published atomic.Uint64
	inFlight            atomic.Int64
	mu                  sync.Mutex
	url, reason         string
}

type subscription struct {
	filters []string
	handle  func(mqtt.Message)
}

// New returns an uplink that already takes messages. Start connects it.
func New(options Options) *Uplink {
	u := &Uplink{options: options, ready: wake.New(), stopped: make(chan struct{}), reason: "connecting"}
	u.retained.drops, u.replies.drops = options.Drops, options.Drops
	u.spool = spool.Open(spool.Options{
		Path: options.SpoolPath, MaxBytes: options.SpoolBytes, Drops: options.Drops, Logger: options.Logger, Ready: u.ready.Send,
	})
	return u
}

// Subscribe has handle called for live messages, never for those that the broker
// had retained. Every handler sees every subscriber's messages, on the
// connection's reader, and must not block. Call it before Start.
func (u *Uplink) Subscribe(filters []string, handle func(mqtt.Message)) {
	u.subscriptions = append(u.subscriptions, subscription{filters, handle})
}

// OnResync has resync called whenever retained topics must be published again:
// on each connect, and after the spool has dropped states. states is false if
// every current state is known to be queued already. Call it before Start.
func (u *Uplink) OnResync(resync func(states bool)) { u.resyncs = append(u.resyncs, resync) }

func (u *Uplink) resync(states bool) {
	for _, resync := range u.resyncs {
		resync(states)
	}
	// After the devices' statuses, so that none left from an earlier run counts as up.
	u.Retain(u.options.StatusTopic, topics.StatusPayload(true))
}

// RepeatUnretained publishes everything again, for a new subscriber, if the
// broker cannot retain it.
func (u *Uplink) RepeatUnretained() {
	if u.connected.Load() && !u.retains.Load() {
		u.resync(true)
	}
}

// Start begins to connect.
func (u *Uplink) Start() {
	var ctx context.Context
	ctx, u.cancel = context.WithCancel(context.Background())
	will := func() mqtt.Publish {
		return mqtt.Publish{Topic: []byte(u.options.StatusTopic), Payload: topics.StatusPayload(false), Retain: true}
	}
	redialer := mqtt.Redialer{
		Options: mqtt.Options{Config: u.options.Config, Will: will, MaxPayload: topics.MaxCommandBytes},
		Logger:  u.options.Logger,
		Use:     func(conn *mqtt.Conn, url string) error { return u.use(ctx, conn, url) },
		Failed: func(err error) {
			u.spool.BrokerLost()
			u.mu.Lock()
			defer u.mu.Unlock()
			u.reason = err.Error()
		},
	}
	go func() {
		defer close(u.stopped)
		redialer.Run(ctx)
	}()
}

// Close gives the broker a moment to take what is waiting, marks the gateway
// offline, and stores the rest. Producers must have stopped.
func (u *Uplink) Close() {
	if u.cancel != nil {
		u.cancel()
		<-u.stopped
	}
	u.spool.Close()
}

func (u *Uplink) use(ctx context.Context, conn *mqtt.Conn, url string) error {
	u.mu.Lock()
	u.url, u.reason = url, ""
	u.mu.Unlock()
	u.retains.Store(conn.Limits.Retain)
	u.spool.BrokerFound()
	first := u.connects.Add(1) == 1
	u.resync(!first || u.options.SpoolBytes == 0)
	u.connected.Store(true)
	defer u.connected.Store(false)
	return newPipeline(u, conn).run(ctx)
}

// Queue sends a batch through the spool.
func (u *Uplink) Queue(lane spool.Lane, batch *spool.Batch) { u.spool.Add(lane, batch) }

// Retain sends a retained message ahead of the spool's backlog. It replaces one
// still waiting for the same topic, and is not kept across a restart.
func (u *Uplink) Retain(topic string, payload []byte) {
	u.retained.push(&mqtt.Publish{Topic: []byte(topic), Payload: payload, Retain: true}, true)
	u.ready.Send()
}

// RetainEach is like Retain for a message that a later one must not replace.
func (u *Uplink) RetainEach(topic string, payload []byte) {
	u.retained.push(&mqtt.Publish{Topic: []byte(topic), Payload: payload, Retain: true}, false)
	u.ready.Send()
}

// Reply sends a message that is not retained, ahead of the spool's backlog.
func (u *Uplink) Reply(topic string, payload, correlation []byte) {
	u.replies.push(&mqtt.Publish{Topic: []byte(topic), Payload: payload, Correlation: correlation}, false)
	u.ready.Send()
}

// Clear deletes retained messages, after all that the spool holds for their topics.
func (u *Uplink) Clear(names []string) {
	if !u.spool.Accepting() {
		for _, topic := range names {
			u.Retain(topic, nil)
		}
		return
	}
	var batch spool.Batch
	for _, topic := range names {
		batch.Add([]byte(topic), nil, true)
	}
	u.spool.Add(spool.Readings, &batch)
}

// Upstream says how readings are faring.
func (u *Uplink) Upstream() point.Upstream {
	return point.Upstream{Connected: u.connected.Load(), Accepting: u.spool.Accepting()}
}

// Stats describes the connection and the spool.
func (u *Uplink) Stats() Stats {
	stats := Stats{
		Connected: u.connected.Load(), Reconnects: max(u.connects.Load(), 1) - 1,
		Published: u.published.Load(), InFlight: int(u.inFlight.Load()), Spool: u.spool.Stats(),
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	stats.URL, stats.Reason = u.url, u.reason
	return stats
}

// drainTime is how long a stop waits for the broker to take what is queued.
const drainTime = 2 * time.Second
