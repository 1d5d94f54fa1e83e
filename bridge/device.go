package bridge

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/backoff"
	"edgebridge/internal/base/logging"
	"edgebridge/internal/base/wake"
	"edgebridge/internal/link/shared"
	"edgebridge/point"
)

// device is one configured device: its supervisor, points and command queue.
type device struct {
	bridge    *Bridge
	name      string
	config    atomic.Pointer[config.Device] // replaced whole, with mu held
	mistakes  config.Mistakes               // if there are any, the device is never opened
	log       *slog.Logger
	secrets   secrets
	traits    *traits
	counters  counters
	trace     trace
	badFrames badFrames
	lastGood  announced
	commands  chan *job
	member    *shared.Member // of a shared line, if any; only the supervisor uses it
	// rulesDue asks for a new look at the warnings, pollChanged at the time of the next poll.
	rulesDue, pollChanged wake.Signal

	cancel  context.CancelCauseFunc
	stopped chan struct{}
	// savedIdentity belongs to the supervisor's goroutine.
	savedIdentity savedIdentity

	// mu guards the rest, and is held while views are called.
	mu        sync.Mutex
	online    bool
	reason    string // why it is offline
	lastError string
	warnings  []string // about the configuration
	since     time.Time
	retired   bool         // stopped for good: late timers must stay quiet
	replaced  bool         // no longer in the configuration in this form
	leaving   bool         // about to be stopped for a new configuration
	calling   *point.Point // the action under way, if any
	identity  identity
	catalog
	due          []point.Sample // for the next call of View.States, or nil
	lastProgress time.Time
}

var errStopped = errors.New("the bridge has stopped or reconfigured this device")

// newDevice is given the device of the same name that it replaces, if any.
func newDevice(b *Bridge, c config.Device, mistakes config.Mistakes, replaced *device) *device {
	d := &device{
		bridge: b, name: c.Name, mistakes: mistakes,
		secrets:  secrets{held: map[string]point.Value{}, leftOut: map[string]point.Value{}},
		commands: make(chan *job, maxQueuedCommands),
		rulesDue: wake.New(), pollChanged: wake.New(),
		stopped: make(chan struct{}),
		reason:  "connecting", since: time.Now(),
		catalog: catalog{entries: map[string]*entry{}},
	}
	d.config.Store(&c)
	for _, secret := range c.Secrets() {
		d.secrets.configured = append(d.secrets.configured, secret.Reveal())
	}
	d.log = logging.Masked(b.options.Logger.With("device", c.Name), d.mask)
	if replaced != nil {
		d.traits = replaced.traits
	} else {
		d.traits = loadTraits(b.options.Store, c.Name, d.log)
	}
	return d
}

// mask hides the device's secrets in a message.
func (d *device) mask(text string) string { return d.secrets.maskMessage(text) }

func (d *device) start() {
	d.mu.Lock()
	d.tellStatus()
	d.mu.Unlock()
	d.setWarnings(d.config.Load().Warnings())
	var ctx context.Context
	ctx, d.cancel = context.WithCancelCause(context.Background())
	go d.supervise(ctx)
}

func (d *device) stop() {
	d.cancel(errStopped)
	<-d.stopped
}

// retire is the last that views hear of a stopped device that has left the set.
func (d *device) retire(removed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.replaced = true
	if removed {
		for _, view := range d.bridge.views {
			view.Remove(d.name)
		}
	}
}

// supervise runs sessions, one after another, until ctx ends.
func (d *device) supervise(ctx context.Context) {
	defer close(d.stopped)
	defer d.leaveLine()
	if len(d.mistakes) > 0 {
		d.goOffline(fmt.Errorf("its configuration is wrong: %w", d.mistakes))
		return
	}
	d.loadIdentity()
	driver := d.newDriver()
	var delay backoff.Backoff
	for {
		s := newSession(ctx, d)
		if err := s.run(driver); errors.Is(err, errPanic) {
			driver = d.newDriver() // its state cannot be trusted
		}
		if lasted := s.lasted(); !d.restOffLine(ctx) || !delay.Wait(ctx, lasted) {
			break
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.flushHeld()
	d.retired = true
}

func (d *device) newDriver() point.Driver { return d.config.Load().Options.NewDriver(d.Settings()) }

func (d *device) goOnline() {
	d.markOnlineOnLine()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.counters.sessions.Add(1) > 1 {
		d.counters.reconnects.Add(1)
	}
	d.online, d.reason, d.since = true, "", time.Now()
	d.changed = d.changed || d.description == nil
	d.describeNow()
	d.tellStatus()
	d.tellLink()
	d.log.Info("device is online", "link", d.config.Load().Link, "points", d.included)
}

func (d *device) goOffline(cause error) {
	reason := d.mask(cause.Error())
	d.mu.Lock()
	wasOnline, isNews := d.online, d.reason != reason
	d.online, d.reason, d.lastError = false, reason, reason
	if wasOnline {
		d.since = time.Now()
		d.flushHeld()
		d.tellStatus()
	}
	if isNews {
		d.tellLink()
	}
	d.mu.Unlock()
	if isNews && !errors.Is(cause, errStopped) {
		d.log.Warn("device is offline", "reason", reason)
	}
	// Nothing joins the queue of an offline device, so this empties it for good.
	for len(d.commands) > 0 {
		d.failUnsent(<-d.commands, cause)
	}
}

func (d *device) failUnsent(j *job, cause error) {
	j.fail(point.Errorf(point.CodeOffline, "the device went offline before the command was sent: %v", cause))
}

func (d *device) notePollFailure(err error) {
	text := d.mask(err.Error())
	d.log.Warn("a poll failed", "error", text)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lastError = "a poll failed: " + text
}

func (d *device) tellStatus() {
	for _, view := range d.bridge.views {
		view.Status(d.name, d.online)
	}
}

func (d *device) tellLink() {
	d.tellEvent(point.Event{Path: point.EventLink, Time: time.Now(), Fields: []point.Field{
		{Name: "up", Value: point.Bool(d.online)}, {Name: "reason", Value: point.String(d.reason)},
	}})
}

func (d *device) tellEvent(event point.Event) {
	for _, view := range d.bridge.views {
		view.Event(d.name, event)
	}
}

func (d *device) replay(view View) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.replaced {
		return
	}
	if d.description != nil {
		view.Describe(d.name, d.lastDescription())
	}
	readings := make([]point.Sample, 0, len(d.order))
	for _, e := range d.order {
		if !e.latest.Time.IsZero() {
			readings = append(readings, e.latest)
		}
	}
	if len(readings) > 0 {
		view.States(d.name, readings)
	}
	view.Status(d.name, d.online)
}
