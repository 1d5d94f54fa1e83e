package uplink

import (
	"context"
	"fmt"
	"time"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/topics"
)

var errTakesNothing = fmt.Errorf("%w: it has taken no message for a minute", mqtt.ErrMoveOn)

// pipeline publishes on one connection. One goroutine owns all of it but the
// inbox, through which the connection's reader passes acknowledgements.
type pipeline struct {
	*Uplink
	conn   *mqtt.Conn
	inbox  inbox
	window window
	live   live
	flights
	aliases aliases
	share   stateShare
	// retaking means that a batch has been refused, and all waits for the answers to the rest.
	retaking bool
	scratch  []byte
	encoder  topics.StateEncoder

	// now is the time of this turn, and wakeAt, unless zero, when the next is due at the latest.
	now, wakeAt time.Time
	// unflushed counts this turn's bytes, and unanswerable its messages at QoS 0.
	unflushed    int
	unanswerable uint64
	// lastSent is the latest flight that awaits an answer.
	lastSent       uint64
	readingsInARow int
	// answeredUpTo is when the newest request that has been answered was sent, and
	// passedOver when that first showed the oldest flight to have been left out.
	answeredUpTo, passedOver time.Time
	// slowing means that the broker has asked us to slow down, and still owes answers.
	slowing bool
	// paused means that nothing has been resent since the last slowing down.
	paused         bool
	ownQuotasUntil time.Time
	began          time.Time
	// resyncAt, unless zero, is when everything is to be published again.
	resyncAt time.Time
	// accepted means that the broker has taken something on this connection.
	accepted bool
	// lastRefusal is when the broker last refused a message, and lastRefused its topic.
	lastRefusal time.Time
	lastRefused string
	lastGivenUp reject
	stopping    bool
}

func newPipeline(u *Uplink, conn *mqtt.Conn) *pipeline {
	return &pipeline{
		Uplink: u, conn: conn, flights: flights{slots: &u.ring}, window: newWindow(conn.Limits.InFlight), aliases: newAliases(conn.Limits),
		encoder: topics.StateEncoder{Plain: u.options.Config.Payload == "plain"}, now: time.Now(), began: time.Now(),
	}
}

func (p *pipeline) wakeBy(t time.Time) {
	if p.wakeAt.IsZero() || t.Before(p.wakeAt) {
		p.wakeAt = t
	}
}

func (p *pipeline) run(ctx context.Context) error {
	connection, ended := context.WithCancelCause(context.Background())
	go func() {
		ended(p.conn.Serve(mqtt.Handler{Message: p.deliver, Acks: p.receiveAcks, Pong: p.receivePong, Subscribed: p.reportSubscribed}))
	}()
	defer p.conn.CloseAfter(ctx, drainTime+2*time.Second, connection.Done())()

	err := p.subscribe()
	if err == nil {
		err = p.pump(ctx, connection, func() bool { return false })
	}
	if err == nil && ctx.Err() != nil {
		p.sayGoodbye(connection)
	} else if err != nil {
		// The broker's reason may still be on its way to the reader.
		select {
		case <-connection.Done():
			err = nil
		case <-time.After(100 * time.Millisecond):
			p.conn.Close()
		}
	}
	if <-connection.Done(); err == nil {
		err = context.Cause(connection)
	}
	return p.abandon(err)
}

// subscribe asks for QoS 0. With a clean session QoS 1 would add nothing, but
// brokers then hold commands in a queue that their answers to pings overtake, and
// some send a command again when its acknowledgement is late.
func (p *pipeline) subscribe() error {
	var filters []mqtt.Subscription
	for _, subscription := range p.subscriptions {
		for _, filter := range subscription.filters {
			filters = append(filters, mqtt.Subscription{Filter: filter, Live: true})
		}
	}
	if len(filters) == 0 {
		return nil
	}
	return p.conn.Subscribe(filters...)
}

func (p *pipeline) reportSubscribed(refusals error) {
	if refusals != nil {
		p.options.Logger.Error("the broker refused a subscription, so its commands do not arrive; trying again", "reason", refusals)
	}
}

func (p *pipeline) deliver(message mqtt.Message) {
	if message.Retained && p.conn.Limits.Version == mqtt.V311 {
		return // left on the broker; this version cannot subscribe without them
	}
	for _, subscription := range p.subscriptions {
		subscription.handle(message)
	}
}

// pump publishes until ctx or the connection ends, or finished says so.
func (p *pipeline) pump(ctx, connection context.Context, finished func() bool) error {
	alarm := time.NewTimer(time.Hour)
	defer alarm.Stop()
	for {
		if err := p.turn(); err != nil || finished() {
			return err
		}
		var due <-chan time.Time
		if !p.wakeAt.IsZero() {
			alarm.Reset(time.Until(p.wakeAt))
			due = alarm.C
		}
		select {
		case <-p.ready:
		case <-due:
		case <-ctx.Done():
			return nil
		case <-connection.Done():
			return nil
		}
	}
}

// turn takes in acknowledgements, and sends as much as may go in one write.
func (p *pipeline) turn() error {
	p.now, p.wakeAt, p.unflushed, p.unanswerable = time.Now(), time.Time{}, 0, 0
	p.applyAcks()
	if p.retire(); p.isIgnored() {
		return errIgnored
	}
	if !p.accepted && !p.lastRefusal.IsZero() && len(p.options.Config.URLs) > 1 && p.now.Sub(p.began) > time.Minute {
		return errTakesNothing
	}
	p.retake()
	p.finishClearings()
	p.advancePass()
	p.updateLive()
	p.fill()
	p.inFlight.Store(int64(p.awaiting))
	p.inbox.expect(p.awaiting, p.window.restWhenFull(p.awaitingBytes))
	if p.unflushed > 0 {
		if err := p.conn.Flush(); err != nil {
			for number := p.oldest; number < p.next; number++ {
				if f := p.at(number); f.state == delivered && f.sentAt.Equal(p.now) { // at QoS 0
					f.state = toResend
				}
			}
			return err
		}
		p.published.Add(p.unanswerable)
	}
	// Messages at QoS 0, and those that are not sent, bring no acknowledgement to wake us.
	if p.unflushed >= maxWriteBytes || p.oldest < p.next && p.at(p.oldest).state.settled() {
		p.ready.Send()
	}
	return nil
}

func (p *pipeline) sayGoodbye(connection context.Context) {
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	said := false
	p.stopping = true
	p.sendStatesFirst()
	p.RetainThen(p.options.Tree.GatewayStatus(), topics.StatusPayload(false), func() { said = true })
	_ = p.pump(ctx, connection, func() bool { // a failed write fails the goodbye too
		stats := p.spool.Stats()
		return p.oldest == p.next && p.retained.length()+p.replies.length() == 0 && p.latest.idle() && stats.Messages == stats.Parked
	})
	p.conn.Disconnect(!said)
}
