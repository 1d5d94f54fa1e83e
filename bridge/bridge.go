package bridge

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/link"
	"edgebridge/internal/link/shared"
	"edgebridge/point"
)

// View is told all that happens to devices.
//
// Calls about one device come one at a time and in order, with that device
// locked; calls about different devices may overlap. So a view must not block,
// must not call back into the bridge, and must copy any readings or batch that
// it keeps. A Description may be kept but not changed.
type View interface {
	// Status says whether the device is online.
	Status(device string, online bool)
	// Describe gives the device's whole description whenever it changes. A run of
	// quick changes is told once, so a reading can come before its description.
	Describe(device string, description Description)
	// States gives readings that are due to be published. Their times are set.
	States(device string, readings []point.Sample)
	// Stream gives a batch, and its number among the point's batches.
	Stream(device string, sequence uint64, batch point.Batch)
	// Event gives an event, with its time set.
	Event(device string, event point.Event)
	// Remove says that the device has left the configuration.
	Remove(device string)
}

// CommandView is a [View] that also hears how commands end.
type CommandView interface {
	// Finished gives the result of a command to a configured device, whichever way it
	// came. The device is not locked, and calls may overlap. The command's Input may
	// be a secret.
	Finished(command point.Command, result point.Result)
}

// Description is what a device is and has. Its JSON form is the meta topic.
type Description struct {
	Protocol string            `json:"protocol"`
	Access   point.Access      `json:"access"`
	Info     map[string]string `json:"info"`
	Points   []point.Point     `json:"points"`
	// Hidden are the paths of the states that are secret or left out, if the device
	// has rules that hide any. A view may have published them under earlier rules.
	Hidden []string `json:"-"`
}

// Store keeps adapters' documents. Load returns nil for a name that was never saved.
type Store interface {
	Load(name string) ([]byte, error)
	Save(name string, document []byte) error
}

// Options connect a bridge to the rest of the process. All may be left out.
type Options struct {
	Logger *slog.Logger
	Store  Store
	Drops  *drop.Counter
	// Upstream tells adapters how readings are faring.
	Upstream func() point.Upstream
	// Dial replaces serial ports and TCP.
	Dial func(ctx context.Context, settings point.Settings, port int) (io.ReadWriteCloser, error)
}

// Bridge runs a set of devices.
type Bridge struct {
	options Options
	views   []View
	devices atomic.Pointer[deviceSet]
	recent  recentCommands
	lines   shared.Lines
	// spareLists are lent to devices for their due readings, so that a fleet does not
	// keep a list of full length for each.
	spareLists chan []point.Sample
	// strays counts commands that named no device.
	strays atomic.Uint64

	// applying guards wanted and closed, and is held while devices start and stop.
	applying    sync.Mutex
	wanted      []wantedDevice
	closed      bool
	reconciling sync.WaitGroup
}

type deviceSet struct {
	inOrder []*device
	byName  map[string]*device
}

// New returns a bridge without devices.
func New(options Options) *Bridge {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}
	if options.Store == nil {
		options.Store = (*store.Store)(nil) // keeps nothing
	}
	if options.Drops == nil {
		options.Drops = new(drop.Counter)
	}
	if options.Upstream == nil {
		options.Upstream = func() point.Upstream { return point.Upstream{Connected: true, Accepting: true} }
	}
	if options.Dial == nil {
		options.Dial = link.Dial
	}
	const spareLists = 16
	b := &Bridge{options: options, spareLists: make(chan []point.Sample, spareLists)}
	b.devices.Store(&deviceSet{})
	return b
}

// Attach adds a view. It must be called before the first Apply.
func (b *Bridge) Attach(view View) { b.views = append(b.views, view) }

// Replay tells a view each device's description, current readings and status
// again, in order with what is happening meanwhile.
func (b *Bridge) Replay(view View) {
	for _, d := range b.devices.Load().inOrder {
		d.replay(view)
	}
}

// ReplayDevice is like Replay for one device, if there is one of that name.
func (b *Bridge) ReplayDevice(name string, view View) {
	if d := b.devices.Load().byName[name]; d != nil {
		d.replay(view)
	}
}

// Snapshot is one device at one moment.
type Snapshot struct {
	Description
	Online bool
	// Readings are the latest of the points that have one, in the order of the points.
	Readings []point.Sample
}

// Snapshot returns what is known of a device; nothing, if there is none of that name.
func (b *Bridge) Snapshot(name string) Snapshot {
	var taker snapshotTaker
	b.ReplayDevice(name, &taker)
	return taker.snapshot
}

type snapshotTaker struct {
	NopView
	snapshot Snapshot
}

func (t *snapshotTaker) Status(_ string, online bool)        { t.snapshot.Online = online }
func (t *snapshotTaker) Describe(_ string, d Description)    { t.snapshot.Description = d }
func (t *snapshotTaker) States(_ string, all []point.Sample) { t.snapshot.Readings = all }

// Health returns the health of each device, in the order of the configuration.
// It takes every device's lock, so its return also shows that none is stuck.
func (b *Bridge) Health() []Health {
	devices := b.devices.Load().inOrder
	all := make([]Health, len(devices))
	for i, d := range devices {
		all[i] = d.health()
	}
	return all
}

// StrayCommands returns how many commands named a device that is not configured.
func (b *Bridge) StrayCommands() uint64 { return b.strays.Load() }

// Trace returns the device's frames numbered above after, and keeps its wire
// trace running for ten more seconds. Without a watcher, tracing costs nothing.
func (b *Bridge) Trace(device string, after uint64) []TraceLine {
	d := b.devices.Load().byName[device]
	if d == nil {
		return nil
	}
	return d.trace.read(after, 10*time.Second)
}

// NopView ignores everything. Embed it in a view that needs only some calls.
type NopView struct{}

// Status implements [View].
func (NopView) Status(string, bool) {}

// Describe implements [View].
func (NopView) Describe(string, Description) {}

// States implements [View].
func (NopView) States(string, []point.Sample) {}

// Stream implements [View].
func (NopView) Stream(string, uint64, point.Batch) {}

// Event implements [View].
func (NopView) Event(string, point.Event) {}

// Remove implements [View].
func (NopView) Remove(string) {}
