// Package agent puts the parts together as one running gateway.
package agent

import (
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/clock"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/broker"
	"edgebridge/internal/delivery/spool"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/internal/view/homeassistant"
	"edgebridge/internal/view/metrics"
	"edgebridge/internal/view/mirror"
	"edgebridge/internal/view/sparkplug"
	"edgebridge/internal/view/web"
	"edgebridge/point"
	"edgebridge/topics"
	discovery "edgebridge/topics/homeassistant"
	spb "edgebridge/topics/sparkplug"
)

// Options are what an agent needs beside its configuration.
type Options struct {
	Version string
	Logger  *slog.Logger
	Drops   *drop.Counter
}

// Agent is a running gateway.
type Agent struct {
	// Tree names the gateway's topics.
	Tree topics.Tree
	// Bridge runs the devices.
	Bridge *bridge.Bridge
	// BrokerAddress and HTTPAddress are where the agent listens, or empty.
	BrokerAddress, HTTPAddress string

	options    Options
	config     *config.Config
	mqtt       config.MQTT // with the embedded broker filled in
	store      *store.Store
	storeError string
	broker     *broker.Broker
	uplink     *uplink.Uplink
	plain      *mirror.Mirror
	announcer  *homeassistant.Announcer
	node       *sparkplug.Node // nil without Sparkplug
	// closers run in reverse order at the end.
	closers      []func()
	reloadFailed atomic.Bool

	probing sync.Mutex
	probe   chan struct{} // closed when the check of liveness under way has passed
}

// Start starts everything. It fails only if it cannot listen where it was told
// to, or is running already: missing devices, brokers and disks are waited for or done without.
func Start(c *config.Config, options Options) (*Agent, error) {
	a := &Agent{Tree: topics.Tree{Prefix: c.MQTT.Prefix, Gateway: c.Gateway}, options: options, config: c, mqtt: c.MQTT}
	if err := a.start(); err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

func (a *Agent) atClose(closer func()) { a.closers = append(a.closers, closer) }

func (a *Agent) start() error {
	c, log := a.config, a.options.Logger
	if err := a.openStore(); err != nil {
		return err
	}
	if len(c.MQTT.URLs) == 0 {
		if err := a.startBroker(); err != nil {
			return err
		}
	}
	a.Bridge = bridge.New(bridge.Options{Logger: log, Store: a.store, Drops: a.options.Drops, Upstream: func() point.Upstream { return a.uplink.Upstream() }})
	a.uplink = uplink.New(uplink.Options{
		Config: a.mqtt, Tree: a.Tree, Drops: a.options.Drops, Logger: log,
		Spool: mirror.SpoolOptions(a.storage("spool"), a.Tree, c.MQTT.Payload == "plain", a.Bridge),
	})
	a.atClose(a.uplink.Close)

	batch := c.MQTT.Layout == config.LayoutBatch
	a.plain = mirror.New(mirror.Options{
		Batch: batch, NoStates: batch && c.MQTT.StateInterval == config.Off,
		Tree: a.Tree, Plain: c.MQTT.Payload == "plain", Reserved: []string{c.HomeAssistant.Prefix + "/device", spb.Namespace},
		Bridge: a.Bridge, Uplink: a.uplink, Store: a.store, Drops: a.options.Drops, Logger: log,
		Withdrawn: func(device string) { a.announcer.Withdraw(device) },
	})
	a.atClose(a.plain.Close)
	a.attachIntegrations()
	if err := a.startHTTP(); err != nil {
		return err
	}

	a.plain.Sweep(deviceNames(c))
	a.apply(c)
	a.atClose(a.Bridge.Close)
	a.uplink.Start()
	if a.node != nil {
		a.node.Start()
	}
	log.Info("edgebridge is running", "version", a.options.Version, "topics", a.Tree.Root()+"/#", "devices", len(c.Devices))
	return nil
}

func (a *Agent) apply(c *config.Config) {
	a.Bridge.Apply(c.Devices)
	a.plain.WithdrawHidden(deviceNames(c))
}

func deviceNames(c *config.Config) []string {
	names := make([]string, len(c.Devices))
	for i := range c.Devices {
		names[i] = c.Devices[i].Name
	}
	return names
}

func (a *Agent) startBroker() (err error) {
	if a.broker, err = broker.Start(a.config.Broker, a.options.Logger); err != nil {
		return brokerAddressMistake(a.config, err)
	}
	a.atClose(a.broker.Close)
	a.BrokerAddress = a.broker.Address
	a.mqtt.URLs, a.mqtt.Username, a.mqtt.Password = []string{a.broker.URL()}, a.broker.User.Name, a.broker.User.Password
	a.options.Logger.Info("the embedded broker is listening", "address", a.BrokerAddress)
	return nil
}

func (a *Agent) openStore() (err error) {
	if a.store, err = store.Open(a.config.DataDir); errors.Is(err, store.ErrInUse) {
		return err // most likely this same gateway, whose devices must not get two masters
	} else if err != nil {
		a.storeError = err.Error()
		a.options.Logger.Error("data_dir is unusable; readings are kept in memory only, and nothing outlasts a restart", "error", err)
	}
	a.atClose(func() { a.store.Close() })
	return nil
}

// storage returns the place of a spool in the data folder, or memory if there is no folder.
func (a *Agent) storage(name string) spool.Storage {
	storage := spool.Storage{Spool: a.config.Spool, Clock: clock.System()}
	if path := filepath.Join(a.config.DataDir, name); a.store != nil {
		storage.Disk, storage.Format1 = spool.Folder(path), path+".db"
	}
	return storage
}

// attachIntegrations adds the views for Home Assistant and Sparkplug.
func (a *Agent) attachIntegrations() {
	c := a.config
	// It runs when turned off too, to take back what it announced before.
	a.announcer = homeassistant.New(homeassistant.Options{
		Enabled: c.HomeAssistant.Enabled, Devices: deviceNames(c), Bridge: a.Bridge, Uplink: a.uplink, Store: a.store, Logger: a.options.Logger,
		PublishStates: a.plain.PublishStates,
		Gateway:       discovery.Gateway{Prefix: c.HomeAssistant.Prefix, Tree: a.Tree, Plain: a.plain.Plain, Version: a.options.Version},
	})
	a.atClose(a.announcer.Close)
	if c.Sparkplug.Enabled {
		a.node = sparkplug.New(sparkplug.Options{
			Config: c.Sparkplug, Node: c.Gateway, MQTT: a.mqtt, Submit: a.plain.Submit, Hides: a.Bridge.Hides,
			Storage: a.storage("sparkplug"), Store: a.store,
			Drops: a.options.Drops, Logger: a.options.Logger.With("connection", "sparkplug"),
		})
		a.Bridge.Attach(a.node)
		a.atClose(a.node.Close)
	}
}

func (a *Agent) startHTTP() error {
	if a.config.HTTP.Listen == "" {
		return nil
	}
	server, err := web.Start(web.Options{
		Config: a.config.HTTP, Gateway: a.config.Gateway, Version: a.options.Version, Drops: a.drops,
		Bridge: a.Bridge, Uplink: a.uplinkStats, Alive: a.Alive, Logger: a.options.Logger,
		Metrics: metrics.Handler(metrics.Sources{
			Version: a.options.Version, Bridge: a.Bridge, Uplink: a.uplinkStats, Drops: a.drops, Sparkplug: a.node,
			Reloaded: func() bool { return !a.reloadFailed.Load() }, Points: a.config.Metrics.Points,
		}),
	})
	if err != nil && a.config.HTTP.Listen == config.DefaultHTTPListen {
		// Nobody asked for this address, so it is no reason to leave devices unmirrored.
		a.options.Logger.Warn("running without metrics and the status page", "error", err)
		return nil
	} else if err != nil {
		return addressMistake("http.listen", a.config.HTTP.Listen, err)
	}
	a.atClose(server.Close)
	a.HTTPAddress = server.Address
	a.options.Logger.Info("serving HTTP", "address", a.HTTPAddress)
	return nil
}

func (a *Agent) uplinkStats() uplink.Stats {
	stats := a.uplink.Stats()
	if a.storeError != "" {
		stats.Spool.DiskError = a.storeError
	}
	return stats
}

func (a *Agent) drops() map[string]uint64 {
	all := a.options.Drops.All()
	all["embedded_broker"] = 0
	if a.broker != nil {
		all["embedded_broker"] = a.broker.Dropped()
	}
	return all
}

// Close stops the devices, hands over or stores what is queued, and stops the rest.
func (a *Agent) Close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}
