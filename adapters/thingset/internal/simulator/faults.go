package simulator

import (
	"slices"
	"strings"

	"edgebridge/internal/sim"
)

// The methods in this file give a running device the habits of real ones when
// something goes wrong. Their paths must exist.

// Mishap is what happens to one request.
type Mishap int

const (
	// Lost is a request that never arrives.
	Lost Mishap = iota + 1
	// Refused is one that meets a busy device or an internal error.
	Refused
)

// faults is the part of a device's state that this file sets.
type faults struct {
	requests, mishapAt int
	mishap             Mishap
	// responseBytes is the size of the response buffer, or 0 for no limit.
	responseBytes int
	// lateLineEnds puts a report without its line end before each response.
	lateLineEnds bool
	// cannotSave makes a v0.2 device apply a write, and then report an error.
	cannotSave bool
}

// Disturb lets a mishap befall the nth request from now, counted from 1.
func (d *state) Disturb(nth int, mishap Mishap) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.mishapAt, d.mishap = d.requests+nth, mishap
}

// Requests returns how many requests have come.
func (d *state) Requests() int { return d.count(&d.requests)() }

// disturbed counts a request, and returns what it gets in place of its answer, if anything.
func (d *state) disturbed(refusal string) (answer string, disturbed bool) {
	if d.requests++; d.mishap == Lost {
		refusal = ""
	}
	return refusal, d.requests == d.mishapAt
}

// Break makes an item impossible to encode, alone or in its group, or mends it.
func (d *state) Break(path string, broken bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root.find(path).broken = broken
}

// unreadable reports whether a read of the object meets a broken one.
func (o *object) unreadable() bool {
	return o.broken || o.kind == kindGroup && slices.ContainsFunc(o.children, func(child *object) bool { return child.broken })
}

// batteryHabits are those of a battery manager whose points start with the prefix.
func (d *state) batteryHabits(prefix string) sim.Habits {
	return sim.Habits{
		RefuseButApply: func() (path, input string) {
			return prefix + "Conf/sOcvPoints_V", "[" + strings.Repeat("3.25,", arrayCapacity) + "3]"
		},
		BreakObject: func() string {
			d.Break("Meas/rICTemp_degC", true)
			return prefix + "Meas/rICTemp_degC"
		},
	}
}

// controllerHabits are made up: the v0.2 library was not seen to do either.
func (d *state) controllerHabits() sim.Habits {
	return sim.Habits{
		RefuseButApply: func() (path, input string) {
			d.mu.Lock()
			defer d.mu.Unlock()
			d.cannotSave = true
			return "conf/BatNom_Ah", "90"
		},
		BreakObject: func() string {
			d.Break("output/Bat_degC", true)
			return "output/Bat_degC"
		},
	}
}

// SetArray replaces the elements of an array.
func (d *state) SetArray(path string, numbers []float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root.find(path).numbers = numbers
}

// LimitResponses sets the size of the response buffer.
func (s *Modern) LimitResponses(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.responseBytes = bytes
}

func (f *faults) overflows(response string) bool {
	return f.responseBytes > 0 && len(response) > f.responseBytes
}

// cutListing ends a group's listing inside an array that does not fit, and closes
// it as if all were there. It returns "" if the buffer ends elsewhere.
func (f *faults) cutListing(listing string) string {
	const end = "]}"
	fits := listing[:f.responseBytes-len(end)]
	array, comma := strings.LastIndex(fits, ":["), strings.LastIndexByte(fits, ',')
	if array < 0 || comma < array || strings.ContainsAny(fits[array:], `]"`) {
		return ""
	}
	return fits[:comma] + end
}

// DelayLineEnds makes each response overtake the line end of a report, as it can
// where two threads print.
func (d *state) DelayLineEnds() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.lateLineEnds = true
}

// withLateLineEnds gives a handler of text mode the habit of [state.DelayLineEnds].
func (d *state) withLateLineEnds(h handler) handler {
	answer := h.answer
	h.answer = func(request string) string {
		printed := answer(request)
		at := strings.LastIndexByte(strings.TrimRight(printed, "\r\n"), '\n') + 1 // behind any echo
		if !d.lateLineEnds || !strings.HasPrefix(printed[at:], ":") {
			return printed
		}
		report, _ := h.report()
		return printed[:at] + strings.TrimRight(report, "\r\n") + printed[at:] + "\n"
	}
	return h
}
