// Package broker is the embedded MQTT broker, for a gateway that has no other.
package broker

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	mochi "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"edgebridge/config"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	maxPacketBytes = 16 << 20
	maxClients     = 256
	// connectTimeout keeps a peer that never speaks from holding a place.
	connectTimeout = 10 * time.Second
)

// Broker is a running broker.
type Broker struct {
	// Address is where it listens, with the port filled in.
	Address string
	// User is how the bridge itself logs in.
	User config.User

	server  *mochi.Server
	cancel  context.CancelFunc
	workers sync.WaitGroup
}

// Start listens. With no users, every client is admitted.
func Start(settings config.Broker, log *slog.Logger) (*Broker, error) {
	listener, err := net.Listen("tcp", settings.Listen)
	if err != nil {
		return nil, fmt.Errorf("the embedded broker cannot listen: %w", err)
	}
	capabilities := mochi.NewDefaultServerCapabilities()
	capabilities.MaximumMessageExpiryInterval = 0 // or retained messages vanish after a day
	capabilities.MaximumPacketSize = maxPacketBytes
	b := &Broker{
		Address: listener.Addr().String(),
		User:    config.User{Name: "edgebridge-" + rand.Text(), Password: point.Secret(rand.Text())},
		// The library logs whole packets, passwords and all.
		server: mochi.New(&mochi.Options{Capabilities: capabilities, Logger: slog.New(slog.DiscardHandler)}),
	}
	gate := &gate{open: len(settings.Users) == 0, users: append([]config.User{b.User}, settings.Users...), log: log}
	if err := errors.Join(b.server.AddHook(gate, nil), b.server.Serve()); err != nil {
		listener.Close()
		return nil, err
	}
	var ctx context.Context
	ctx, b.cancel = context.WithCancel(context.Background())
	context.AfterFunc(ctx, func() { listener.Close() })
	b.workers.Go(func() { b.accept(ctx, listener, log) })
	return b, nil
}

func (b *Broker) accept(ctx context.Context, listener net.Listener, log *slog.Logger) {
	places := make(chan struct{}, maxClients)
	for {
		conn, err := listener.Accept()
		if err != nil {
			if wake.Pause(ctx, 100*time.Millisecond) != nil {
				return
			}
			continue
		}
		select {
		case places <- struct{}{}:
		default:
			log.Warn("the embedded broker turned a client away", "limit", maxClients)
			conn.Close()
			continue
		}
		b.workers.Go(func() {
			defer func() { <-places }()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			defer func() {
				if cause := recover(); cause != nil {
					log.Error("the embedded broker failed on a client's packet", "client", conn.RemoteAddr(), "panic", cause)
				}
			}()
			if conn.SetDeadline(time.Now().Add(connectTimeout)) == nil {
				log.Debug("a client left the embedded broker", "error", b.server.EstablishConnection("tcp", conn))
			}
		})
	}
}

// URL is how a client on this machine reaches the broker.
func (b *Broker) URL() string { return "mqtt://" + LocalAddress(b.Address) }

// LocalAddress turns a listening address into one to dial from this machine.
func LocalAddress(listen string) string {
	host, port, err := net.SplitHostPort(listen)
	if err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listen
}

// Dropped returns how many messages were not delivered to subscribers that fell behind.
func (b *Broker) Dropped() uint64 {
	return uint64(atomic.LoadInt64(&b.server.Info.MessagesDropped) + atomic.LoadInt64(&b.server.Info.InflightDropped))
}

// Close disconnects every client.
func (b *Broker) Close() {
	b.cancel()
	b.workers.Wait()
	b.server.Close()
}

// gate checks passwords and subscriptions.
type gate struct {
	mochi.HookBase
	open  bool
	users []config.User
	log   *slog.Logger
}

func (g *gate) ID() string { return "gate" }

func (g *gate) Provides(event byte) bool {
	return event == mochi.OnConnectAuthenticate || event == mochi.OnACLCheck || event == mochi.OnSubscribe
}

// OnSubscribe grants QoS 0 to a client that limits its messages in flight. The
// library shuffles those that it holds back for such a client, and then stops for good.
func (g *gate) OnSubscribe(client *mochi.Client, packet packets.Packet) packets.Packet {
	if most := client.Properties.Props.ReceiveMaximum; most > 0 && most < mochi.NewDefaultServerCapabilities().MaximumInflight {
		for i := range packet.Filters {
			packet.Filters[i].Qos = 0
		}
	}
	return packet
}

func (g *gate) OnACLCheck(*mochi.Client, string, bool) bool { return true }

func (g *gate) OnConnectAuthenticate(client *mochi.Client, packet packets.Packet) bool {
	admitted, offered := g.open, sha256.Sum256(packet.Connect.Password)
	for _, user := range g.users {
		wanted := sha256.Sum256([]byte(user.Password.Reveal()))
		if subtle.ConstantTimeCompare(offered[:], wanted[:]) == 1 && user.Name == string(packet.Connect.Username) {
			admitted = true
		}
	}
	if !admitted {
		g.log.Warn("the embedded broker refused a user name or password", "client", client.Net.Remote)
	}
	return admitted
}
