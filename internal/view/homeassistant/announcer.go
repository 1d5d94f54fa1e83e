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
	"edgebridge/point"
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
	// PublishStates repeats states that Home Assistant may have discarded.
	PublishStates func(device string, readings []point.Sample)
	Uplink        *uplink.Uplink
	Store         *store.Store
	Logger        *slog.Logger
}

// Announcer implements [bridge.View] and [bridge.CommandView].
type Announcer struct {
	bridge.NopView
	Options
	components  *retained.List
	withoutLive atomic.Bool

	// mu comes after the devices' locks.
	mu       sync.Mutex
	payloads map[string][]byte
	holdings map[string]*holding
	followUp *time.Timer
	// announceAgain says that the follow-up must repeat the announcements.
	announceAgain, closed bool
}

// New attaches an announcer to the bridge and the uplink, neither of which may have started.
func New(options Options) *Announcer {
	a := &Announcer{
		Options: options, payloads: map[string][]byte{}, holdings: map[string]*holding{},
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
	for device := range a.holdings {
		a.dropHolding(device)
	}
	a.mu.Unlock()
	a.components.Close()
}

// Describe implements [bridge.View].
func (a *Announcer) Describe(device string, description bridge.Description) {
	a.announceDevice(device, description, a.follow(device, description))
}

// Event implements [bridge.View]. A device that has never been reached gets the
// entities that say so. One that has keeps the announcement that the broker retains.
func (a *Announcer) Event(device string, event point.Event) {
	if event.Path != point.EventLink {
		return
	}
	a.mu.Lock()
	announced := a.payloads[device] != nil
	a.mu.Unlock()
	if bare := a.Gateway.Announce(device, bridge.Description{}); !announced && len(a.components.Names(device)) <= len(bare.Keys()) {
		a.announce(device, bare)
	}
}

// Finished implements [bridge.CommandView].
func (a *Announcer) Finished(command point.Command, result point.Result) {
	if command.Verb != point.VerbGet {
		hidden := a.Bridge.Hides(command.Device, command.Path)
		a.Uplink.Reply(a.Gateway.LastCommandTopic(command.Device), discovery.LastCommand(time.Now(), command, result, hidden), nil)
	}
}

func (a *Announcer) announceDevice(device string, description bridge.Description, h *holding) {
	gateway := a.Gateway
	gateway.WithoutLive = a.withoutLive.Load()
	a.announce(device, h.announcement(gateway, device, description))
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
	a.publish(device)
}

// publish needs the lock.
func (a *Announcer) publish(device string) {
	a.Uplink.RetainThen(a.Gateway.Topic(device), a.payloads[device], func() { a.repeatStatesLater(device) })
}

// Remove implements [bridge.View].
func (a *Announcer) Remove(device string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.payloads, device)
	a.dropHolding(device)
	gone := a.components.Remove(device)
	a.Uplink.RetainThen(a.Gateway.Topic(device), nil, func() { a.components.Forget(device, gone...) })
}

// Withdraw takes a device's announcement back until it has described itself anew,
// but for the entities that say that it is down.
func (a *Announcer) Withdraw(device string) {
	if !a.Enabled {
		return
	}
	// Only an empty payload also removes entities of which we have no record.
	gone := a.components.Remove(device)
	a.Uplink.RetainEach(a.Gateway.Topic(device), nil, func() { a.components.Forget(device, gone...) })
	a.announce(device, a.Gateway.Announce(device, bridge.Description{}))
}

// repeat announces everything again, the gateway first, since the others refer to it.
func (a *Announcer) repeat() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, device := range slices.Sorted(maps.Keys(a.payloads)) {
		a.publish(device)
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
