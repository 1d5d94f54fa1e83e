package mqtt

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"edgebridge/internal/base/wake"
)

// Handler takes what the broker sends. Its functions run on Serve's goroutine,
// one at a time, and nothing is read meanwhile. Any may be nil.
type Handler struct {
	Message func(Message)
	// Acks gets the PUBACKs of one read together. An error ends the connection.
	Acks func([]Ack) error
	// Pong gets the number of each ping that is answered, and when it was sent.
	Pong func(number uint64, asked time.Time)
	// Subscribed gets nil, or which filters of Subscribe were refused and why.
	Subscribed func(error)
}

// Serve reads until the connection ends, keeps it alive meanwhile, and returns
// why it ended. If the broker said why, the error is a [Reason].
func (c *Conn) Serve(handler Handler) error {
	ctx, cancel := context.WithCancel(context.Background())
	var workers sync.WaitGroup
	workers.Go(func() {
		for wake.Pause(ctx, c.keepAlive()) == nil {
		}
	})
	workers.Go(func() {
		for c.unflushed.Await(ctx, time.Time{}) == nil {
			_ = c.Flush() // the reader meets the same failure, after any last words of the broker
		}
	})
	err := c.read(handler)
	cancel()
	c.Close()
	workers.Wait()
	if c.silentFor > 0 {
		return fmt.Errorf("%s has not answered for %s", c.peer, c.silentFor)
	}
	return explain(c.peer, err)
}

// keepAlive pings a quiet connection and closes one that has stopped answering.
// It returns when to look again.
func (c *Conn) keepAlive() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, t := time.Now(), &c.timing
	if limit := t.keepAlive + t.crossing(); t.silence(now) > limit {
		c.silentFor = limit
		c.Close()
	}
	if !c.resubscribeAt.IsZero() && now.After(c.resubscribeAt) && c.queueSubscribe() == nil {
		c.unflushed.Send()
	}
	c.pingIfDue(now)
	if wait := t.untilPing(now); wait > 0 {
		return min(wait, t.pingEvery())
	}
	return t.pingEvery()
}

func (c *Conn) pingIfDue(now time.Time) {
	if c.timing.untilPing(now) <= 0 {
		c.queuePing()
		c.timing.lastWrote = now
		c.unflushed.Send()
	}
}

func (c *Conn) noteAnswers(n int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.timing.answered(n, now)
	c.pingIfDue(now)
}

// notePong returns the ping that has been answered, or 0 if none was open.
func (c *Conn) notePong() (number uint64, asked time.Time) {
	c.noteAnswers(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.openPings) == 0 {
		return 0, asked
	}
	asked, c.openPings = c.openPings[0], c.openPings[1:]
	return c.pings - uint64(len(c.openPings)), asked
}

func (c *Conn) read(handler Handler) error {
	var acks []Ack
	for {
		// Beside its payload, a packet may hold a topic and properties.
		header, body, truncated, err := readPacket(c.reader, c.maxPayload+4*maxTopicBytes)
		isAck := err == nil && header>>4 == packets.PUBACK
		if isAck {
			var ack Ack
			if ack, err = decodeAck(body); err == nil {
				acks = append(acks, ack)
			}
		}
		if len(acks) > 0 && (!isAck || err != nil || !c.ackIsBuffered()) {
			c.noteAnswers(len(acks))
			if handler.Acks != nil {
				if refusal := handler.Acks(acks); refusal != nil {
					return refusal
				}
			}
			acks = acks[:0]
		}
		if err == nil && !isAck {
			err = c.dispatch(handler, header, body, truncated)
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

func (c *Conn) dispatch(handler Handler, header byte, body []byte, truncated bool) error {
	switch header >> 4 {
	case packets.PUBLISH:
		return c.receive(handler, header, body, truncated)
	case packets.SUBACK:
		reasons, err := decodeSuback(body, c.Limits.Version)
		if err != nil {
			return err
		}
		c.noteAnswers(1)
		if refusals := c.noteRefused(reasons); handler.Subscribed != nil {
			handler.Subscribed(refusals)
		}
	case packets.DISCONNECT:
		if len(body) == 0 {
			return Reason(0)
		}
		return Reason(body[0])
	case packets.PINGRESP:
		if number, asked := c.notePong(); number > 0 && handler.Pong != nil {
			handler.Pong(number, asked)
		}
	default:
		return errMalformed
	}
	return nil
}

func (c *Conn) receive(handler Handler, header byte, body []byte, truncated bool) error {
	now := time.Now()
	message, id, err := decodePublish(header, body, c.Limits.Version, now)
	if err != nil {
		return err
	}
	message.Truncated = truncated || len(message.Payload) > c.maxPayload
	c.mu.Lock()
	message.Age, message.Late = c.timing.age(now)
	if id != 0 {
		c.queueBytes([]byte{packets.PUBACK << 4, 2, byte(id >> 8), byte(id)}, false)
		c.unflushed.Send()
	}
	queued := len(c.out)
	c.mu.Unlock()
	if !message.Expires.IsZero() {
		message.Expires = message.Expires.Add(-message.Age)
	}
	if handler.Message != nil {
		handler.Message(message)
	}
	// A broker that sends but does not read must not fill our memory with acknowledgements.
	if id != 0 && queued > 1<<20 {
		return c.Flush()
	}
	return nil
}

// noteRefused keeps the refused subscriptions for another try.
func (c *Conn) noteRefused(reasons []Reason) (refusals error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var refused []Subscription
	for i, reason := range reasons[:min(len(reasons), len(c.subscribing))] {
		if reason.Failed() {
			refused, refusals = append(refused, c.subscribing[i]), errors.Join(refusals, fmt.Errorf("%s: %w", c.subscribing[i].Filter, reason))
			c.resubscribeAt = time.Now().Add(resubscribeAfter)
		}
	}
	c.subscribing = refused
	return refusals
}
