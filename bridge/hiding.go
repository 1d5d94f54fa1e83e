package bridge

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// saveTraitsEvery spaces out the writes for a device that adds points one by one.
const saveTraitsEvery = 2 * time.Second

// Hides reports whether a device's configuration keeps the value at a path from
// users. It needs no contact with the device, so a view can withdraw what it
// published under earlier rules. A point that was never declared, in this run or
// an earlier one, is judged by its path. A view may call it at any time.
func (b *Bridge) Hides(device, path string) bool {
	d := b.devices.Load().byName[device]
	return d != nil && adjust(d.traits.pointAt(path), d.config.Load()).hidden()
}

// HasHidingRules reports whether a device has include, exclude or secret: true in
// its configuration. A view may call it at any time.
func (b *Bridge) HasHidingRules(device string) bool {
	d := b.devices.Load().byName[device]
	return d != nil && hidesValues(d.config.Load())
}

// hidesValues reports whether the configuration could keep any value from users.
func hidesValues(c *config.Device) bool {
	return len(c.Include)+len(c.Exclude) > 0 || slices.ContainsFunc(c.Points, func(rule config.Rule) bool { return rule.Secret != nil && *rule.Secret })
}

// hideAlike reports whether two configurations say the same about what users may see.
func hideAlike(a, b *config.Device) bool {
	onSecrets := func(c *config.Device) []config.Rule {
		return slices.DeleteFunc(slices.Clone(c.Points), func(rule config.Rule) bool { return rule.Secret == nil })
	}
	return slices.Equal(a.Include, b.Include) && slices.Equal(a.Exclude, b.Exclude) &&
		slices.EqualFunc(onSecrets(a), onSecrets(b), func(x, y config.Rule) bool { return x.Match == y.Match && *x.Secret == *y.Secret })
}

// trait is what, beside its path, decides whether a point is hidden.
type trait struct {
	Secret bool   `json:"secret,omitempty"`
	PartOf string `json:"part_of,omitempty"`
}

// traits holds those of a device's points that have any. They outlast the point and
// the process, because its readings may still be spooled or retained.
type traits struct {
	store   Store
	name    string
	changed wake.Signal

	mu      sync.Mutex
	byPath  map[string]trait
	unsaved bool
}

func loadTraits(store Store, device string, log *slog.Logger) *traits {
	t := &traits{store: store, name: "secrets-" + device, changed: wake.New()}
	saved, err := store.Load(t.name)
	if err == nil && saved != nil {
		err = json.Unmarshal(saved, &t.byPath)
	}
	if err != nil {
		log.Warn("the list of secret points cannot be read; until the device answers, only paths tell what to withdraw", "error", err)
	}
	if err != nil || t.byPath == nil {
		t.byPath = map[string]trait{}
	}
	return t
}

func (t *traits) pointAt(path string) point.Point {
	t.mu.Lock()
	defer t.mu.Unlock()
	known := t.byPath[path]
	return point.Point{Path: path, Secret: known.Secret, PartOf: known.PartOf}
}

// note records a declaration. When the list is full, the points that isGone names make room.
func (t *traits) note(p *point.Point, isGone func(path string) bool) {
	now := trait{Secret: secretByDefault(p), PartOf: p.PartOf}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byPath[p.Path] == now {
		return
	}
	if delete(t.byPath, p.Path); len(t.byPath) >= 2*maxPoints {
		maps.DeleteFunc(t.byPath, func(path string, _ trait) bool { return isGone(path) })
	}
	if now != (trait{}) {
		t.byPath[p.Path] = now
	}
	t.unsaved = true
	t.changed.Send()
}

// keepSaved writes changes until ctx ends.
func (t *traits) keepSaved(ctx context.Context, log *slog.Logger) {
	defer t.save(log)
	for t.changed.Await(ctx, time.Time{}) == nil {
		if t.save(log); wake.Pause(ctx, saveTraitsEvery) != nil {
			return
		}
	}
}

func (t *traits) save(log *slog.Logger) {
	t.mu.Lock()
	var document []byte
	if t.unsaved {
		document, t.unsaved = point.Marshal(t.byPath).Bytes(), false
	}
	t.mu.Unlock()
	if document == nil {
		return
	}
	if err := t.store.Save(t.name, document); err != nil {
		log.Warn("the list of secret points cannot be saved", "error", err)
		t.mu.Lock()
		t.unsaved = true // for the next change, or the end of the session
		t.mu.Unlock()
	}
}
