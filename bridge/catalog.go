package bridge

import (
	"maps"
	"reflect"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/point"
)

const (
	// maxPoints leaves room above the 10,000 resources that one protocol allows.
	maxPoints = 20_000
	// describeEvery spaces out the descriptions of a device that adds points one by one.
	describeEvery = 250 * time.Millisecond
)

// catalog is a device's points. The device's lock guards it.
type catalog struct {
	// entries and order hold excluded points too, since a reload may include them.
	entries map[string]*entry
	order   []*entry
	// included counts the entries that are not excluded.
	included int
	info     map[string]string // as the adapter gave it

	// description is as last told to the views. Its points are kept apart, as pointers
	// to those of the entries, which spares a copy of each.
	description     *Description
	describedPoints []*point.Point
	describedAt     time.Time
	changed         bool
	describeTimer   *time.Timer
}

func (d *device) SetInfo(info map[string]string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !maps.Equal(info, d.info) {
		d.info, d.changed = maps.Clone(info), true
		// Identity alone is no description: it would say that the points are gone. And
		// it waits for the points that come with it, which may say that it is hidden.
		if d.description != nil {
			d.describeAfter(describeEvery)
		}
	}
}

// shownInfo returns the identity without what repeats a hidden point or a secret.
func (d *device) shownInfo() map[string]string {
	shown, secrets := make(map[string]string, len(d.info)), d.secrets.all()
	for key, value := range d.info {
		shown[key] = maskText(value, secrets)
	}
	for _, e := range d.order {
		if e.hidden() && e.declared.InfoKey != "" {
			delete(shown, e.declared.InfoKey)
		}
	}
	return shown
}

func (d *device) SetPoints(points []point.Point) {
	d.mu.Lock()
	defer d.mu.Unlock()
	wanted := make(map[string]bool, len(points))
	for _, p := range points {
		wanted[p.Path] = true
	}
	d.removeIf(func(e *entry) bool { return !wanted[e.declared.Path] })
	d.add(points)
	d.describeNow()
}

func (d *device) AddPoints(points ...point.Point) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.add(points)
	d.describeSoon()
}

func (d *device) RemovePoints(paths ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	gone := make(map[*entry]bool, len(paths))
	for _, path := range paths {
		gone[d.entries[path]] = true
	}
	d.removeIf(func(e *entry) bool { return gone[e] })
	d.describeSoon()
}

func (d *device) removeIf(gone func(*entry) bool) {
	// Views clear what a description no longer lists, so it must have been listed.
	if slices.ContainsFunc(d.order, func(e *entry) bool { return !e.described && !e.excluded && gone(e) }) {
		d.describeNow()
	}
	d.order = slices.DeleteFunc(d.order, func(e *entry) bool {
		if !gone(e) {
			return false
		}
		e.cancelHold()
		delete(d.entries, e.declared.Path)
		d.secrets.noteHeld(e.adjusted, point.Null())
		d.noteChange(e.adjusted, -1)
		return true
	})
}

func (d *device) add(points []point.Point) {
	for _, p := range points {
		switch e := d.entries[p.Path]; {
		case e != nil:
			if !reflect.DeepEqual(e.declared, p) {
				d.redeclare(e, p)
			}
		case len(d.entries) >= maxPoints:
			d.bridge.options.Drops.Add(drop.PointLimit, 1)
			d.log.Warn("the device has more points than the limit; the rest are left out", "limit", maxPoints)
		default:
			e = &entry{adjusted: adjust(p, d.config.Load())}
			d.entries[p.Path], d.order = e, append(d.order, e)
			d.noteChange(e.adjusted, +1)
		}
	}
}

// noteChange records that a point has come (+1) or gone (-1).
func (d *device) noteChange(a *adjusted, count int) {
	if !a.excluded {
		d.included += count
	}
	if count > 0 {
		d.traits.note(&a.declared, func(path string) bool { return d.entries[path] == nil })
	}
	d.changed = d.changed || !a.excluded || a.declared.InfoKey != ""
	d.rulesDue.Send()
}

// redeclare applies the present rules to a declaration, and drops a reading that no longer fits.
func (d *device) redeclare(e *entry, p point.Point) {
	before := e.adjusted
	e.adjusted = adjust(p, d.config.Load())
	d.noteChange(before, -1)
	d.noteChange(e.adjusted, +1)
	retyped := p.Kind != before.declared.Kind || p.Type != before.declared.Type
	if retyped {
		e.raw = rawReading{}
	}
	if retyped || e.hidden() || e.scale != before.scale || e.offset != before.offset {
		e.cancelHold()
		e.latest, e.publishedAt = point.Sample{}, time.Time{}
	}
}

// readjust applies a new configuration to every point. Readings that it reveals or
// converts are published at once, because some devices never send them again.
func (d *device) readjust() {
	// Views clear what a description no longer lists, so it must have been listed.
	if len(d.order) > 0 {
		d.describeNow()
	}
	for _, e := range d.order {
		d.redeclare(e, e.declared)
		d.secrets.noteHeld(e.adjusted, e.raw.value)
	}
	if d.description == nil {
		return
	}
	d.changed = true
	d.describeNow()
	for _, e := range d.order {
		if e.hold != nil {
			d.release(e) // its min_interval may have changed
		} else if e.latest.Time.IsZero() && !e.raw.at.IsZero() {
			d.take(e, e.raw, time.Now())
		}
	}
	d.tellStates()
}

// listed returns the entry that users know by a path, or nil.
func (d *device) listed(path string) *entry {
	if e := d.entries[path]; e != nil && !e.excluded {
		return e
	}
	return nil
}

// find returns the entry for reported data, and counts data that has none.
func (d *device) find(path string, samples int) *entry {
	e := d.entries[path]
	if e == nil {
		d.bridge.options.Drops.Add(drop.UnknownPoint, samples)
	}
	return e
}

func (d *device) describeSoon() {
	if !d.changed {
		return
	}
	// Wait longer before resending a large description: a second for each 1,000 points.
	wait := max(describeEvery, time.Duration(d.included)*time.Millisecond) - time.Since(d.describedAt)
	if wait <= 0 {
		d.describeNow()
		return
	}
	d.describeAfter(wait)
}

func (d *device) describeAfter(wait time.Duration) {
	if d.describeTimer != nil {
		return
	}
	d.describeTimer = time.AfterFunc(wait, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.describeNow()
	})
}

func (d *device) describeNow() {
	if d.describeTimer != nil {
		d.describeTimer.Stop()
		d.describeTimer = nil
	}
	if !d.changed || d.retired {
		return
	}
	c := d.config.Load()
	description := &Description{Protocol: c.Protocol, Access: c.Access, Info: d.shownInfo()}
	d.describedPoints = make([]*point.Point, 0, d.included)
	hasHidingRules := hidesValues(c)
	for _, e := range d.order {
		if e.described = !e.excluded; e.described {
			d.describedPoints = append(d.describedPoints, e.shown)
		}
		if hasHidingRules && e.hidden() && hasState(&e.declared) {
			description.Hidden = append(description.Hidden, e.declared.Path)
		}
	}
	d.description, d.describedAt, d.changed = description, time.Now(), false
	whole := d.lastDescription()
	for _, view := range d.bridge.views {
		view.Describe(d.name, whole)
	}
}

func (d *device) lastDescription() Description {
	whole := *d.description
	whole.Points = make([]point.Point, len(d.describedPoints))
	for i, p := range d.describedPoints {
		whole.Points[i] = *p
	}
	return whole
}
