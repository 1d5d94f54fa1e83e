package web

import (
	"slices"
	"sync"

	"edgebridge/bridge"
	"edgebridge/point"
)

const (
	recentEvents  = 50
	maxShownBytes = 2000
)

// history is a view that keeps each device's latest events.
type history struct {
	bridge.NopView
	mu     sync.Mutex
	events map[string][]point.Event
}

func (h *history) Event(device string, event point.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	kept := h.events[device]
	h.events[device] = append(kept[max(len(kept)+1-recentEvents, 0):], event)
}

// Describe forgets the events of points that have become secrets or are no longer listed.
func (h *history) Describe(device string, description bridge.Description) {
	shown := map[string]bool{point.EventLink: true, point.EventLog: true, point.EventProgress: true}
	for _, p := range description.Points {
		if p.Kind == point.KindEvent {
			shown[p.Path] = !p.Secret
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.events[device] = slices.DeleteFunc(h.events[device], func(event point.Event) bool { return !shown[event.Path] })
}

func (h *history) Remove(device string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.events, device)
}

// newestFirst returns a device's events.
func (h *history) newestFirst(device string) []point.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	events := slices.Clone(h.events[device])
	slices.Reverse(events)
	return events
}
