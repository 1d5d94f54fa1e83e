// Package client talks to a running bridge over MQTT, for the command line.
package client

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/typed"
	"edgebridge/internal/delivery/broker"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/point"
	"edgebridge/topics"
)

// ErrQuiet means that no message came in the time given.
var ErrQuiet = errors.New("no message")

// Client is a connection to the broker. One goroutine uses it.
type Client struct {
	// Tree is the gateway's, once FindGateway has returned.
	Tree topics.Tree

	conn       *mqtt.Conn
	messages   chan mqtt.Message
	subscribed chan error
	closing    chan struct{}
	ended      chan struct{}
	err        error // why the connection ended
}

// Connect connects to the broker that a bridge with this configuration would use.
func Connect(ctx context.Context, c *config.Config) (*Client, error) {
	settings := c.MQTT
	// The bridge's own id would throw the bridge off the broker.
	settings.ClientID = "edgebridge-cli-" + rand.Text()[:8]
	if len(settings.URLs) == 0 {
		settings.URLs = []string{"mqtt://" + broker.LocalAddress(c.Broker.Listen)}
		if users := c.Broker.Users; len(users) > 0 && settings.Username == "" {
			settings.Username, settings.Password = users[0].Name, users[0].Password
		}
	}
	var failures []error
	for _, url := range settings.URLs {
		conn, err := mqtt.Connect(ctx, url, mqtt.Options{Config: settings})
		if err == nil {
			return serve(conn, settings.Prefix), nil
		}
		failures = append(failures, err)
	}
	return nil, fmt.Errorf("no connection to the broker: %w", errors.Join(failures...))
}

func serve(conn *mqtt.Conn, prefix string) *Client {
	c := &Client{
		Tree: topics.Tree{Prefix: prefix}, conn: conn, messages: make(chan mqtt.Message, 1024),
		subscribed: make(chan error, 1), closing: make(chan struct{}), ended: make(chan struct{}),
	}
	go func() {
		defer close(c.ended)
		// Waiting here leaves it to the broker to hold what a slow terminal has not shown.
		c.err = conn.Serve(mqtt.Handler{
			Message:    func(message mqtt.Message) { deliver(c.messages, message, c.closing) },
			Subscribed: func(refusals error) { deliver(c.subscribed, refusals, c.closing) },
			Acks: func(acks []mqtt.Ack) error {
				if reason := acks[0].Reason; reason.Failed() {
					return fmt.Errorf("the broker refused the command: %w", reason)
				}
				return nil
			},
		})
	}()
	return c
}

func deliver[T any](to chan<- T, value T, closing <-chan struct{}) {
	select {
	case to <- value:
	case <-closing:
	}
}

// Close disconnects.
func (c *Client) Close() {
	close(c.closing)
	c.conn.Disconnect(false)
	<-c.ended
}

// Subscribe subscribes, and waits until the broker has agreed.
func (c *Client) Subscribe(ctx context.Context, filters ...string) error {
	subscriptions := make([]mqtt.Subscription, len(filters))
	for i, filter := range filters {
		subscriptions[i] = mqtt.Subscription{Filter: filter, QoS: 1}
	}
	if err := c.conn.Subscribe(subscriptions...); err != nil {
		return err
	}
	select {
	case refusals := <-c.subscribed:
		if refusals != nil {
			return fmt.Errorf("the broker refused the subscription: %w", refusals)
		}
		return nil
	case <-c.ended:
		return c.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Next returns the next message, or [ErrQuiet].
func (c *Client) Next(ctx context.Context, within time.Duration) (mqtt.Message, error) {
	select {
	case message := <-c.messages:
		return message, nil
	case <-time.After(within):
		return mqtt.Message{}, ErrQuiet
	case <-c.ended:
		return mqtt.Message{}, c.err
	case <-ctx.Done():
		return mqtt.Message{}, ctx.Err()
	}
}

// FindGateway sets Tree. Without a name it takes the only gateway on the broker,
// and never guesses between several, since a command could reach the wrong site.
func (c *Client) FindGateway(ctx context.Context, name string) (online bool, err error) {
	c.Tree.Gateway = "+"
	if err := c.Subscribe(ctx, c.Tree.GatewayStatus()); err != nil {
		return false, err
	}
	statuses := map[string]bool{}
	for wait := 2 * time.Second; !statuses[name]; wait = 200 * time.Millisecond {
		message, err := c.Next(ctx, wait)
		if errors.Is(err, ErrQuiet) {
			break
		} else if err != nil {
			return false, err
		}
		gateway := strings.TrimSuffix(strings.TrimPrefix(message.Topic, c.Tree.Prefix+"/"), "/status")
		statuses[gateway] = string(message.Payload) == topics.Online
	}
	c.Tree.Gateway = name
	switch names := slices.Sorted(maps.Keys(statuses)); {
	case slices.Contains(names, name):
		return statuses[name], nil
	case name != "" && len(names) > 0:
		return false, fmt.Errorf("there is no gateway %q on this broker, only: %s", name, strings.Join(names, ", "))
	case name != "":
		return true, nil // the broker may not retain; a command will show
	case len(names) == 1:
		c.Tree.Gateway = names[0]
		return statuses[names[0]], nil
	case len(names) == 0:
		return false, fmt.Errorf("no gateway has published under %s/ on this broker; is edgebridge running?", c.Tree.Prefix)
	default:
		return false, fmt.Errorf("there are several gateways; choose one with --gateway: %s", strings.Join(names, ", "))
	}
}

// commandExpiry, in seconds, keeps a command that is held up from running much later.
const commandExpiry = 10

// Send publishes a command and returns the id that its result will carry.
func (c *Client) Send(device string, verb point.Verb, path, input string) (id string, err error) {
	id = rand.Text()
	payload := point.String(id).AppendJSON([]byte(`{"id":`))
	if trimmed := typed.Trim(input); json.Valid([]byte(trimmed)) {
		payload = append(append(payload, `,"value":`...), trimmed...)
	} else if trimmed != "" && strings.ContainsAny(trimmed[:1], `{"`) {
		return "", errors.New("the value starts like JSON but is not valid JSON; did the shell remove its quotes?")
	} else if verb == point.VerbSet || trimmed != "" {
		payload = point.String(trimmed).AppendJSON(append(payload, `,"value":`...))
	}
	message := mqtt.Publish{Topic: []byte(c.Tree.Command(device, verb, path)), Payload: append(payload, '}'), Expiry: commandExpiry}
	if c.conn.Limits.QoS1 {
		message.ID = 1
	}
	return id, c.conn.Publish(&message)
}
