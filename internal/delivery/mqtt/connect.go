// Package mqtt is one connection to a broker, in MQTT 5 or 3.1.1, built on paho's
// packet codecs. It leaves out their clients, which write each packet on its own
// and do not report the acknowledgement of a pipelined publish. Resending is up
// to the caller.
package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"edgebridge/config"
)

// Dialer opens the connection to a host and port.
type Dialer func(ctx context.Context, address string) (net.Conn, error)

// Options say how to connect.
type Options struct {
	// Config gives the version, client id, credentials, TLS and keep-alive.
	Config config.MQTT
	// Will, if set, is called for each CONNECT packet. Its message is published at
	// QoS 1 if the connection is lost.
	Will func() Publish
	// MaxPayload is the longest payload that is read whole; 0 means 16 MiB.
	MaxPayload int
	// Dial, if set, replaces TCP.
	Dial Dialer

	// spoke is the version of the last connection to this broker, if there was one.
	spoke Version
	// extraKeepAlive is added to what the broker is told.
	extraKeepAlive time.Duration
}

// Limits are what the broker can take.
type Limits struct {
	Version Version
	// InFlight is the most QoS 1 messages that may await their acknowledgement.
	InFlight int
	// PacketBytes is the size of the largest packet.
	PacketBytes int
	// Aliases is the highest topic alias, or 0.
	Aliases      int
	QoS1, Retain bool
}

// Fits reports whether the broker can take a packet of p's size.
func (l Limits) Fits(p *Publish) bool {
	return len(p.Topic) <= maxTopicBytes && p.Size() <= l.PacketBytes
}

var errUnanswered = errors.New("closed the connection without an answer; check that the URL's scheme suits the port, and that the broker accepts the client id and gateway name (NATS 2.9 takes no dots)")

// Connect opens a clean session, so that the broker keeps no command for us
// while we are away. The URL must be complete, as those of a loaded
// configuration are. Errors name their cause in plain words.
func Connect(ctx context.Context, brokerURL string, options Options) (*Conn, error) {
	target, err := url.Parse(brokerURL)
	if err != nil {
		return nil, err
	}
	var conn *Conn
	if version := Version(options.Config.Version); version == V5 || version == V311 {
		conn, err = connectWith(ctx, target, options, version)
	} else {
		conn, err = connectWithEither(ctx, target, options)
	}
	if err != nil {
		return nil, explain(target.Host, err)
	}
	return conn, nil
}

// connectWithEither falls back to 3.1.1 only on evidence, because that version
// has no expiry and no refusals: a line that drops is no reason to do without them.
func connectWithEither(ctx context.Context, target *url.URL, options Options) (*Conn, error) {
	conn, err := connectWith(ctx, target, options, V5)
	if errors.Is(err, errUnanswered) && options.spoke == "" {
		// Some old brokers just hang up. One that does so before and after it has
		// accepted 3.1.1 is such a broker.
		trial := options
		trial.Will = nil
		if conn, err = connectWith(ctx, target, trial, V311); err != nil {
			return nil, err
		}
		conn.Disconnect(false)
		_ = conn.Serve(Handler{}) // until the broker has closed its side
		conn, err = connectWith(ctx, target, options, V5)
	}
	if errors.Is(err, wrongVersion) || errors.Is(err, errUnanswered) && options.spoke != V5 {
		return connectWith(ctx, target, options, V311)
	}
	return conn, err
}

func connectWith(ctx context.Context, target *url.URL, options Options, version Version) (*Conn, error) {
	// A broker without retain or QoS 1 refuses a will that asks for them.
	for allowed := (Limits{Version: version, QoS1: true, Retain: true}); ; {
		conn, err := connectOnce(ctx, target, options, allowed)
		switch {
		case errors.Is(err, retainUnsupported) && allowed.Retain:
			allowed.Retain = false
		case errors.Is(err, qosUnsupported) && allowed.QoS1:
			allowed.QoS1 = false
		default:
			return conn, err
		}
	}
}

// connectTimeout is short enough for a quick failover, and grows with a keep-alive meant for a slow line.
func connectTimeout(keepAlive time.Duration) time.Duration {
	return max(min(2*keepAlive, 10*time.Second), 3*time.Second, min(keepAlive/2, time.Minute))
}

func connectOnce(ctx context.Context, target *url.URL, options Options, allowed Limits) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout(options.Config.KeepAlive))
	defer cancel()
	stream, socket, err := dial(ctx, target, options)
	if err != nil {
		return nil, err
	}
	c := newConn(stream, socket, target.Host, cmp.Or(options.MaxPayload, 16<<20))
	stillOpen := context.AfterFunc(ctx, func() { socket.Close() })
	err = c.greet(options, allowed)
	if !stillOpen() {
		err = ctx.Err()
	}
	if ClosedByPeer(err) {
		err = fmt.Errorf("%s %w", target.Host, errUnanswered)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return c, nil
}

func (c *Conn) greet(options Options, allowed Limits) error {
	packet, err := encodeConnect(options, allowed)
	if err != nil {
		return err
	}
	asked := time.Now()
	if _, err := c.stream.Write(packet); err != nil {
		return err
	}
	if first, err := c.reader.Peek(1); err != nil {
		return err
	} else if first[0] != packets.CONNACK<<4 {
		return errMalformed
	}
	_, body, _, err := readPacket(c.reader, 1<<16)
	if err != nil {
		return err
	}
	limits, keepAlive, err := decodeConnack(body, allowed)
	own := options.Config.KeepAlive
	c.Limits, c.timing = limits, newTiming(min(own, cmp.Or(keepAlive, own)), asked, time.Now())
	return err
}
