package bridge

import (
	"slices"

	"edgebridge/internal/base/drop"
	"edgebridge/point"
)

// maxHeldItems bounds the points, readings and events that wait for a device's
// serial number. A device that sends more without one is refused.
const maxHeldItems = 5 * maxPoints

// heldReports are calls of [point.Reporter] that wait for the identity check, in order.
type heldReports struct {
	calls []func()
	items int
	// data counts the readings and events among the items.
	data int
}

func (h *heldReports) release() {
	for _, call := range h.calls {
		call()
	}
	*h = heldReports{}
}

// hold keeps a report of so many points and so much data until the device is confirmed.
func (s *session) hold(points, data int, report func()) {
	c := &s.check
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.unconfirmed.Load() {
		report()
		return
	}
	c.held.data += data
	if c.held.items += max(points+data, 1); c.held.items > maxHeldItems && !c.refused.Load() {
		s.refuse("")
	}
	if !c.refused.Load() {
		c.held.calls = append(c.held.calls, report)
	}
}

// dropHeld counts what a device that was never confirmed has reported.
func (s *session) dropHeld() {
	s.check.mu.Lock()
	defer s.check.mu.Unlock()
	s.bridge.options.Drops.Add(drop.WrongDevice, s.check.held.data)
	s.check.held = heldReports{}
}

func (s *session) SetPoints(points []point.Point) {
	points = slices.Clone(points)
	s.hold(len(points), 0, func() { s.device.SetPoints(points) })
}

func (s *session) AddPoints(points ...point.Point) {
	points = slices.Clone(points)
	s.hold(len(points), 0, func() { s.device.AddPoints(points...) })
}

func (s *session) RemovePoints(paths ...string) {
	paths = slices.Clone(paths)
	s.hold(len(paths), 0, func() { s.device.RemovePoints(paths...) })
}

func (s *session) Update(samples ...point.Sample) {
	if !s.check.unconfirmed.Load() {
		s.device.Update(samples...)
		return
	}
	kept := slices.Clone(samples)
	s.hold(0, len(kept), func() { s.device.Update(kept...) })
}

func (s *session) Stream(batch point.Batch) {
	if !s.check.unconfirmed.Load() {
		s.device.Stream(batch)
		return
	}
	kept := batch
	kept.Offsets, kept.Values = slices.Clone(batch.Offsets), slices.Clone(batch.Values)
	s.hold(0, len(kept.Values), func() { s.device.Stream(kept) })
}

func (s *session) Event(event point.Event) {
	event.Fields = slices.Clone(event.Fields)
	s.hold(0, 1, func() { s.device.Event(event) })
}
