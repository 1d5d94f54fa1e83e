package mirror

import (
	"slices"
	"sync"

	"edgebridge/bridge"
	"edgebridge/internal/delivery/retained"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/point"
)

// This file takes back what rules hide, if it was published before they did.

// untracked follows the devices for which the data folder does not tell what the broker
// retains: it was lost, or is that of a release that left hidden values in meta.
type untracked struct {
	// tracked lists the devices whose meta the broker has had from this folder.
	tracked *retained.List
	// trackedAtStart is sorted, and never changes.
	trackedAtStart []string

	mu      sync.Mutex
	devices map[string]*untrackedDevice
}

type untrackedDevice struct {
	unreachable, metaReplaced bool
	// cleared are the hidden paths whose states this run has cleared.
	cleared map[string]bool
}

// with runs work on a device, if it is untracked.
func (u *untracked) with(device string, work func(*untrackedDevice)) {
	if _, found := slices.BinarySearch(u.trackedAtStart, device); found {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.devices[device] == nil {
		u.devices[device] = &untrackedDevice{cleared: map[string]bool{}}
	}
	work(u.devices[device])
}

// described returns the hidden paths that may have a retained state of which no list knows.
func (u *untracked) described(device string, description bridge.Description) (unlisted []string) {
	u.with(device, func(d *untrackedDevice) {
		d.metaReplaced = true
		for _, path := range description.Hidden {
			if !d.cleared[path] {
				d.cleared[path], unlisted = true, append(unlisted, path)
			}
		}
	})
	return unlisted
}

func (u *untracked) remove(device string) {
	u.tracked.Forget(device, u.tracked.Remove(device)...)
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.devices, device)
}

// withdrawUntrackedMeta waits until the device has failed to answer, because one that
// answers replaces its descriptions without vanishing from Home Assistant.
func (m *Mirror) withdrawUntrackedMeta(device string, failed bool) {
	m.untracked.with(device, func(d *untrackedDevice) {
		d.unreachable = d.unreachable || failed
		if d.unreachable && !d.metaReplaced && m.Bridge.HasHidingRules(device) {
			d.metaReplaced = true
			m.withdrawMeta(device)
		}
	})
}

func (m *Mirror) withdrawMeta(device string) {
	m.Uplink.Retain(m.Tree.Meta(device), nil)
	if m.Withdrawn != nil {
		m.Withdrawn(device)
	}
}

// WithdrawHidden takes back what new rules hide from the spool, and from the broker
// for devices that have not described themselves since. It returns those devices,
// which other views should replay in case they have just come online.
func (m *Mirror) WithdrawHidden(configured []string) (withdrawn []string) {
	m.Uplink.Withhold(func(topic string) bool {
		device, branch, path, _ := m.Tree.Split(topic)
		builtIn := branch == "events" && slices.Contains([]string{point.EventLink, point.EventLog, point.EventProgress}, path)
		return !builtIn && m.Bridge.Hides(device, path)
	})
	for _, device := range configured {
		m.withdrawUntrackedMeta(device, false)
		gone := m.states.Withdraw(device, func(path string) bool { return !isOwnTopic(path) && m.Bridge.Hides(device, path) })
		if len(gone) > 0 {
			m.clearStates(device, gone)
			m.withdrawMeta(device)
			m.Bridge.ReplayDevice(device, resyncView{m, uplink.Resync{Descriptions: true}})
			withdrawn = append(withdrawn, device)
		}
	}
	return withdrawn
}
