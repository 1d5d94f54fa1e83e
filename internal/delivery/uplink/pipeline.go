package uplink

import (
	"context"
	"sync"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/spool"
	"edgebridge/topics"
)

const (
	// maxWriteBytes ends a write; a message that is larger still goes whole.
	maxWriteBytes = 64 << 10
	// shortBacklog is the most readings that a result lets go first, so that the
	// state which a set caused normally arrives before its result.
	shortBacklog = 32
)

// flight is a message between its write and its acknowledgement.
type flight struct {
	// control and from are set for a control message; otherwise it is from lane.
	control *mqtt.Publish
	from    *controlQueue
	lane    spool.Lane
	// topic points into the queue, which keeps it until the flight is retired.
	topic []byte
	bytes int
	done  bool
}

// pipeline publishes on one connection. One goroutine fills and writes; the
// connection's reader only marks flights done.
type pipeline struct {
	*Uplink
	conn *mqtt.Conn
	qos1 bool // for messages of the spool
	out  []byte
	// wantsAnswer is set if out holds a message at QoS 1.
	wantsAnswer bool
	// outFrom is the first flight in out, and unanswered how many of them are at QoS 0.
	outFrom, unanswered uint64
	// last is the message in flight, while they go one at a time.
	last    *suspect
	skipped []skip

	// flightsMu guards the ring of flights, numbered from oldest up to next.
	flightsMu    sync.Mutex
	window       window
	flights      [maxWindow]flight
	oldest, next uint64
	acknowledged bool
	refused      *suspect // the latest
}

type skip struct {
	topic  string
	reason error
}

func newPipeline(u *Uplink, conn *mqtt.Conn) *pipeline {
	return &pipeline{
		Uplink: u, conn: conn, window: newWindow(conn.Limits.InFlight),
		qos1: u.options.Config.QoS == 1 && conn.Limits.QoS1,
	}
}

func (p *pipeline) run(ctx context.Context) error {
	var filters []mqtt.Subscription
	for _, subscription := range p.subscriptions {
		for _, filter := range subscription.filters {
			filters = append(filters, mqtt.Subscription{Filter: filter, Live: true})
		}
	}
	var readError error
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		readError = p.conn.Serve(mqtt.Handler{
			Message: p.deliver, Acks: p.markDone,
			Subscribed: func(reasons []mqtt.Reason) { p.checkSubscriptions(filters, reasons) },
		})
	}()
	defer p.conn.CloseAfter(ctx, drainTime+2*time.Second, ended)()

	var err error
	if len(filters) > 0 {
		err = p.conn.Subscribe(filters...)
	}
	if err == nil {
		err = p.pump(ctx.Done(), ended, false)
	}
	if err == nil && ctx.Err() != nil {
		p.sayGoodbye(ended)
	} else if err != nil {
		// The broker's reason may still be on its way to the reader.
		select {
		case <-ended:
			err = nil
		case <-time.After(100 * time.Millisecond):
			p.conn.Close()
		}
	}
	<-ended
	if err == nil {
		err = readError
	}
	return p.abandon(err)
}

func (p *pipeline) deliver(message mqtt.Message) {
	for _, subscription := range p.subscriptions {
		subscription.handle(message)
	}
}

func (p *pipeline) checkSubscriptions(filters []mqtt.Subscription, reasons []mqtt.Reason) {
	for i, reason := range reasons[:min(len(reasons), len(filters))] {
		if reason.Failed() {
			p.options.Logger.Error("the broker refused a subscription, so its commands will not arrive", "filter", filters[i].Filter, "reason", reason)
		}
	}
}

// pump publishes until stop or ended is closed, or, if untilEmpty is set, until
// everything has been acknowledged.
func (p *pipeline) pump(stop, ended <-chan struct{}, untilEmpty bool) error {
	for {
		inFlight, moved := p.fill()
		if len(p.out) > 0 {
			if err := p.conn.Write(p.out, p.wantsAnswer); err != nil {
				p.unsend()
				return err
			}
			p.published.Add(p.unanswered)
		}
		p.reportSkipped()
		switch {
		case moved:
			p.ready.Send() // QoS 0 and skipped messages bring no acknowledgement to wake us
		case inFlight > 0:
		case !untilEmpty && p.spool.NeedsStates():
			p.resync(true)
		case untilEmpty && p.spool.Stats().Messages == 0:
			return nil
		}
		select {
		case <-p.ready:
		case <-stop:
			return nil
		case <-ended:
			return nil
		}
	}
}

func (p *pipeline) sayGoodbye(ended <-chan struct{}) {
	ctx, cancel := context.WithTimeout(context.Background(), drainTime)
	defer cancel()
	p.Retain(p.options.StatusTopic, topics.StatusPayload(false))
	_ = p.pump(ctx.Done(), ended, true) // a failed write fails the goodbye too
	// If the status has not been acknowledged, the will says it.
	p.conn.Disconnect(ctx.Err() != nil)
}

// fill retires finished flights and packs as many new messages into out as the
// window allows. moved says that calling it again may get further at once.
func (p *pipeline) fill() (inFlight int, moved bool) {
	p.flightsMu.Lock()
	defer p.flightsMu.Unlock()
	p.retire()
	if cap(p.out) > 4*maxWriteBytes {
		p.out = nil
	}
	p.out, p.wantsAnswer, p.outFrom, p.unanswered = p.out[:0], false, p.next, 0

	p.takeControl(&p.retained)
	if p.replies.length() > 0 {
		if p.spool.Unsent(spool.Readings) <= shortBacklog {
			p.takeSpooled(spool.Readings, shortBacklog)
		}
		p.takeControl(&p.replies)
	}
	// Readings come first, but a replay of them leaves streams a share.
	p.takeSpooled(spool.Readings, max(p.room()*7/8, 1))
	p.takeSpooled(spool.Streams, p.room())
	p.takeSpooled(spool.Readings, p.room())

	inFlight = int(p.next - p.oldest)
	p.inFlight.Store(int64(inFlight))
	if p.wantsAnswer && !p.flights[(p.next-1)%maxWindow].done {
		p.window.sent(p.next-1, inFlight, time.Now())
	}
	return inFlight, p.next != p.outFrom && (p.flights[p.oldest%maxWindow].done || len(p.out) >= maxWriteBytes)
}

// unsend keeps the messages of a failed write, those at QoS 0 too.
func (p *pipeline) unsend() {
	p.flightsMu.Lock()
	defer p.flightsMu.Unlock()
	for number := p.outFrom; number < p.next; number++ {
		p.flights[number%maxWindow].done = false
	}
}

func (p *pipeline) room() int {
	window := uint64(p.window.size)
	if p.bans.careful > 0 {
		window = 1
	} else if !p.qos1 {
		window = uint64(p.window.limit) // nothing is timed, and little stays in flight
	}
	if len(p.out) >= maxWriteBytes {
		return 0
	}
	return int(window - min(p.next-p.oldest, window))
}

func (p *pipeline) takeControl(queue *controlQueue) {
	for p.room() > 0 {
		message := queue.pop()
		if message == nil {
			return
		}
		p.send(*message, p.conn.Limits.QoS1, flight{control: message, from: queue})
	}
}

func (p *pipeline) takeSpooled(lane spool.Lane, most int) {
	if most == 0 || p.room() == 0 {
		return
	}
	p.spool.Take(lane, func(message spool.Message) bool {
		if most--; most < 0 || p.room() == 0 {
			return false
		}
		p.send(mqtt.Publish{Topic: message.Topic, Payload: message.Payload, Retain: message.Retain}, p.qos1, flight{lane: lane})
		return true
	})
}

func packetID(number uint64) uint16 { return uint16(number%mqtt.MaxID) + 1 }

func (p *pipeline) send(message mqtt.Publish, qos1 bool, f flight) {
	isClear := message.Retain && len(message.Payload) == 0
	message.Retain = message.Retain && p.conn.Limits.Retain
	if qos1 {
		message.ID = packetID(p.next)
	}
	f.topic, f.bytes, f.done, p.last = message.Topic, message.Size(), true, nil
	switch {
	case isClear && !message.Retain: // this broker has nothing to clear
	case !p.conn.Limits.Fits(&message):
		p.options.Drops.Add(drop.TooLarge, 1)
		p.skipped = append(p.skipped, skip{string(message.Topic), mqtt.PacketTooLarge})
	case p.bans.covers(&message):
		p.options.Drops.Add(drop.Refused, 1)
	default:
		p.out = message.Append(p.out)
		f.done, p.wantsAnswer = !qos1, p.wantsAnswer || qos1
		if !qos1 {
			p.unanswered++
		} else if p.bans.careful > 0 {
			p.last = &suspect{topic: string(message.Topic), bytes: f.bytes, at: time.Now()}
		}
	}
	p.flights[p.next%maxWindow] = f
	p.next++
}

func (p *pipeline) reportSkipped() {
	for _, skipped := range p.skipped {
		p.options.Logger.Warn("a message is skipped", "topic", skipped.topic, "reason", skipped.reason)
	}
	p.skipped = p.skipped[:0]
}
