// Package homeassistant is the bridge's view for Home Assistant: it keeps each
// device's discovery message on the broker. States and commands use the plain
// topic tree.
package homeassistant

import (
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/delivery/retained"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/topics"
	discovery "edgebridge/topics/homeassistant"
)

// digestTime is how long Home Assistant is given to act on a message.
const digestTime = 5 * time.Second

// gatewayItself stands for the gateway among the devices.
const gatewayItself = ""

// Options are what an announcer joins together.
type Options struct {
	// Enabled is false to only take back earlier announcements.
	Enabled bool
	Gateway discovery.Gateway
	// Devices are the names of the configured devices.
	Devices []string
	Bridge  *bridge.Bridge
	Uplink  *uplink.Uplink
	Store   *store.Store
	Logger  *slog.Logger
}

// Announcer implements [bridge.View].
type Announcer struct {
	bridge.NopView
	Options
	components  *retained.List
	withoutLive atomic.Bool

	mu       sync.Mutex
	payloads map[string][]byte
	followUp *time.Timer
	// announceAgain says that the follow-up must repeat the announcements.
	announceAgain, closed bool
}

// New attaches an announcer to the bridge and the uplink, neither of which may have started.
func New(options Options) *Announcer {
	a := &Announcer{
		Options: options, payloads: map[string][]byte{},
		components: retained.Open(options.Store, "homeassistant", options.Gateway.Topic(gatewayItself), options.Logger),
	}
	for _, device := range a.components.Devices() {
		if !a.Enabled || device != gatewayItself && !slices.Contains(a.Devices, device) {
			a.Remove(device)
		}
	}
	if a.Enabled {
		a.announce(gatewayItself, a.Gateway.AnnounceGateway())
		a.Bridge.Attach(a)
		a.Uplink.OnResync(func(what uplink.Resync) {
			if refused := a.Uplink.LiveRefused(); a.withoutLive.Swap(refused) != refused {
				a.Bridge.Replay(a)
			}
			if what.Descriptions {
				a.repeat()
			}
		})
		a.Uplink.Subscribe([]string{a.Gateway.BirthTopic()}, a.handleBirth)
	}
	return a
}

// Close saves what the announcer must remember.
func (a *Announcer) Close() {
	a.mu.Lock()
	if a.closed = true; a.followUp != nil {
		a.followUp.Stop()
	}
	a.mu.Unlock()
	a.components.Close()
}

// Describe implements [bridge.View].
func (a *Announcer) Describe(device string, description bridge.Description) {
	gateway := a.Gateway
	gateway.WithoutLive = a.withoutLive.Load()
	a.announce(device, gateway.Announce(device, description))
}

func (a *Announcer) announce(device string, announcement discovery.Announcement) {
	topic, payload := a.Gateway.Topic(device), announcement.Payload(nil)
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.components.Replace(device, announcement.Keys())) > 0 {
		gone := a.components.Gone(device)
		a.Uplink.RetainEach(topic, announcement.Payload(gone), func() { a.components.Forget(device, gone...) })
		// On removing a disabled entity, Home Assistant may clear the whole device.
		a.followUpWith(true)
	}
	a.payloads[device] = payload
	a.Uplink.Retain(topic, payload)
}

// Remove implements [bridge.View].
func (a *Announcer) Remove(device string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.payloads, device)
	gone := a.components.Remove(device)
	a.Uplink.RetainThen(a.Gateway.Topic(device), nil, func() { a.components.Forget(device, gone...) })
}

// Withdraw takes a device's announcement back until it has described itself anew.
func (a *Announcer) Withdraw(device string) {
	if a.Enabled {
		a.Uplink.Retain(a.Gateway.Topic(device), nil)
	}
}

// repeat announces everything again, the gateway first, since the others refer to it.
func (a *Announcer) repeat() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, device := range slices.Sorted(maps.Keys(a.payloads)) {
		a.Uplink.Retain(a.Gateway.Topic(device), a.payloads[device])
	}
}

func (a *Announcer) handleBirth(message mqtt.Message) {
	if message.Topic != a.Gateway.BirthTopic() || string(message.Payload) != topics.Online {
		return
	}
	a.repeat()
	a.mu.Lock()
	defer a.mu.Unlock()
	// Home Assistant subscribes to states only after it has read the announcements.
	a.followUpWith(false)
}

// followUpWith schedules what must wait until Home Assistant has caught up.
func (a *Announcer) followUpWith(announcements bool) {
	if a.followUp != nil {
		a.followUp.Stop()
	}
	if a.closed {
		return
	}
	a.announceAgain = a.announceAgain || announcements
	a.followUp = time.AfterFunc(digestTime, func() {
		a.mu.Lock()
		again := a.announceAgain
		a.announceAgain = false
		a.mu.Unlock()
		if again {
			a.repeat()
		}
		a.Uplink.RepeatUnretained()
	})
}
