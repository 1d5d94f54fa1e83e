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
	entries map[string]*entry
	order   []*entry
	// excluded are declared points that the configuration leaves out.
	excluded map[string]bool
	info     map[string]string

	description   *Description // as last told to the views
	describedAt   time.Time
	changed       bool
	describeTimer *time.Timer
}

func (d *device) SetInfo(info map[string]string) {
	clean := make(map[string]string, len(info))
	for key, value := range info {
		clean[key] = d.mask(value)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !maps.Equal(clean, d.info) {
		d.info, d.changed = clean, true
		// Identity alone is no description: it would say that the points are gone.
		if d.description != nil {
			d.describeSoon()
		}
	}
}

func (d *device) SetPoints(points []point.Point) {
	d.mu.Lock()
	defer d.mu.Unlock()
	wanted := make(map[string]bool, len(points))
	for _, p := range points {
		wanted[p.Path] = true
	}
	d.removeIf(func(e *entry) bool { return !wanted[e.declared.Path] })
	d.excluded = nil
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
		delete(d.excluded, path)
	}
	d.removeIf(func(e *entry) bool { return gone[e] })
	d.describeSoon()
}

func (d *device) removeIf(gone func(*entry) bool) {
	// Views clear what a description no longer lists, so it must have been listed.
	if slices.ContainsFunc(d.order, func(e *entry) bool { return !e.described && gone(e) }) {
		d.describeNow()
	}
	d.order = slices.DeleteFunc(d.order, func(e *entry) bool {
		if !gone(e) {
			return false
		}
		e.cancelHold()
		delete(d.entries, e.declared.Path)
		d.changed = true
		return true
	})
}

func (d *device) add(points []point.Point) {
	for _, p := range points {
		switch e := d.entries[p.Path]; {
		case e != nil:
			if !reflect.DeepEqual(e.declared, p) {
				e.redeclare(p, &d.config)
				d.changed = true
			}
		case len(d.entries)+len(d.excluded) >= maxPoints && !d.excluded[p.Path]:
			d.bridge.options.Drops.Add(drop.PointLimit, 1)
			d.log.Warn("the device has more points than the limit; the rest are left out", "limit", maxPoints)
		case !included(&d.config, p):
			if d.excluded == nil {
				d.excluded = map[string]bool{}
			}
			d.excluded[p.Path] = true
		default:
			e = &entry{}
			e.redeclare(p, &d.config)
			d.entries[p.Path], d.order, d.changed = e, append(d.order, e), true
		}
	}
}

// find returns the entry for reported data, and counts data that has none.
func (d *device) find(path string, samples int) *entry {
	e := d.entries[path]
	if e == nil && !d.excluded[path] {
		d.bridge.options.Drops.Add(drop.UnknownPoint, samples)
	}
	return e
}

func (d *device) describeSoon() {
	if !d.changed || d.describeTimer != nil {
		return
	}
	// A long description earns a longer pause: a second for each 1,000 points.
	wait := max(describeEvery, time.Duration(len(d.order))*time.Millisecond) - time.Since(d.describedAt)
	if wait <= 0 {
		d.describeNow()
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
	description := &Description{Protocol: d.config.Protocol, Access: d.config.Access, Info: d.info, Points: make([]point.Point, len(d.order))}
	if description.Info == nil {
		description.Info = map[string]string{}
	}
	for i, e := range d.order {
		description.Points[i], e.described = e.shown, true
	}
	d.description, d.describedAt, d.changed = description, time.Now(), false
	for _, view := range d.bridge.views {
		view.Describe(d.name, *description)
	}
}
