package homeassistant

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"edgebridge/point"
)

const (
	// mostElements is the length of the longest array whose numbers get a sensor each.
	mostElements = 32
	// mostExtraOptions bounds the states that a select offers although the device did not list them.
	mostExtraOptions = 16
)

// Held is what a device has been seen to hold beyond its description: numbers and
// states outside a control's limits, which Home Assistant would discard, and the
// lengths of arrays. It only grows, so that a wavering value does not cause
// announcement after announcement. The zero value is ready to use.
type Held struct {
	byPath map[string]*extent
}

// extent is all that one point's entities must be able to show.
type extent struct {
	as point.Type
	// limits are the described range, and announced that with what was held.
	limits, announced span
	options, extra    []string
	elements          int
}

type span struct{ low, high float64 }

// Follow says which points the device has now. keys are those of the components that
// were announced before, so that an array keeps its sensors until it has been read.
// It reports whether any reading could outgrow the announcement.
func (h *Held) Follow(points []point.Point, keys []string) bool {
	before := h.byPath
	h.byPath = map[string]*extent{}
	for i := range points {
		p := &points[i]
		if p.Secret || p.Kind != point.KindState || !canOutgrow(p) {
			continue
		}
		e := &extent{as: p.Type, limits: rangeOf(p), announced: rangeOf(p), options: p.Options}
		if old := before[p.Path]; old != nil && old.as == e.as && old.limits == e.limits && slices.Equal(old.options, e.options) {
			e = old
		}
		for e.as == point.TypeJSON && e.elements < mostElements && slices.Contains(keys, "sensor-"+elementID(p.Path, e.elements)) {
			e.elements++
		}
		h.byPath[p.Path] = e
	}
	return len(h.byPath) > 0
}

func canOutgrow(p *point.Point) bool {
	return p.Type == point.TypeJSON && !p.NoNumbers || isSettable(p) && (p.Type.Numeric() || p.Type == point.TypeEnum)
}

// Take notes readings, and returns the paths of those that need a new announcement.
func (h *Held) Take(readings []point.Sample) (outgrown []string) {
	for i := range readings {
		if e := h.byPath[readings[i].Path]; e != nil && !readings[i].Bad && e.grow(readings[i].Value) {
			outgrown = append(outgrown, readings[i].Path)
		}
	}
	return outgrown
}

func (e *extent) grow(value point.Value) bool {
	switch e.as {
	case point.TypeJSON:
		length := countNumbers(value.String(), e.elements)
		grown := length > e.elements
		e.elements = max(e.elements, length)
		return grown
	case point.TypeEnum:
		state := value.String()
		if state == "" || slices.Contains(e.options, state) || slices.Contains(e.extra, state) {
			return false
		}
		e.extra = append(e.extra[max(len(e.extra)+1-mostExtraOptions, 0):], state)
		return true
	default:
		return e.widen(value)
	}
}

// widen moves a bound to the value, and later ones twice as far from the limit, so
// that a value that keeps drifting causes few announcements.
func (e *extent) widen(value point.Value) bool {
	var buffer [32]byte
	number, err := strconv.ParseFloat(string(value.AppendJSON(buffer[:0])), 64) // as Home Assistant reads a float32
	move := func(bound *float64, limit float64) {
		if further := point.Float(2*number - limit); *bound != limit && !further.IsNull() {
			number, _ = further.Float()
		}
		*bound = number
	}
	switch {
	case err == nil && number < e.announced.low:
		move(&e.announced.low, e.limits.low)
	case err == nil && number > e.announced.high:
		move(&e.announced.high, e.limits.high)
	default:
		return false
	}
	return true
}

// countNumbers returns the length of a short array of numbers, some of which may be
// null, or 0. It spares the parsing of one that cannot be longer than known.
func countNumbers(compact string, known int) int {
	if !strings.HasPrefix(compact, "[") {
		return 0
	}
	var numbers []*float64
	if length := strings.Count(compact, ",") + 1; length <= known || length > mostElements || json.Unmarshal([]byte(compact), &numbers) != nil {
		return 0
	}
	if !slices.ContainsFunc(numbers, func(number *float64) bool { return number != nil }) {
		return 0
	}
	return len(numbers)
}

// of returns a point's extent, which is the described one if nothing is known.
func (h *Held) of(p *point.Point) extent {
	if e := h.byPath[p.Path]; e != nil {
		return *e
	}
	return extent{limits: rangeOf(p), announced: rangeOf(p), options: p.Options}
}
