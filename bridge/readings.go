package bridge

import (
	"math"
	"slices"
	"time"

	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/point"
)

// entry is one point and what is known of its value.
type entry struct {
	adjusted
	described bool

	latest point.Sample // Time is zero until there is a reading
	// published is the last reading that views were given, if there was one in this session.
	published    point.Value
	publishedBad bool
	publishedAt  time.Time
	publications uint64
	hold         *time.Timer // running while min_interval holds a reading back
	batches      uint64
}

func (e *entry) redeclare(p point.Point, c *config.Device) {
	before := e.shown
	e.adjusted = adjust(p, c)
	if e.shown.Secret || e.shown.Kind != before.Kind || e.shown.Type != before.Type {
		e.cancelHold()
		e.latest, e.publishedAt = point.Sample{}, time.Time{}
	}
}

func (e *entry) cancelHold() {
	if e.hold != nil {
		e.hold.Stop()
		e.hold = nil
	}
}

func (e *entry) differs() bool {
	return e.publishedAt.IsZero() || e.latest.Value != e.published || e.latest.Bad != e.publishedBad
}

// isNews is like differs, but a move within the deadband does not count.
func (e *entry) isNews() bool {
	if differs := e.differs(); !differs || e.deadband == 0 || e.publishedAt.IsZero() || e.latest.Bad != e.publishedBad {
		return differs
	}
	now, isNumber := e.latest.Value.Float()
	before, wasNumber := e.published.Float()
	const roundingSlack = 1 - 1e-6
	return !isNumber || !wasNumber || math.Abs(now-before) >= e.deadband*roundingSlack
}

var earliestPlausible = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// plausible returns a device's own time, unless its clock is evidently not set.
// A second's tolerance keeps a clock that is slightly ahead from causing jitter.
func plausible(own, now time.Time) time.Time {
	if own.Before(earliestPlausible) || own.After(now.Add(time.Second)) {
		return now
	}
	return own
}

func (d *device) Update(samples ...point.Sample) {
	d.counters.samples.Add(uint64(len(samples)))
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	for i := range samples {
		sample := &samples[i]
		if e := d.find(sample.Path, 1); e != nil && !e.shown.Secret {
			d.record(e, d.convert(e, sample.Value), sample.Bad, plausible(sample.Time, now), now)
		}
	}
	d.tellStates()
}

func (d *device) convert(e *entry, raw point.Value) point.Value {
	value, ok := e.fromDevice(raw)
	if !ok {
		d.bridge.options.Drops.Add(drop.WrongType, 1)
	}
	if value.Type() == point.TypeString {
		return point.String(d.mask(value.String()))
	}
	return value
}

func (d *device) record(e *entry, value point.Value, bad bool, at, now time.Time) {
	e.latest = point.Sample{Path: e.shown.Path, Value: value, Time: at, Bad: bad || value.IsNull()}
	if e.hold != nil || !d.worthPublishing(e) {
		return
	}
	if e.minInterval > 0 && !e.publishedAt.IsZero() {
		if wait := e.minInterval - now.Sub(e.publishedAt); wait > 0 {
			d.holdBack(e, wait)
			return
		}
	}
	d.publish(e, now)
}

func (d *device) worthPublishing(e *entry) bool { return d.config.Publish == "all" || e.isNews() }

func (d *device) holdBack(e *entry, wait time.Duration) {
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		if e.hold == timer {
			d.release(e)
			d.tellStates()
		}
	})
	e.hold = timer
}

func (d *device) release(e *entry) {
	if e.cancelHold(); d.worthPublishing(e) {
		d.publish(e, time.Now())
	}
}

// flushHeld tells the views all that is waiting on a timer.
func (d *device) flushHeld() {
	if d.description != nil {
		d.describeNow()
	}
	for _, e := range d.order {
		if e.hold != nil {
			d.release(e)
		}
	}
	d.tellStates()
}

// publish adds the entry's latest reading to those that tellStates will send.
func (d *device) publish(e *entry, now time.Time) {
	e.cancelHold()
	e.published, e.publishedBad, e.publishedAt = e.latest.Value, e.latest.Bad, now
	e.publications++
	d.due = append(d.due, e.latest)
}

func (d *device) tellStates() {
	if len(d.due) > 0 && !d.retired {
		for _, view := range d.bridge.views {
			view.States(d.name, d.due)
		}
	}
	d.due = d.due[:0]
}

// forgetPublished makes the first reading of each point in a new session news.
func (d *device) forgetPublished() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, e := range d.order {
		e.publishedAt = time.Time{}
	}
}

func (d *device) Stream(batch point.Batch) {
	count := len(batch.Values)
	if count == 0 && !batch.Gap {
		return
	}
	d.counters.samples.Add(uint64(count))
	if batch.Gap {
		d.counters.streamGaps.Add(1)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	e := d.find(batch.Path, count)
	if e == nil || e.shown.Secret {
		return
	}
	if e.scaled() {
		batch.Values = slices.Clone(batch.Values)
		for i, value := range batch.Values {
			batch.Values[i] = d.convert(e, value)
		}
	}
	var span time.Duration
	if count > 0 {
		span = time.Duration(batch.Offsets[count-1]) * time.Microsecond
	}
	now := time.Now()
	end := plausible(batch.Start.Add(span), now)
	batch.Start = end.Add(-span)
	for _, view := range d.bridge.views {
		view.Stream(d.name, e.batches, batch)
	}
	e.batches++
	if count > 0 && e.shown.Type.Numeric() {
		d.record(e, batch.Values[count-1], false, end, now)
		d.tellStates()
	}
}

// progressEvery thins out progress events; the first and the last always pass.
const progressEvery = 250 * time.Millisecond

func (d *device) Event(event point.Event) {
	event.Fields = slices.Clone(event.Fields)
	for i, field := range event.Fields {
		if field.Value.Type() == point.TypeString {
			event.Fields[i].Value = point.String(d.mask(field.Value.String()))
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now()
	event.Time = plausible(event.Time, now)
	if e := d.entries[event.Path]; e == nil || e.shown.Kind != point.KindEvent {
		switch {
		case event.Path == point.EventLog:
		case event.Path == point.EventProgress:
			done, total := fieldOf(event, "done"), fieldOf(event, "total")
			if done != total && done != point.Int(0) && now.Sub(d.lastProgress) < progressEvery {
				return
			}
			d.lastProgress = now
		case d.find(event.Path, 1) == nil:
			return
		}
	}
	d.tellEvent(event)
}

func fieldOf(event point.Event, name string) point.Value {
	for _, field := range event.Fields {
		if field.Name == name {
			return field.Value
		}
	}
	return point.Null()
}
