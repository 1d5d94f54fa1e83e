package bridge

import (
	"math"
	"slices"
	"strconv"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/point"
)

// entry is one point and what is known of its value.
type entry struct {
	*adjusted
	described bool
	// raw is kept so that new rules can be applied to it.
	raw rawReading

	latest point.Sample // Time is zero until there is a reading
	// published is the last reading that views were given, if there was one in this session.
	published    point.Value
	publishedBad bool
	publishedAt  time.Time
	publications uint64
	hold         *time.Timer // running while min_interval holds a reading back
	batches      uint64
}

// rawReading is a reading as the adapter gave it.
type rawReading struct {
	value point.Value
	at    time.Time
	bad   bool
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
	return movedBy(e.published, e.latest.Value, e.deadband)
}

// movedBy reports whether two values, as they are published, are at least this far apart.
func movedBy(before, now point.Value, least float64) bool {
	from, wasInt := before.Int()
	to, isInt := now.Int()
	if wasInt && isInt {
		return float64(uint64(max(from, to)-min(from, to))) >= least
	}
	a, wasNumber := asPublished(before)
	b, isNumber := asPublished(now)
	return !wasNumber || !isNumber || math.Abs(a-b)+(math.Abs(a)+math.Abs(b)+least)/exactWholes >= least
}

// asPublished returns a float32 as the decimal that it prints as: 230.1, not 230.100006.
func asPublished(v point.Value) (float64, bool) {
	number, ok := v.Float()
	if v.IsFloat32() {
		var buffer [32]byte
		number, _ = strconv.ParseFloat(string(strconv.AppendFloat(buffer[:0], number, 'e', -1, 32)), 64)
	}
	return number, ok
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
		if e := d.find(sample.Path, 1); e != nil {
			d.take(e, rawReading{sample.Value, plausible(sample.Time, now), sample.Bad}, now)
		}
	}
	d.tellStates()
}

func (d *device) take(e *entry, raw rawReading, now time.Time) {
	if e.masked() && raw.value != e.raw.value {
		d.secrets.noteHeld(e.adjusted, raw.value)
		if e.shown.Secret && d.description != nil && d.infoRepeats(raw.value) {
			d.changed = true
			d.describeNow()
		}
	}
	if e.raw = raw; !e.hidden() {
		d.record(e, d.convert(e, raw.value), raw.bad, raw.at, now)
	}
}

// infoRepeats finds a secret in the published identity that no InfoKey announced.
func (d *device) infoRepeats(secret point.Value) bool {
	for _, value := range d.description.Info {
		if secret.Type() == point.TypeString && maskText(value, []string{secret.String()}) != value {
			return true
		}
	}
	return false
}

func (d *device) convert(e *entry, raw point.Value) point.Value {
	value, ok := e.fromDevice(raw)
	if !ok {
		d.bridge.options.Drops.Add(drop.WrongType, 1)
	}
	return maskValue(value, d.secrets.configured)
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

func (d *device) worthPublishing(e *entry) bool {
	return d.config.Load().Publish == "all" || e.isNews()
}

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
	if d.due == nil {
		select {
		case d.due = <-d.bridge.spareLists:
		default:
		}
	}
	d.due = append(d.due, e.latest)
}

func (d *device) tellStates() {
	if d.due == nil {
		return
	}
	if !d.retired {
		for _, view := range d.bridge.views {
			view.States(d.name, d.due)
		}
	}
	select {
	case d.bridge.spareLists <- d.due[:0]:
	default:
	}
	d.due = nil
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
	if e == nil || e.hidden() {
		return
	}
	raw := batch.Values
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
		d.take(e, rawReading{value: raw[count-1], at: end}, now)
		d.tellStates()
	}
}
