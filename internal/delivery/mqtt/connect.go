// Package mqtt is one MQTT 5 connection to a broker, built on paho.golang's
// packet codec. It leaves out that library's client, which writes each packet on
// its own and does not report the acknowledgement of a pipelined publish.
// Reconnecting and resending are up to the caller.
package mqtt

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"syscall"
	"time"

	"github.com/eclipse/paho.golang/packets"

	"edgebridge/config"
)

const connectTimeout = 10 * time.Second

// Options say how to connect.
type Options struct {
	// Config gives the client id, credentials, TLS and keep-alive.
	Config config.MQTT
	// Will, if set, is called for each CONNECT packet. Its message is published at
	// QoS 1 if the connection is lost.
	Will func() Publish
	// MaxPayload is the longest payload that is read whole; 0 means 16 MiB.
	MaxPayload int
}

// Limits are what the broker said that it can take.
type Limits struct {
	// InFlight is the most QoS 1 messages that may await their acknowledgement.
	InFlight int
	// PacketBytes is the size of the largest packet.
	PacketBytes  int
	QoS1, Retain bool
}

// Fits reports whether the broker can take a packet of p's size.
func (l Limits) Fits(p *Publish) bool {
	return len(p.Topic) <= maxTopicBytes && p.Size() <= l.PacketBytes
}

// Connect opens a clean session, so that the broker keeps no command for us
// while we are away. The URL must be complete, as those of a loaded
// configuration are. Errors name their cause in plain words.
func Connect(ctx context.Context, brokerURL string, options Options) (*Conn, error) {
	target, err := url.Parse(brokerURL)
	if err != nil {
		return nil, err
	}
	// A broker without retain or QoS 1 refuses a will that asks for them.
	for allowed := (Limits{QoS1: true, Retain: true}); ; {
		conn, err := connectOnce(ctx, target, options, allowed)
		switch {
		case err == nil:
			return conn, nil
		case errors.Is(err, retainUnsupported) && allowed.Retain:
			allowed.Retain = false
		case errors.Is(err, qosUnsupported) && allowed.QoS1:
			allowed.QoS1 = false
		default:
			return nil, explain(target.Host, err)
		}
	}
}

func connectOnce(ctx context.Context, target *url.URL, options Options, allowed Limits) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, min(connectTimeout, max(2*options.Config.KeepAlive, 3*time.Second)))
	defer cancel()
	stream, socket, err := dial(ctx, target, options.Config.TLS.Load)
	if err != nil {
		return nil, err
	}
	c := &Conn{
		stream: stream, socket: socket, reader: bufio.NewReaderSize(stream, 16<<10), peer: target.Host,
		keepAlive: options.Config.KeepAlive, maxPayload: options.MaxPayload, epoch: time.Now(),
	}
	if c.maxPayload == 0 {
		c.maxPayload = 16 << 20
	}
	stillOpen := context.AfterFunc(ctx, func() { socket.Close() })
	if err = c.writePacket(connectPacket(options, allowed)); err == nil {
		err = c.readConnack(allowed)
	}
	if !stillOpen() {
		err = ctx.Err()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) {
		err = fmt.Errorf("%s closed the connection without an answer; check that the URL's scheme suits the port, and that the broker speaks MQTT 5", target.Host)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return c, nil
}

func connectPacket(options Options, allowed Limits) *packets.Connect {
	settings := options.Config
	packet := &packets.Connect{
		ProtocolName: "MQTT", ProtocolVersion: 5, CleanStart: true, Properties: &packets.Properties{},
		ClientID: settings.ClientID, KeepAlive: uint16((settings.KeepAlive + time.Second - 1) / time.Second),
		Username: settings.Username, UsernameFlag: settings.Username != "",
		Password: []byte(settings.Password.Reveal()), PasswordFlag: settings.Password != "",
	}
	if options.Will != nil {
		will := options.Will()
		packet.WillFlag, packet.WillProperties = true, &packets.Properties{}
		packet.WillTopic, packet.WillMessage, packet.WillRetain = string(will.Topic), will.Payload, will.Retain && allowed.Retain
		if allowed.QoS1 {
			packet.WillQOS = 1
		}
	}
	return packet
}

func (c *Conn) readConnack(allowed Limits) error {
	if first, err := c.reader.Peek(1); err != nil {
		return err
	} else if first[0] != packets.CONNACK<<4 {
		return errMalformed
	}
	_, body, _, err := readPacket(c.reader, 1<<16)
	switch {
	case err != nil:
		return err
	case len(body) < 2:
		return errMalformed
	case Reason(body[1]).Failed():
		return Reason(body[1])
	case body[1] != 0 || len(body) == 2: // MQTT 3.1.1 has small codes and no properties
		return oldProtocol
	}
	answer := packets.Connack{Properties: &packets.Properties{}}
	if err := unpack(&answer, body); err != nil {
		return err
	}
	granted := answer.Properties
	c.Limits = Limits{
		InFlight: 65535, PacketBytes: 1<<28 - 1,
		QoS1:   allowed.QoS1 && (granted.MaximumQOS == nil || *granted.MaximumQOS > 0),
		Retain: allowed.Retain && (granted.RetainAvailable == nil || *granted.RetainAvailable > 0),
	}
	if most := granted.ReceiveMaximum; most != nil && *most > 0 {
		c.Limits.InFlight = int(*most)
	}
	if most := granted.MaximumPacketSize; most != nil && *most > 0 {
		c.Limits.PacketBytes = int(min(*most, 1<<28-1))
	}
	if seconds := granted.ServerKeepAlive; seconds != nil && *seconds > 0 {
		c.keepAlive = min(c.keepAlive, time.Duration(*seconds)*time.Second)
	}
	return nil
}
