package mqtt

import (
	"bufio"
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"edgebridge/internal/base/wake"
)

const (
	// subscribeID is the packet identifier of SUBSCRIBE. Publishers use 1 to MaxID.
	subscribeID = 65535
	// MaxID is the highest packet identifier that a publisher may use.
	MaxID = subscribeID - 1
	// pingAfterBytes at QoS 0 are followed by a ping, whose answer shows that the line moves.
	pingAfterBytes = 32 << 10
	// resubscribeAfter is how long a refused subscription waits for its next try.
	resubscribeAfter = 30 * time.Second
)

// Conn is an open connection. One goroutine runs Serve; any may write.
type Conn struct {
	Limits Limits

	stream     io.ReadWriter
	socket     net.Conn
	reader     *bufio.Reader
	peer       string
	maxPayload int
	// unflushed has Serve write what was queued by those who must not wait for the line.
	unflushed wake.Signal

	// writing is held during a write, and is taken before mu. It is a channel
	// because a simulated clock stands still while anybody waits for a mutex.
	writing chan struct{}
	spare   []byte

	mu        sync.Mutex
	out       []byte
	timing    timing
	pings     uint64
	openPings []time.Time
	// subscribing are the subscriptions not yet granted.
	subscribing   []Subscription
	resubscribeAt time.Time
	// silentFor is set when we give up on the broker.
	silentFor time.Duration
}

func newConn(stream io.ReadWriter, socket net.Conn, peer string, maxPayload int) *Conn {
	c := &Conn{stream: stream, socket: socket, peer: peer, maxPayload: maxPayload, unflushed: wake.New(), writing: make(chan struct{}, 1)}
	c.reader = bufio.NewReaderSize(heardReader{c}, 16<<10)
	return c
}

// heardReader counts every byte as a sign of life, since one packet may take long.
type heardReader struct{ *Conn }

func (r heardReader) Read(p []byte) (int, error) {
	n, err := r.stream.Read(p)
	if n > 0 {
		r.mu.Lock()
		r.timing.lastHeard = time.Now()
		r.mu.Unlock()
	}
	return n, err
}

// Queue adds a copy of a message to the next Flush.
func (c *Conn) Queue(message *Publish) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before := len(c.out)
	c.out = message.appendTo(c.out, c.Limits.Version)
	if c.timing.queued(len(c.out)-before, message.ID != 0); c.timing.unasked > pingAfterBytes {
		c.queuePing()
	}
}

func (c *Conn) queueBytes(packet []byte, isRequest bool) {
	c.out = append(c.out, packet...)
	c.timing.queued(len(packet), isRequest)
}

func (c *Conn) queuePing() {
	c.pings, c.openPings = c.pings+1, append(c.openPings, time.Now())
	c.queueBytes([]byte{packets.PINGREQ << 4, 0}, true)
}

// Flush writes all that is queued, in one call. It has no deadline of its own:
// Serve closes a connection that has stopped answering.
func (c *Conn) Flush() error {
	c.writing <- struct{}{}
	defer func() { <-c.writing }()
	c.mu.Lock()
	data := c.out
	if len(data) == 0 {
		c.mu.Unlock()
		return nil
	}
	c.out, c.spare = c.spare[:0], nil
	c.timing.writing(time.Now())
	c.mu.Unlock()
	const largestKept = 256 << 10
	if cap(data) <= largestKept {
		c.spare = data
	}
	if _, err := c.stream.Write(data); err != nil {
		return explain(c.peer, err)
	}
	return nil
}

// Overdue reports whether the broker has owed an answer for a second longer than usual.
func (c *Conn) Overdue() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timing.waited(time.Now())-c.timing.usual > delayAfter
}

// Publish sends one message.
func (c *Conn) Publish(message *Publish) error {
	c.Queue(message)
	return c.Flush()
}

// Subscription is a topic filter.
type Subscription struct {
	Filter string
	QoS    byte
	// Live leaves out the messages that the broker has retained. One that is
	// published with the retain flag later on arrives with that flag set. MQTT 3.1.1
	// does the opposite: it sends the first kind with the flag, and the second without.
	Live bool
}

// Subscribe asks for messages, and asks again from time to time for those refused.
// The answer goes to Handler.Subscribed, and must have come before the next call.
func (c *Conn) Subscribe(subscriptions ...Subscription) error {
	c.mu.Lock()
	c.subscribing = subscriptions
	err := c.queueSubscribe()
	c.mu.Unlock()
	if err != nil {
		return err
	}
	return c.Flush()
}

func (c *Conn) queueSubscribe() error {
	packet, err := encodeSubscribe(c.subscribing, c.Limits.Version)
	if c.resubscribeAt = (time.Time{}); err == nil {
		c.queueBytes(packet, true)
	}
	return err
}

// Ping flushes, and returns the number that Handler.Pong will get. Brokers work in
// order, so the answer shows that all queued before it has arrived, at QoS 0 too.
func (c *Conn) Ping() (number uint64, err error) {
	c.mu.Lock()
	c.queuePing()
	number = c.pings
	c.mu.Unlock()
	return number, c.Flush()
}

// Disconnect says goodbye, and has the broker publish the will if withWill is
// set. Serve ends when the broker has closed its side, or after a second.
func (c *Conn) Disconnect(withWill bool) {
	goodbye := []byte{packets.DISCONNECT << 4, 0}
	switch {
	case withWill && c.Limits.Version == V311:
		goodbye = nil // any goodbye would cancel the will
	case withWill:
		goodbye = []byte{packets.DISCONNECT << 4, 1, packets.DisconnectDisconnectWithWillMessage}
	}
	c.mu.Lock()
	c.queueBytes(goodbye, false)
	c.mu.Unlock()
	// Closing with unread input would reset the connection, and could take the
	// last packets with it.
	giveUp := time.AfterFunc(time.Second, c.Close)
	defer giveUp.Stop()
	if c.Flush() != nil || c.socket.SetReadDeadline(time.Now().Add(time.Second)) != nil {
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
