package mirror

import (
	"slices"
	"sync"

	"edgebridge/bridge"
	"edgebridge/internal/delivery/retained"
	"edgebridge/point"
)

// This file takes back what rules hide, if it was published before they did.

// earlier follows what the broker may retain of each device from before this run.
type earlier struct {
	// tracked lists the devices whose meta the broker has had from this folder. Of the others
	// it tells nothing: it was lost, or is that of a release that left hidden values in meta.
	tracked *retained.List
	// trackedAtStart is sorted, and never changes.
	trackedAtStart []string

	mu      sync.Mutex
	devices map[string]*earlierDevice
}

type earlierDevice struct {
	untracked bool
	// newlyHidden means that a rule hides a point that it used to publish.
	newlyHidden, unreachable, metaReplaced bool
	// cleared are the hidden paths whose states this run has cleared.
	cleared map[string]bool
}

func (e *earlier) with(device string, work func(*earlierDevice)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.devices[device] == nil {
		_, tracked := slices.BinarySearch(e.trackedAtStart, device)
		e.devices[device] = &earlierDevice{untracked: !tracked, cleared: map[string]bool{}}
	}
	work(e.devices[device])
}

// described returns the hidden paths that may have a retained state of which no list knows.
func (e *earlier) described(device string, description bridge.Description) (unlisted []string) {
	e.with(device, func(d *earlierDevice) {
		d.metaReplaced = true
		for _, path := range description.Hidden {
			if d.untracked && !d.cleared[path] {
				d.cleared[path], unlisted = true, append(unlisted, path)
			}
		}
	})
	return unlisted
}

func (e *earlier) remove(device string) {
	e.tracked.Forget(device, e.tracked.Remove(device)...)
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.devices, device)
}

// reviewMeta takes in news of a device, and clears its old meta if that may hold a
// hidden value. It waits until the device has failed to answer, because one that
// answers replaces its descriptions without vanishing from Home Assistant.
func (m *Mirror) reviewMeta(device string, news func(*earlierDevice)) {
	m.earlier.with(device, func(d *earlierDevice) {
		if news(d); !d.unreachable || d.metaReplaced || !d.newlyHidden && (!d.untracked || !m.Bridge.HasHidingRules(device)) {
			return
		}
		d.metaReplaced = true
		m.Uplink.Retain(m.Tree.Meta(device), nil)
		if m.Withdrawn != nil {
			m.Withdrawn(device)
		}
	})
}

// WithdrawHidden takes back what new rules hide from the spool, and from the broker
// for devices that have not described themselves since.
func (m *Mirror) WithdrawHidden(configured []string) {
	m.Uplink.Withhold(func(topic string) bool {
		device, branch, path, _ := m.Tree.Split(topic)
		if branch == "batch" {
			return m.Bridge.HasHidingRules(device)
		}
		builtIn := branch == "events" && slices.Contains([]string{point.EventLink, point.EventLog, point.EventProgress}, path)
		return !builtIn && m.Bridge.Hides(device, path)
	})
	for _, device := range configured {
		gone := m.states.Withdraw(device, func(path string) bool { return !isOwnTopic(path) && m.Bridge.Hides(device, path) })
		m.clearStates(device, gone)
		m.reviewMeta(device, func(d *earlierDevice) { d.newlyHidden = d.newlyHidden || len(gone) > 0 })
	}
}
