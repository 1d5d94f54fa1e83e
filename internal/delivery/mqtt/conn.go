package mqtt

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eclipse/paho.golang/packets"
)

const (
	// stall is how long the broker may leave us waiting before what then arrives
	// counts as late.
	stall = 5 * time.Second
	// lateFor covers the burst in which a stalled connection catches up.
	lateFor = time.Second
	// subscribeID is the packet identifier of SUBSCRIBE. Publishers use 1 to MaxID.
	subscribeID = 65535
	// MaxID is the highest packet identifier that a publisher may use.
	MaxID = subscribeID - 1
)

// Conn is an open connection. One goroutine runs Serve; any may write.
type Conn struct {
	Limits Limits

	stream     io.ReadWriter
	socket     net.Conn
	reader     *bufio.Reader
	peer       string
	keepAlive  time.Duration
	maxPayload int
	writing    sync.Mutex
	// pinging keeps pings in the order of their numbers.
	pinging      sync.Mutex
	pings, pongs uint64

	// These are durations since epoch, on the monotonic clock.
	epoch                time.Time
	lastHeard, lastWrote atomic.Int64
	// waitingSince is when we first asked for an answer after last hearing one, or 0.
	waitingSince atomic.Int64
	silent       atomic.Bool
}

// Handler takes what the broker sends. Its functions run on Serve's goroutine,
// one at a time, and nothing is read meanwhile. Any may be nil.
type Handler struct {
	Message func(Message)
	// Acks gets the PUBACKs of one read together. An error ends the connection.
	Acks func([]Ack) error
	// Pong gets the number of each ping that is answered.
	Pong func(number uint64)
	// Subscribed gets a reason for each filter of Subscribe.
	Subscribed func([]Reason)
}

// Subscription is a topic filter, subscribed to at QoS 1.
type Subscription struct {
	Filter string
	// Live leaves out the messages that the broker has retained. One that is
	// published with the retain flag later on arrives with that flag set.
	Live bool
}

func (c *Conn) now() int64 { return int64(time.Since(c.epoch)) }

// Write sends whole packets. wantsAnswer says that one of them is at QoS 1.
func (c *Conn) Write(data []byte, wantsAnswer bool) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	now := c.now()
	c.lastWrote.Store(now)
	if wantsAnswer {
		c.waitingSince.CompareAndSwap(0, now)
	}
	// Each piece has its own deadline, so a slow line is not taken for a dead one.
	const piece = 64 << 10
	for rest := data; len(rest) > 0; rest = rest[min(len(rest), piece):] {
		err := c.socket.SetWriteDeadline(time.Now().Add(c.keepAlive))
		if err == nil {
			_, err = c.stream.Write(rest[:min(len(rest), piece)])
		}
		if err != nil {
			return explain(c.peer, err)
		}
		if len(rest) > piece && c.waitingSince.Load() != 0 {
			c.waitingSince.Store(c.now()) // no answer is due until the packet is out
		}
	}
	return nil
}

func (c *Conn) writePacket(packet packets.Packet) error {
	var data bytes.Buffer
	if _, err := packet.WriteTo(&data); err != nil {
		return err
	}
	return c.Write(data.Bytes(), false)
}

// Subscribe asks for messages. The answer goes to Handler.Subscribed, and must
// have come before Subscribe is called again.
func (c *Conn) Subscribe(subscriptions ...Subscription) error {
	packet := &packets.Subscribe{PacketID: subscribeID, Properties: &packets.Properties{}}
	for _, subscription := range subscriptions {
		options := packets.SubOptions{Topic: subscription.Filter, QoS: 1, RetainAsPublished: subscription.Live}
		if subscription.Live {
			options.RetainHandling = packets.RetainDoNotSend
		}
		packet.Subscriptions = append(packet.Subscriptions, options)
	}
	return c.writePacket(packet)
}

// Ping returns the number that Handler.Pong will get. Brokers work in order, so
// the answer shows that all written before it has arrived, at QoS 0 too.
func (c *Conn) Ping() (number uint64, err error) {
	c.pinging.Lock()
	defer c.pinging.Unlock()
	c.pings++
	return c.pings, c.Write([]byte{packets.PINGREQ << 4, 0}, true)
}

// Disconnect says goodbye, and has the broker publish the will if withWill is
// set. Serve ends when the broker has closed its side, or after a second.
func (c *Conn) Disconnect(withWill bool) {
	goodbye := []byte{packets.DISCONNECT << 4, 1, packets.DisconnectNormalDisconnection}
	if withWill {
		goodbye[2] = packets.DisconnectDisconnectWithWillMessage
	}
	// Closing with unread input would reset the connection, and could take the
	// last packets with it.
	giveUp := time.AfterFunc(time.Second, c.Close)
	defer giveUp.Stop()
	if c.Write(goodbye, false) != nil || c.socket.SetReadDeadline(time.Now().Add(time.Second)) != nil {
		c.Close()
	}
}

// Close drops the connection, so the broker publishes the will.
func (c *Conn) Close() { c.socket.Close() }

// CloseAfter closes the connection if it has not ended a grace after ctx has, so
// that a stuck write cannot hold up a stop. The function returned calls that off.
func (c *Conn) CloseAfter(ctx context.Context, grace time.Duration, ended <-chan struct{}) (stop func() bool) {
	return context.AfterFunc(ctx, func() {
		select {
		case <-ended:
		case <-time.After(grace):
			c.Close()
		}
	})
}

// Serve reads until the connection ends, keeps it alive meanwhile, and returns
// why it ended. If the broker said why, the error is a [Reason].
func (c *Conn) Serve(handler Handler) error {
	var watcher sync.WaitGroup
	done := make(chan struct{})
	watcher.Go(func() { c.watch(done, &watcher) })
	err := c.read(handler)
	close(done)
	c.Close()
	watcher.Wait()
	if c.silent.Load() {
		return fmt.Errorf("%s has not answered for %s", c.peer, c.keepAlive)
	}
	return explain(c.peer, err)
}

// watch pings a quiet connection and closes one that has stopped answering.
func (c *Conn) watch(done <-chan struct{}, owner *sync.WaitGroup) {
	ticker := time.NewTicker(c.keepAlive / 8)
	defer ticker.Stop()
	var pinging atomic.Bool
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		now, waiting := c.now(), c.waitingSince.Load()
		quiet := time.Duration(now - min(c.lastHeard.Load(), c.lastWrote.Load()))
		switch {
		case waiting != 0 && time.Duration(now-waiting) > c.keepAlive:
			c.silent.Store(true)
			c.Close()
		case waiting == 0 && quiet >= c.keepAlive/4 && !pinging.Swap(true):
			// The write may block behind another, and the watch must go on.
			owner.Go(func() {
				defer pinging.Store(false)
				if _, err := c.Ping(); err != nil {
					c.Close()
				}
			})
		}
	}
}

func (c *Conn) read(handler Handler) error {
	var acks []Ack
	var lateUntil int64
	for {
		fresh := c.reader.Buffered() == 0
		// Beside its payload, a packet may hold a topic and properties.
		header, body, truncated, err := readPacket(c.reader, c.maxPayload+4*maxTopicBytes)
		if err == nil && fresh {
			lateUntil = max(lateUntil, c.heard())
		}
		isAck := err == nil && header>>4 == packets.PUBACK
		if isAck {
			var ack Ack
			if ack, err = decodeAck(body); err == nil {
				acks = append(acks, ack)
			}
		}
		if len(acks) > 0 && (!isAck || err != nil || !c.ackIsBuffered()) {
			c.heard()
			if handler.Acks != nil {
				if refusal := handler.Acks(acks); refusal != nil {
					return refusal
				}
			}
			acks = acks[:0]
		}
		if err == nil && !isAck {
			err = c.dispatch(handler, header, body, truncated, c.now() < lateUntil)
		}
		if err != nil {
			return err
		}
	}
}

// ackIsBuffered reports whether the next read yields a whole PUBACK without waiting.
func (c *Conn) ackIsBuffered() bool {
	next, _ := c.reader.Peek(min(c.reader.Buffered(), 2))
	return len(next) == 2 && next[0]>>4 == packets.PUBACK && next[1] < 0x80 && c.reader.Buffered() >= 2+int(next[1])
}

// heard notes a sign of life. If it ends a stall, heard returns until when
// messages count as late.
func (c *Conn) heard() (lateUntil int64) {
	now := c.now()
	waiting, before := c.waitingSince.Swap(0), c.lastHeard.Swap(now)
	// The second case is a process that was itself suspended, and so asked nothing.
	if waiting != 0 && time.Duration(now-waiting) > stall || time.Duration(now-before) > c.keepAlive/2+stall {
		return now + int64(lateFor)
	}
	return 0
}

func (c *Conn) dispatch(handler Handler, header byte, body []byte, truncated, late bool) error {
	switch header >> 4 {
	case packets.PUBLISH:
		message, id, err := decodePublish(header, body, time.Now())
		if err != nil {
			return err
		}
		message.Truncated, message.Late = truncated || len(message.Payload) > c.maxPayload, late
		if handler.Message != nil {
			handler.Message(message)
		}
		if id != 0 {
			return c.Write([]byte{packets.PUBACK << 4, 2, byte(id >> 8), byte(id)}, false)
		}
	case packets.SUBACK:
		answer := packets.Suback{Properties: &packets.Properties{}}
		if err := unpack(&answer, body); err != nil {
			return err
		}
		reasons := make([]Reason, len(answer.Reasons))
		for i, code := range answer.Reasons {
			reasons[i] = Reason(code)
		}
		if handler.Subscribed != nil {
			handler.Subscribed(reasons)
		}
	case packets.DISCONNECT:
		if len(body) == 0 {
			return Reason(0)
		}
		return Reason(body[0])
	case packets.PINGRESP:
		if c.pongs++; handler.Pong != nil {
			handler.Pong(c.pongs)
		}
	default:
		return errMalformed
	}
	return nil
}
