package delivery_test

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"
)

// broker is an MQTT 5 and 3.1.1 broker for one client, with every bad habit. It
// shares no codec with the product.
type broker struct {
	line    *line
	serving sync.WaitGroup

	mu sync.Mutex
	habits
	current  *client
	retained map[string]string
	arrivals []arrival
	// refusals counts, by topic and payload, the times that a message was not taken.
	refusals map[message]int
	// neverTaken are the messages of which it has said that it can never take them.
	neverTaken  map[message]int
	connects    int
	connectedAt time.Time
	violations  []string
	// batchLayout says what the gateway's next connection is in.
	batchLayout bool
	// packets are the messages taken, as they came.
	packets  []packet
	tokens   float64
	tokensAt time.Time
}

type habits struct {
	down bool
	// old is "" for a broker that has MQTT 5, else how it meets that: "refuses" or "hangs up".
	old                          string
	inFlight, maxPacket, aliases int
	// basic means that it has neither retain nor QoS 1, and says so only by refusing a will.
	basic bool
	// swapsAcks holds back the PUBACK of each odd reading until the next.
	swapsAcks bool
	// connack and suback, unless 0, refuse.
	connack, suback byte
	// quota, unless 0, is in messages a second, and burst how many may come at once.
	quota, burst float64
	// refuse, if set, says what to do with a message.
	refuse func(message) refusal
}

type message struct{ topic, payload string }

// refusal is nothing if it is zero.
type refusal struct {
	puback, disconnect byte
	// hangUp closes, abort resets, and ignore leaves the message unanswered.
	hangUp, abort, ignore bool
}

type packet struct {
	message
	bytes int
	at    time.Time
}

// arrival is a message, or one value of a batch in the form of a state.
type arrival struct {
	message
	// inBatch marks such a value, and latest a state of the batch layout.
	inBatch, latest bool
	written, at     time.Time
	// looksCurrent means that both the status and the live topic said online.
	looksCurrent bool
}

type client struct {
	*end
	v5, subscribed, batchLayout bool
	aliases                     map[uint16]string
	will                        *message
	keepAlive                   time.Duration
	heldAck                     []byte
	// out keeps the order of what is sent, without a lock being held on a slow line.
	out chan []byte
}

func (b *broker) with(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *broker) dial(context.Context, string) (net.Conn, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.down {
		return nil, syscall.ECONNREFUSED
	}
	near, far := b.line.connect()
	c := &client{end: far, batchLayout: b.batchLayout, aliases: map[uint16]string{}, out: make(chan []byte, 1500)}
	b.serving.Go(func() {
		defer c.Close()
		for packet := <-c.out; packet != nil; packet = <-c.out {
			for len(c.out) > 0 && len(packet) < 4096 {
				next := <-c.out
				if packet = append(packet, next...); next == nil {
					_, _ = c.Write(packet)
					return
				}
			}
			_, _ = c.Write(packet)
		}
	})
	b.serving.Go(func() { b.serve(c) })
	return near, nil
}

func (c *client) send(header byte, body ...byte) {
	c.out <- append(binary.AppendUvarint([]byte{header}, uint64(len(body))), body...)
}

// cursor reads the fields of a packet.
type cursor []byte

func (c *cursor) take(n int) (taken []byte) {
	taken, *c = (*c)[:n], (*c)[n:]
	return taken
}

func (c *cursor) text() string { return string(c.take(int(binary.BigEndian.Uint16(c.take(2))))) }

func (c *cursor) skipProperties(v5 bool) {
	if v5 {
		size, n := binary.Uvarint(*c)
		c.take(n + int(size))
	}
}

func (b *broker) serve(c *client) {
	defer b.with(func() { b.end(c) })
	for reader, open := bufio.NewReaderSize(c, 16<<10), true; open; {
		header, err := reader.ReadByte()
		size, _ := binary.ReadUvarint(reader)
		body := make(cursor, size)
		if _, short := io.ReadFull(reader, body); err != nil || short != nil || size == 0 && header>>4 < 12 {
			return
		}
		b.with(func() { open = (header == 0x10 || b.current == c) && b.handle(c, header, body) })
		if reader.Buffered() == 0 && c.keepAlive > 0 { // as most brokers do, it counts only whole packets
			_ = c.SetReadDeadline(time.Now().Add(c.keepAlive * 3 / 2))
		}
	}
}

// end closes a connection and publishes its will.
func (b *broker) end(c *client) {
	if c.out <- nil; b.current == c {
		if b.current = nil; c.will != nil {
			b.retained[c.will.topic] = c.will.payload
		}
	}
}

// throwOff ends the connection, with a reason unless that is negative.
func (b *broker) throwOff(reason int) {
	if c := b.current; c != nil {
		if reason >= 0 && c.v5 {
			c.send(0xe0, byte(reason))
		}
		b.end(c)
	}
}

func (b *broker) handle(c *client, header byte, body cursor) (open bool) {
	switch header >> 4 {
	case 1:
		return b.connect(c, body)
	case 3:
		return b.publish(c, header, body)
	case 8:
		answer := append([]byte{}, body.take(2)...)
		if body.skipProperties(c.v5); c.v5 {
			answer = append(answer, 0)
		}
		for ; len(body) > 0; body.take(1) {
			body.text()
			answer = append(answer, b.suback)
		}
		c.subscribed = b.suback == 0
		c.send(0x90, answer...)
	case 12:
		c.send(0xd0)
	case 14:
		if len(body) == 0 || body[0] != 4 {
			c.will = nil
		}
		return false
	default:
		b.violations = append(b.violations, fmt.Sprintf("a packet of the type %d", header>>4))
	}
	return true
}

func (b *broker) connect(c *client, body cursor) bool {
	body.text()
	c.v5 = body.take(1)[0] == 5
	flags := body.take(1)[0]
	c.keepAlive = time.Duration(binary.BigEndian.Uint16(body.take(2))) * time.Second
	switch {
	case c.v5 && b.old == "hangs up":
		return false
	case c.v5 && b.old != "":
		c.send(0x20, 0, 1)
		return false
	case b.basic && flags&0x38 != 0:
		c.send(0x20, 0, 0x9b-flags>>5&1, 0)
		return false
	case b.connack != 0 && c.v5:
		c.send(0x20, 0, b.connack, 0)
		return false
	case b.connack != 0:
		c.send(0x20, 0, 2+b.connack%4)
		return false
	}
	body.skipProperties(c.v5)
	if body.text(); flags&4 != 0 {
		body.skipProperties(c.v5)
		c.will = &message{body.text(), body.text()}
	}
	b.throwOff(0x8e)
	b.current, b.connects, b.connectedAt = c, b.connects+1, time.Now()
	if !c.v5 {
		c.send(0x20, 0, 0)
		return true
	}
	var properties []byte
	if b.inFlight > 0 {
		properties = binary.BigEndian.AppendUint16(append(properties, 0x21), uint16(b.inFlight))
	}
	if b.maxPacket > 0 {
		properties = binary.BigEndian.AppendUint32(append(properties, 0x27), uint32(b.maxPacket))
	}
	if b.aliases > 0 {
		properties = binary.BigEndian.AppendUint16(append(properties, 0x22), uint16(b.aliases))
	}
	c.send(0x20, append([]byte{0, 0, byte(len(properties))}, properties...)...)
	return true
}

func (b *broker) publish(c *client, header byte, body cursor) bool {
	if c.v5 && b.maxPacket > 0 && len(body) >= b.maxPacket {
		b.violations = append(b.violations, "a packet over the announced size")
	}
	if b.basic && header != 0x30 {
		b.violations = append(b.violations, "a message with retain or QoS 1")
	}
	bytes, m := len(body)+2, message{topic: body.text()}
	id := body.take(2 * int(header>>1&1))
	var alias uint16
	if c.v5 && body[0] == 3 && body[1] == 0x23 {
		alias = binary.BigEndian.Uint16(body[2:])
	}
	if m.topic = cmp.Or(m.topic, c.aliases[alias]); m.topic == "" || int(alias) > b.aliases {
		b.violations = append(b.violations, fmt.Sprint("the unknown alias ", alias))
	}
	body.skipProperties(c.v5)
	m.payload = string(body)
	values := b.valuesIn(m, header)
	var r refusal
	for _, part := range append([]message{m}, values...) {
		if b.refuse != nil && r == (refusal{}) {
			r = b.refuse(part)
		}
	}
	if r == (refusal{}) && c.v5 && !b.withinQuota() {
		r.puback = 0x97
	}
	if r == (refusal{}) {
		if alias != 0 { // a refused message sets none, which is the worse of two ways
			c.aliases[alias] = m.topic
		}
		b.packets = append(b.packets, packet{m, bytes, time.Now()})
		b.accept(c, m, values, header&1 != 0)
		if b.swapsAcks && numberIn(m.payload)%2 == 1 {
			c.heldAck, id = id, nil
		} else if c.heldAck != nil {
			defer c.send(0x40, c.heldAck...)
			c.heldAck = nil
		}
		if len(id) > 0 {
			c.send(0x40, id...)
		}
		return true
	}
	for _, value := range values {
		b.refusals[value]++
	}
	if said := max(r.puback, r.disconnect); c.v5 && len(values) == 1 && (said == 0x90 || said == 0x95 || said == 0x99) {
		b.neverTaken[values[0]]++
	}
	switch {
	case r.abort:
		c.abort()
	case r.puback != 0 && c.v5:
		c.send(0x40, id[0], id[1], r.puback)
	case r.disconnect != 0 && c.v5:
		c.send(0xe0, r.disconnect)
	}
	return r.ignore || r.puback != 0 && c.v5 && !r.hangUp && !r.abort
}

func (b *broker) withinQuota() bool {
	if b.quota == 0 {
		return true
	}
	b.tokens, b.tokensAt = min(b.tokens+time.Since(b.tokensAt).Seconds()*b.quota, b.burst), time.Now()
	if b.tokens < 1 {
		return false
	}
	b.tokens--
	return true
}

// valuesIn returns a batch's values as the states that they would be in the points layout, and any other message as it is.
func (b *broker) valuesIn(m message, header byte) (values []message) {
	device, isBatch := strings.CutSuffix(m.topic, "/batch")
	if !isBatch {
		return []message{m}
	}
	var entries []struct {
		TS     json.RawMessage
		Values map[string]json.RawMessage
	}
	if err := json.Unmarshal([]byte(m.payload), &entries); err != nil || len(entries) == 0 || header&1 != 0 {
		b.violations = append(b.violations, "a batch that is retained, empty or malformed: "+m.payload)
	}
	for _, entry := range entries {
		for _, path := range slices.Sorted(maps.Keys(entry.Values)) {
			values = append(values, message{device + "/state/" + path, `{"value":` + string(entry.Values[path]) + `,"ts":` + string(entry.TS) + `}`})
		}
	}
	return values
}

func (b *broker) accept(c *client, m message, values []message, retain bool) {
	looksCurrent := b.retained[root+"/status"] == "online" && b.retained[root+"/live"] == "online"
	for _, value := range values {
		latest := c.batchLayout && retain && strings.Contains(m.topic, "/state/")
		b.arrivals = append(b.arrivals, arrival{value, value != m, latest, c.written, time.Now(), looksCurrent})
	}
	if retain && m.payload == "" {
		delete(b.retained, m.topic)
	} else if retain {
		b.retained[m.topic] = m.payload
	}
}

// command passes a message on to the gateway, if it is there. expiry is in seconds.
func (b *broker) command(topic, payload string, expiry uint32, retained bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	c := b.current
	if c == nil || !c.subscribed {
		return
	}
	body := append(binary.BigEndian.AppendUint16(nil, uint16(len(topic))), topic...)
	if c.v5 && expiry > 0 {
		body = binary.BigEndian.AppendUint32(append(body, 5, 2), expiry)
	} else if c.v5 {
		body = append(body, 0)
	}
	header := byte(0x30)
	if retained {
		header |= 1
	}
	c.send(header, append(body, payload...)...)
}

// payloads returns what has arrived on the topics that end like this.
func (b *broker) payloads(suffix string) (all []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, a := range b.arrivals {
		if strings.HasSuffix(a.topic, suffix) && !a.latest {
			all = append(all, a.payload)
		}
	}
	return all
}

func (b *broker) count(suffix string) (count int) {
	for _, a := range b.arrived() {
		if strings.HasSuffix(a.topic, suffix) && !a.latest {
			count++
		}
	}
	return count
}

func (b *broker) retainedAt(topic string) (payload string) {
	b.with(func() { payload = b.retained[root+topic] })
	return payload
}

func (b *broker) connections() (count int) {
	b.with(func() { count = b.connects })
	return count
}

func (b *broker) arrived() (all []arrival) {
	b.with(func() { all = b.arrivals })
	return all
}
