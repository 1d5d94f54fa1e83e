// Package retained remembers, across restarts, what has been left retained on the
// broker for each device, so that it can be cleared when it is gone.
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

// settle spaces out writes. It also delays forgetting a name until the message
// that clears it has been delivered or spooled.
const settle = 2 * time.Second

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

	mu             sync.Mutex
	current        document
	dirty, removed bool
}

// Open loads the list saved under name.
func Open(from *store.Store, name, scope string, log *slog.Logger) *List {
	l := &List{store: from, name: name, log: log, wake: wake.New(), stopped: make(chan struct{})}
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

// Note puts a device in the list, if it is not there, and keeps its names.
func (l *List) Note(device string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, known := l.current.Devices[device]; !known {
		l.current.Devices[device] = []string{}
		l.changed(false)
	}
}

// Replace sets a device's names and returns those that it no longer has. It
// sorts and keeps the slice.
func (l *List) Replace(device string, names []string) (gone []string) {
	slices.Sort(names)
	l.mu.Lock()
	defer l.mu.Unlock()
	before, known := l.current.Devices[device]
	if known && slices.Equal(before, names) {
		return nil
	}
	for _, name := range before {
		if _, kept := slices.BinarySearch(names, name); !kept {
			gone = append(gone, name)
		}
	}
	l.current.Devices[device] = names
	l.changed(len(gone) > 0)
	return gone
}

// Remove takes a device out of the list and returns its names.
func (l *List) Remove(device string) (gone []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if gone, known := l.current.Devices[device]; known {
		delete(l.current.Devices, device)
		l.changed(true)
		return gone
	}
	return nil
}

func (l *List) changed(removed bool) {
	l.dirty, l.removed = true, l.removed || removed
	l.wake.Send()
}

func (l *List) run(ctx context.Context) {
	defer close(l.stopped)
	defer l.save()
	for l.wake.Await(ctx, time.Time{}) == nil {
		l.mu.Lock()
		removed := l.removed
		l.mu.Unlock()
		if removed && wake.Pause(ctx, settle) != nil {
			return
		}
		if l.save(); wake.Pause(ctx, settle) != nil {
			return
		}
	}
}

func (l *List) save() {
	l.mu.Lock()
	dirty, snapshot := l.dirty, document{l.current.Scope, maps.Clone(l.current.Devices)}
	l.dirty, l.removed = false, false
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
	}
}
