package testkit

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/eclipse/paho.golang/packets"
	"github.com/eclipse/paho.golang/paho"
)

// Message is a message that a Client received.
type Message struct {
	Topic, Payload string
	Retained       bool
	Correlation    string
}

// Client records what it subscribes to. It is the library's own client, so it
// shares no connection code with the product.
type Client struct {
	t    testing.TB
	paho *paho.Client
	qos  byte

	mu       sync.Mutex
	messages []Message
	latest   map[string]Message
	handle   func(Message)
}

// Connect connects to mqtt://[user:password@]host:port and subscribes at QoS 1.
func Connect(t testing.TB, brokerURL string, filters ...string) *Client {
	t.Helper()
	return ConnectFunc(t, brokerURL, nil, filters...)
}

// ConnectFunc is like Connect. If handle is not nil, it gets each message in place
// of the record, for tests with more messages than fit in memory.
func ConnectFunc(t testing.TB, brokerURL string, handle func(Message), filters ...string) *Client {
	t.Helper()
	target, err := url.Parse(brokerURL)
	Must(t, err)
	var conn net.Conn
	Eventually(t, func() (err error) {
		conn, err = net.Dial("tcp", target.Host)
		return err
	})
	c := &Client{t: t, latest: map[string]Message{}, handle: handle}
	c.paho = paho.NewClient(paho.ClientConfig{
		Conn: packets.NewThreadSafeConn(conn), PacketTimeout: Patience,
		OnPublishReceived: []func(paho.PublishReceived) (bool, error){c.record},
	})
	password, hasPassword := target.User.Password()
	granted, err := c.paho.Connect(context.Background(), &paho.Connect{
		ClientID: "test-" + rand.Text(), CleanStart: true,
		Username: target.User.Username(), UsernameFlag: target.User != nil, Password: []byte(password), PasswordFlag: hasPassword,
	})
	Must(t, err)
	if most := granted.Properties.MaximumQoS; most == nil || *most > 0 {
		c.qos = 1
	}
	t.Cleanup(c.Close)
	for _, filter := range filters {
		_, err := c.paho.Subscribe(context.Background(), &paho.Subscribe{Subscriptions: []paho.SubscribeOptions{{Topic: filter, QoS: 1}}})
		Must(t, err)
	}
	return c
}

// Close disconnects.
func (c *Client) Close() {
	_ = c.paho.Disconnect(&paho.Disconnect{}) // the broker may have gone first
	<-c.paho.Done()
}

func (c *Client) record(received paho.PublishReceived) (bool, error) {
	packet := received.Packet
	message := Message{Topic: packet.Topic, Payload: string(packet.Payload), Retained: packet.Retain}
	if packet.Properties != nil {
		message.Correlation = string(packet.Properties.CorrelationData)
	}
	if c.handle != nil {
		c.handle(message)
		return true, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.messages, c.latest[message.Topic] = append(c.messages, message), message
	return true, nil
}

// Send publishes a packet at QoS 1, if the broker has that, and ends the test if the broker refuses.
func (c *Client) Send(packet *paho.Publish) {
	c.t.Helper()
	packet.QoS = c.qos
	_, err := c.paho.Publish(context.Background(), packet)
	Must(c.t, err)
}

// Publish publishes a message that is not retained.
func (c *Client) Publish(topic, payload string) {
	c.t.Helper()
	c.Send(&paho.Publish{Topic: topic, Payload: []byte(payload)})
}

// Retain publishes a retained message.
func (c *Client) Retain(topic, payload string) {
	c.t.Helper()
	c.Send(&paho.Publish{Topic: topic, Payload: []byte(payload), Retain: true})
}

// Messages returns what has come on a topic, or, if it ends in "#", on all that start like it.
func (c *Client) Messages(topic string) []Message {
	c.mu.Lock()
	defer c.mu.Unlock()
	prefix, wildcard := strings.CutSuffix(topic, "#")
	var found []Message
	for _, message := range c.messages {
		if message.Topic == topic || wildcard && strings.HasPrefix(message.Topic, prefix) {
			found = append(found, message)
		}
	}
	return found
}

// Latest returns the last message on a topic.
func (c *Client) Latest(topic string) (Message, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	message, found := c.latest[topic]
	return message, found
}

// WaitLatest waits until the last payload on a topic is wanted, and returns it.
func (c *Client) WaitLatest(topic string, wanted func(payload string) bool) string {
	c.t.Helper()
	var message Message
	Eventually(c.t, func() error {
		var found bool
		if message, found = c.Latest(topic); !found {
			return fmt.Errorf("nothing has come on %s", topic)
		} else if !wanted(message.Payload) {
			return fmt.Errorf("%s is %s", topic, tail(message.Payload))
		}
		return nil
	})
	return message.Payload
}

// WaitPayload waits until the last payload on a topic is exactly this.
func (c *Client) WaitPayload(topic, payload string) {
	c.t.Helper()
	c.WaitLatest(topic, func(got string) bool { return got == payload })
}

// WaitContains waits until the last payload on a topic holds the text, and returns it.
func (c *Client) WaitContains(topic, text string) string {
	c.t.Helper()
	return c.WaitLatest(topic, func(got string) bool { return strings.Contains(got, text) })
}

// WaitValue waits until a state topic has this value, written as JSON.
func (c *Client) WaitValue(topic, value string) {
	c.t.Helper()
	c.WaitContains(topic, `{"value":`+value+`,"ts":`)
}

// WaitCount waits until at least n messages have come on a topic, and returns them.
func (c *Client) WaitCount(topic string, n int) (messages []Message) {
	c.t.Helper()
	Eventually(c.t, func() error {
		if messages = c.Messages(topic); len(messages) < n {
			return fmt.Errorf("%d of %d messages have come on %s", len(messages), n, topic)
		}
		return nil
	})
	return messages
}

// Result is the payload of a result topic.
type Result struct {
	ID           json.RawMessage `json:"id"`
	OK           bool            `json:"ok"`
	Value        json.RawMessage `json:"value"`
	Acknowledged *bool           `json:"acknowledged"`
	Error        string          `json:"error"`
	Message      string          `json:"message"`
	DeviceCode   *int            `json:"device_code"`
}

func (r Result) String() string {
	return fmt.Sprintf("ok=%t value=%s %s %s", r.OK, r.Value, r.Error, r.Message)
}

// Command publishes to <device>/<verb>/<path>, where device is a device's whole
// topic, and returns the next result. The client must subscribe to that.
func (c *Client) Command(device, verb, path, payload string) (result Result) {
	c.t.Helper()
	resultTopic := strings.TrimSuffix(device+"/result/"+path, "/")
	before := len(c.Messages(resultTopic))
	c.Publish(strings.TrimSuffix(device+"/"+verb+"/"+path, "/"), payload)
	Must(c.t, json.Unmarshal([]byte(c.WaitCount(resultTopic, before+1)[before].Payload), &result))
	return result
}

// Retained returns what a broker has retained below a filter, by topic.
func Retained(t testing.TB, brokerURL, filter string) map[string]string {
	t.Helper()
	// Retained messages come on subscribing, so before a marker sent after it.
	marker := "marker/" + rand.Text()
	c := Connect(t, brokerURL, filter, marker)
	defer c.Close()
	c.Publish(marker, "end")
	c.WaitPayload(marker, "end")
	all := map[string]string{}
	for _, message := range slices.DeleteFunc(c.Messages("#"), func(m Message) bool { return !m.Retained }) {
		all[message.Topic] = message.Payload
	}
	return all
}
