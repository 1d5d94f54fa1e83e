// Package retained remembers, across restarts, what has been left retained on the
// broker for each device, so that it can be cleared when it is gone. A name is
// kept until the broker has acknowledged its clearing.
package retained

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"edgebridge/internal/base/store"
	"edgebridge/internal/base/wake"
)

// saveEvery spaces out writes.
const saveEvery = 2 * time.Second

type document struct {
	// Scope is where the names were published. Under another scope they may now
	// be another gateway's, as when an SD card has been cloned, so they are left alone.
	Scope   string              `json:"scope"`
	Devices map[string][]string `json:"devices"`
}

// List is a set of names for each device. It is safe for concurrent use, and
// only Open and Close touch the disk on the caller's goroutine.
type List struct {
	store   *store.Store
	name    string
	log     *slog.Logger
	wake    wake.Signal
	cancel  context.CancelFunc
	stopped chan struct{}

	mu      sync.Mutex
	current document
	dirty   bool
	// wanted are the names that each device has now, if this run has said. Nil means that it was removed.
	wanted map[string][]string
}

// Open loads the list saved under name.
func Open(from *store.Store, name, scope string, log *slog.Logger) *List {
	l := &List{store: from, name: name, log: log, wanted: map[string][]string{}, wake: wake.New(), stopped: make(chan struct{})}
	saved, err := from.Load(name)
	if err == nil && saved != nil {
		err = json.Unmarshal(saved, &l.current)
	}
	if err != nil {
		log.Warn("the list of retained topics cannot be read; those of removed points may stay on the broker", "error", err)
	}
	if err != nil || l.current.Scope != scope || l.current.Devices == nil {
		l.current = document{Scope: scope, Devices: map[string][]string{}}
	}
	var ctx context.Context
	ctx, l.cancel = context.WithCancel(context.Background())
	go l.run(ctx)
	return l
}

// Close saves any last change.
func (l *List) Close() {
	l.cancel()
	<-l.stopped
}

// Devices returns the devices in the list.
func (l *List) Devices() []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Sorted(maps.Keys(l.current.Devices))
}

// Names returns a device's names, sorted, among them those not yet forgotten. They must not be changed.
func (l *List) Names(device string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current.Devices[device]
}

// Note puts a device in the list, or takes back its removal, and keeps its names.
func (l *List) Note(device string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, known := l.current.Devices[device]; !known {
		l.set(device, []string{})
	}
	if l.wanted[device] == nil {
		delete(l.wanted, device)
	}
}

// Replace says which names a device has now, and returns those that have just
// gone, among which it counts the further ones. They stay in the list until Forget.
// It sorts and keeps the slice.
func (l *List) Replace(device string, names []string, further ...string) (gone []string) {
	if slices.Sort(names); names == nil {
		names = []string{}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	before, said := l.wanted[device]
	if !said {
		before = l.current.Devices[device]
	}
	l.wanted[device] = names
	l.add(device, names)
	l.add(device, further)
	return append(without(before, names), without(further, before)...)
}

// Withdraw is like Replace with the device's names less the hidden ones, for a
// device that may not have said what it has.
func (l *List) Withdraw(device string, hidden func(name string) bool) (gone []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	names, said := l.wanted[device]
	if !said {
		names = l.current.Devices[device]
	}
	kept := slices.DeleteFunc(slices.Clone(names), hidden)
	if len(kept) < len(names) {
		l.wanted[device] = kept
	}
	return without(names, kept)
}

// Remove says that a device has gone, and returns its names. It stays in the
// list until those, and the further names given here, are forgotten.
func (l *List) Remove(device string, further ...string) (gone []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.wanted[device] = nil
	l.add(device, further)
	return l.current.Devices[device]
}

// Gone returns the names of a device that have gone and are not yet forgotten.
func (l *List) Gone(device string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	if wanted, said := l.wanted[device]; said {
		return without(l.current.Devices[device], wanted)
	}
	return nil
}

// Forget takes out names whose clearing the broker has acknowledged, unless they have come back.
func (l *List) Forget(device string, names ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	wanted, said := l.wanted[device]
	if !said {
		return
	}
	left := without(l.current.Devices[device], slices.Sorted(slices.Values(without(names, wanted))))
	if l.set(device, left); wanted == nil && len(left) == 0 {
		delete(l.current.Devices, device)
		delete(l.wanted, device)
	}
}

// without returns the names that are not among the sorted others.
func without(names, others []string) []string {
	left := make([]string, 0, len(names))
	for _, name := range names {
		if _, found := slices.BinarySearch(others, name); !found {
			left = append(left, name)
		}
	}
	return left
}

func (l *List) add(device string, names []string) {
	stored, known := l.current.Devices[device]
	if added := without(names, stored); len(added) > 0 || !known {
		added = append(added, stored...)
		slices.Sort(added)
		l.set(device, added)
	}
}

// set replaces a slice and never changes one, so that save can read them without the lock.
func (l *List) set(device string, names []string) {
	l.current.Devices[device], l.dirty = names, true
	l.wake.Send()
}

func (l *List) run(ctx context.Context) {
	defer close(l.stopped)
	defer l.save()
	for l.wake.Await(ctx, time.Time{}) == nil {
		if l.save(); wake.Pause(ctx, saveEvery) != nil {
			return
		}
	}
}

func (l *List) save() {
	l.mu.Lock()
	dirty, snapshot := l.dirty, document{l.current.Scope, maps.Clone(l.current.Devices)}
	l.dirty = false
	l.mu.Unlock()
	if !dirty {
		return
	}
	encoded, err := json.Marshal(snapshot)
	if err == nil {
		err = l.store.Save(l.name, encoded)
	}
	if err != nil {
		l.log.Warn("the list of retained topics cannot be saved", "error", err)
		l.mu.Lock()
		l.dirty = true // for the next change, or the stop
		l.mu.Unlock()
	}
}
