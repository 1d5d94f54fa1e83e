package homeassistant

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"edgebridge/bridge"
	"edgebridge/point"
	discovery "edgebridge/topics/homeassistant"
)

// This file announces a device again when it holds what its entities cannot show,
// and then repeats the states that Home Assistant has discarded.

// reviewAfter gathers the readings of one poll into one announcement.
const reviewAfter = 500 * time.Millisecond

// holding follows one device's readings.
type holding struct {
	// mu guards held. It is apart from the announcer's lock, so that composing a large
	// announcement holds up no other device.
	mu   sync.Mutex
	held discovery.Held

	// The announcer's lock guards the rest. outgrown are the paths that await an
	// announcement, and discarded those that have had one.
	outgrown, discarded []string
	review, repeat      *time.Timer
}

func (h *holding) follow(points []point.Point, keys []string) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held.Follow(points, keys)
}

func (h *holding) take(readings []point.Sample) []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.held.Take(readings)
}

func (h *holding) announcement(gateway discovery.Gateway, device string, description bridge.Description) discovery.Announcement {
	h.mu.Lock()
	defer h.mu.Unlock()
	return gateway.AnnounceHeld(device, description, &h.held)
}

// holdingOf returns nil for a device whose readings cannot outgrow its announcement.
func (a *Announcer) holdingOf(device string) *holding {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.holdings[device]
}

// follow takes in a description, and returns what to announce with it.
func (a *Announcer) follow(device string, description bridge.Description) *holding {
	h := cmp.Or(a.holdingOf(device), &holding{})
	mayOutgrow := h.follow(description.Points, a.components.Names(device))
	a.mu.Lock()
	defer a.mu.Unlock()
	if mayOutgrow && !a.closed {
		a.holdings[device] = h
		// New limits may leave out a value that stays as it is, and so is not told again.
		a.reviewSoon(device, h)
	} else {
		a.dropHolding(device)
	}
	return h
}

// dropHolding needs the lock.
func (a *Announcer) dropHolding(device string) {
	if h := a.holdings[device]; h != nil {
		stop(&h.review)
		stop(&h.repeat)
		delete(a.holdings, device)
	}
}

func stop(timer **time.Timer) {
	if *timer != nil {
		(*timer).Stop()
		*timer = nil
	}
}

// States implements [bridge.View].
func (a *Announcer) States(device string, readings []point.Sample) {
	h := a.holdingOf(device)
	if h == nil {
		return
	}
	if outgrown := h.take(readings); len(outgrown) > 0 {
		a.withHolding(device, func(h *holding) {
			h.outgrown = union(h.outgrown, outgrown)
			a.reviewSoon(device, h)
		})
	}
}

func (a *Announcer) withHolding(device string, work func(*holding)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if h := a.holdings[device]; h != nil {
		work(h)
	}
}

func union(paths, more []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(append(paths, more...))))
}

// reviewSoon asks the bridge for the description again, which spares keeping a copy. It needs the lock.
func (a *Announcer) reviewSoon(device string, h *holding) {
	if h.review != nil {
		return
	}
	h.review = time.AfterFunc(reviewAfter, func() {
		a.withHolding(device, func(h *holding) { h.review = nil })
		a.Bridge.ReplayDevice(device, &reviewer{announcer: a})
	})
}

// reviewer takes a replay of one device, and announces the device if its readings call for that.
type reviewer struct {
	bridge.NopView
	announcer   *Announcer
	description *bridge.Description
}

func (r *reviewer) Describe(_ string, description bridge.Description) { r.description = &description }

func (r *reviewer) States(device string, readings []point.Sample) {
	a := r.announcer
	h := a.holdingOf(device)
	if h == nil || r.description == nil {
		return
	}
	outgrown := h.take(readings)
	a.withHolding(device, func(h *holding) {
		outgrown = union(outgrown, h.outgrown)
		h.outgrown, h.discarded = nil, union(h.discarded, outgrown)
	})
	if len(outgrown) > 0 {
		a.announceDevice(device, *r.description, h)
	}
}

// repeatStatesLater is called when the broker has a device's announcement.
func (a *Announcer) repeatStatesLater(device string) {
	a.withHolding(device, func(h *holding) {
		if len(h.discarded) == 0 {
			return
		}
		stop(&h.repeat)
		h.repeat = time.AfterFunc(digestTime, func() {
			states := statesOnly{to: a.PublishStates}
			a.withHolding(device, func(h *holding) { states.paths, h.discarded = h.discarded, nil })
			a.Bridge.ReplayDevice(device, states)
		})
	})
}

// statesOnly passes on the readings of some paths, which are sorted, from a replay.
type statesOnly struct {
	bridge.NopView
	to    func(device string, readings []point.Sample)
	paths []string
}

func (s statesOnly) States(device string, readings []point.Sample) {
	s.to(device, slices.DeleteFunc(readings, func(reading point.Sample) bool {
		_, wanted := slices.BinarySearch(s.paths, reading.Path)
		return !wanted
	}))
}
