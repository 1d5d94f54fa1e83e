// Package uplink delivers messages to the broker: pipelined, in order, and each
// kept until its acknowledgement. It reconnects for ever and fails over.
package uplink

import (
	"context"
	"errors"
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
	// Tree gives the gateway's status and live topics.
	Tree topics.Tree
	// Spool needs neither Drops, Logger nor Ready.
	Spool spool.Options
	// Dial, if set, replaces TCP.
	Dial   mqtt.Dialer
	Drops  *drop.Counter
	Logger *slog.Logger
}

// Stats describe the connection and what waits for it.
type Stats struct {
	Connected bool
	// URL is the broker in use, or the last one that was.
	URL string
	// Reason is why there is no connection.
	Reason                string
	Reconnects, Published uint64
	// Throttled counts the times that the broker asked us to slow down.
	Throttled uint64
	InFlight  int
	// Replaying means that old readings are being sent.
	Replaying bool
	// Parked counts the messages that await another try, and ParkedReason says
	// which was refused last, and why.
	Parked       int
	ParkedReason string
	Spool        spool.Stats
}

// Resync says what must be published again.
type Resync struct {
	// Descriptions are all retained topics but the states.
	Descriptions bool
	States       bool
}

// Uplink is the way to the broker. Its methods are safe for concurrent use and
// do not block.
type Uplink struct {
	options Options
	spool   *spool.Spool
	// retained and replies do not wait behind the spool's backlog.
	retained, replies controlQueue
	ready             wake.Signal
	clearings         clearings
	withholding       atomic.Pointer[withholding]
	// batching means the batch layout, in which latest holds the states.
	batching      bool
	latest        latest
	gatheringEnds atomic.Bool

	// These outlast a connection, and only the goroutine that publishes uses them.
	ring     [maxFlights]flight
	parking  parking
	suspects suspects
	pacer    pacer
	rejects  rejects
	sizes    batchSizes
	begun    [spool.Parked + 1]begunEntry
	// sendUpTo is the first reading that is still being gathered for a batch.
	sendUpTo uint64
	// noAliases means that the broker has found fault with a topic alias.
	noAliases bool
	// provoked means that the last connection ended over a message, so the broker still has the rest.
	provoked bool

	subscriptions []subscription
	resyncs       []func(Resync)

	cancel  context.CancelFunc
	stopped chan struct{}

	connected, replaying, liveRefused, repeatWanted atomic.Bool
	connects, published, throttled                  atomic.Uint64
	inFlight, parkedControls                        atomic.Int64

	mu                        sync.Mutex
	url, reason, parkedReason string
}

type subscription struct {
	filters []string
	handle  func(mqtt.Message)
}

// New returns an uplink that already takes messages. Start connects it.
func New(options Options) *Uplink {
	u := &Uplink{options: options, ready: wake.New(), stopped: make(chan struct{}), reason: "connecting", rejects: rejects{}}
	u.batching, u.sizes = options.Config.Layout == config.LayoutBatch, newBatchSizes()
	u.latest.interval, u.latest.devices = time.Duration(options.Config.StateInterval), map[string]map[string]*slot{}
	u.retained.drops, u.replies.drops = options.Drops, options.Drops
	options.Spool.Drops, options.Spool.Logger, options.Spool.Ready = options.Drops, options.Logger, u.ready.Send
	u.spool = spool.Open(options.Spool)
	u.parking.start(u.spool.Position(spool.Parked))
	return u
}

// Subscribe has handle called for live messages, never for those that the broker
// had retained. Every handler sees every subscriber's messages, on the
// connection's reader, and must not block. Call it before Start.
func (u *Uplink) Subscribe(filters []string, handle func(mqtt.Message)) {
	u.subscriptions = append(u.subscriptions, subscription{filters, handle})
}

// OnResync has resync called whenever retained topics must be published again: on
// each connect, and after states were dropped, parked or corrected. Call it before Start.
func (u *Uplink) OnResync(resync func(Resync)) { u.resyncs = append(u.resyncs, resync) }

func (u *Uplink) resync(what Resync) {
	for _, resync := range u.resyncs {
		resync(what)
	}
}

// RepeatUnretained publishes everything again, for a new subscriber, if the
// broker cannot retain it.
func (u *Uplink) RepeatUnretained() {
	u.repeatWanted.Store(true)
	u.ready.Send()
}

// Start begins to connect.
func (u *Uplink) Start() {
	var ctx context.Context
	ctx, u.cancel = context.WithCancel(context.Background())
	will := func() mqtt.Publish {
		return retainedMessage(u.options.Tree.GatewayStatus(), topics.StatusPayload(false))
	}
	redialer := mqtt.Redialer{
		Options: mqtt.Options{Config: u.options.Config, Will: will, MaxPayload: topics.MaxCommandBytes, Dial: u.options.Dial},
		Logger:  u.options.Logger,
		Use:     func(conn *mqtt.Conn, url string) error { return u.use(ctx, conn, url) },
		Failed: func(err error) {
			u.spool.BrokerLost()
			u.provoked = u.provoked && errors.Is(err, mqtt.ErrProvoked)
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
	if url != u.url {
		clear(u.rejects)
		u.provoked, u.noAliases, u.sizes = false, false, newBatchSizes()
	}
	u.url, u.reason = url, ""
	u.mu.Unlock()
	u.spool.BrokerFound()
	p := newPipeline(u, conn)
	// On the first connection every current state is queued already.
	p.introduce(u.connects.Add(1) > 1 || u.options.Spool.MaxSize == 0)
	u.connected.Store(true)
	defer u.connected.Store(false)
	return p.run(ctx)
}

// Queue sends a batch through the spool.
func (u *Uplink) Queue(lane spool.Lane, batch *spool.Batch) { u.spool.Add(lane, batch) }

// Flush ends the gathering of a batch.
func (u *Uplink) Flush() {
	u.gatheringEnds.Store(true)
	u.ready.Send()
}

func retainedMessage(topic string, payload []byte) mqtt.Publish {
	return mqtt.Publish{Topic: []byte(topic), Payload: payload, Retain: true}
}

// Retain sends a retained message ahead of the spool's backlog. It replaces one
// still waiting for the same topic, and is not kept across a restart.
func (u *Uplink) Retain(topic string, payload []byte) { u.RetainThen(topic, payload, nil) }

// RetainThen is like Retain, and calls done when the broker has the message. done
// must not block, and is not called if a later message replaces this one.
func (u *Uplink) RetainThen(topic string, payload []byte, done func()) {
	u.retained.push(&control{Publish: retainedMessage(topic, payload), done: done, replaceable: true})
	u.ready.Send()
}

// RetainEach is like RetainThen for a message that the next must not replace in the queue.
func (u *Uplink) RetainEach(topic string, payload []byte, done func()) {
	u.retained.push(&control{Publish: retainedMessage(topic, payload), done: done})
	u.ready.Send()
}

// Reply sends a message that is not retained, ahead of the spool's backlog.
func (u *Uplink) Reply(topic string, payload, correlation []byte) {
	u.replies.push(&control{Publish: mqtt.Publish{Topic: []byte(topic), Payload: payload, Correlation: correlation}})
	u.ready.Send()
}

// Upstream says how readings are faring.
func (u *Uplink) Upstream() point.Upstream {
	return point.Upstream{Connected: u.connected.Load(), Accepting: u.spool.Accepting()}
}

// Stats describes the connection and the spool.
func (u *Uplink) Stats() Stats {
	stats := Stats{
		Connected: u.connected.Load(), Reconnects: max(u.connects.Load(), 1) - 1, Published: u.published.Load(),
		Throttled: u.throttled.Load(), InFlight: int(u.inFlight.Load()), Spool: u.spool.Stats(),
	}
	onTime := oldAfter
	if u.batching {
		onTime += u.options.Config.BatchInterval
	}
	stats.Replaying, stats.Parked = stats.Connected && (u.replaying.Load() || stats.Spool.OldestAge > onTime), stats.Spool.Parked+int(u.parkedControls.Load())
	u.mu.Lock()
	defer u.mu.Unlock()
	if stats.URL, stats.Reason = u.url, u.reason; stats.Parked > 0 {
		stats.ParkedReason = u.parkedReason
	}
	return stats
}

// drainTime is how long a stop waits for the broker to take what is queued.
const drainTime = 2 * time.Second
