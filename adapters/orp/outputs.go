package orp

import (
	"strconv"
	"time"
	"unicode/utf8"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

// The outputs' values are stored, so that after a restart the asset's G gives what MQTT
// shows. An old value could move hardware, so the stored ones are dropped before any
// output changes, and written again only once the outputs are quiet or the session ends.

// outputsQuietFor keeps outputs that are set often from wearing the disk.
const outputsQuietFor = time.Minute

// outputChanges is what the saver needs to know of the outputs' values.
type outputChanges struct {
	// valuesDue is when the values may be stored again. It is zero if they have been.
	valuesDue time.Time
	// dropStoredValues returns once the disk holds no values. It is called under the hub's lock.
	dropStoredValues func()
}

// storedValue is an output's value, and when it was written.
type storedValue struct {
	Text string    `json:"text"`
	Time time.Time `json:"time"`
}

// keepsValue is false for a sensor's settings, which are stored with the sensor.
func (r *resource) keepsValue() bool {
	return r.output && r.point != "" && r.sensor == nil && r.kind != codec.TypeTrigger
}

// exactText is the wire text with all of a number's digits.
func exactText(value codec.Value) string {
	if value.Type == codec.TypeNumeric {
		return strconv.FormatFloat(value.Number, 'g', -1, 64)
	}
	return value.WireText()
}

// beforeWrite must run before the asset or MQTT can learn of a resource's next value.
func (h *hub) beforeWrite(r *resource, next codec.Value) {
	if r.keepsValue() && (r.committed == nil || r.committed.Text != exactText(next)) {
		h.beforeChange()
	}
}

func (h *hub) beforeChange() {
	if h.valuesDue.IsZero() {
		h.unsaved.Send()
	}
	h.valuesDue = time.Now().Add(outputsQuietFor)
	if h.dropStoredValues != nil {
		h.dropStoredValues()
	}
}

// noteCommitted keeps the time of a value that is written again, so that the document stays the same.
func (h *hub) noteCommitted(r *resource) {
	if !r.keepsValue() {
		return
	}
	h.beforeWrite(r, r.value)
	if text := exactText(r.value); r.committed == nil || r.committed.Text != text {
		r.committed = &storedValue{text, r.at.UTC()}
	}
}

// addValues puts in a document the values that are no secret, and reports whether there are any.
func (h *hub) addValues(d *document) (added bool) {
	for i := range d.Resources {
		r := h.resources[d.Resources[i].Path]
		if value := r.committed; value != nil && utf8.ValidString(value.Text) && h.rules.Shows(r.describe()) {
			d.Resources[i].Value, added = value, true
		}
	}
	return added
}

// restoreValues leaves out a value that the rules would now refuse in a set.
func (h *hub) restoreValues(d document) (stored, restored int) {
	for _, entry := range d.Resources {
		if entry.Value == nil {
			continue
		}
		stored++
		r := h.resources[entry.Path]
		value, refused := codec.ParseValue(r.kind, []byte(entry.Value.Text))
		if refused != nil || !r.keepsValue() || h.checkMemory(r, value) != nil ||
			!h.rules.Shows(r.describe()) || h.rules.CheckWrite(r.describe(), pointValue(value)) != nil {
			continue
		}
		h.hold(r, value, entry.Value.Time)
		r.committed, r.restored = entry.Value, true
		restored++
	}
	return stored, restored
}

// reportOutputs gives null for an output without a value, whose retained state may still hold one.
func (h *hub) reportOutputs() {
	var samples []point.Sample
	for _, r := range h.resources {
		if r.keepsValue() {
			samples = append(samples, point.Sample{Path: r.point, Value: pointValue(r.value), Time: r.at})
		}
	}
	h.reporter.Update(samples...)
}
