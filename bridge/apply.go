package bridge

import (
	"reflect"
	"sync"

	"edgebridge/config"
)

// wantedDevice is a device of the latest configuration, after its checks.
type wantedDevice struct {
	config   config.Device
	mistakes config.Mistakes
}

// Apply makes the running devices match the list. Points, Include, Exclude,
// Access, Poll and Publish change in place, and bind when Apply returns. Any
// other change restarts the device. If it is running a call, that happens after
// Apply has returned, when the call ends; until then it takes no set or call.
//
// A list that did not come from [config.Load] fails closed: see
// [config.Device.Checked]. A device with mistakes stays offline and gives them
// as its reason; one that repeats a name is left out.
func (b *Bridge) Apply(configured []config.Device) {
	b.applying.Lock()
	defer b.applying.Unlock()
	b.wanted, b.closed = nil, false
	names := map[string]bool{}
	for _, given := range configured {
		if names[given.Name] {
			b.options.Logger.Error("a second device of one name is left out", "device", given.Name)
			continue
		}
		checked, mistakes := given.Checked()
		if given.Access != "" && given.Access != checked.Access {
			b.options.Logger.Error("the access level is unknown, so the device is read-only", "device", given.Name, "access", given.Access)
		}
		names[given.Name], b.wanted = true, append(b.wanted, wantedDevice{checked, mistakes})
	}
	b.reconcile()
}

// reconcileLater is for a device whose call has ended, and which cannot stop itself.
func (b *Bridge) reconcileLater() {
	b.reconciling.Go(func() {
		b.applying.Lock()
		defer b.applying.Unlock()
		if !b.closed {
			b.reconcile()
		}
	})
}

// reconcile moves the running devices as near to the wanted ones as calls allow.
func (b *Bridge) reconcile() {
	old, next := b.devices.Load(), &deviceSet{byName: map[string]*device{}}
	wanted := make(map[string]*wantedDevice, len(b.wanted))
	for i := range b.wanted {
		wanted[b.wanted[i].config.Name] = &b.wanted[i]
	}
	var leaving, lingering, fresh []*device
	linksInUse := map[string]bool{}
	for _, d := range old.inOrder {
		switch w := wanted[d.name]; {
		case w != nil && d.adopt(w):
			next.byName[d.name] = d
		case d.prepareToLeave(w == nil):
			leaving = append(leaving, d)
		default:
			next.byName[d.name], linksInUse[d.config.Load().Link] = d, true
			if w == nil {
				lingering = append(lingering, d)
			}
		}
	}
	for _, w := range b.wanted {
		d := next.byName[w.config.Name]
		if d == nil && w.config.Link != "" && linksInUse[w.config.Link] && !sharesLine(&w.config) {
			continue
		} else if d == nil {
			d = newDevice(b, w.config, w.mistakes, old.byName[w.config.Name])
			fresh, next.byName[d.name] = append(fresh, d), d
		}
		next.inOrder = append(next.inOrder, d)
	}
	next.inOrder = append(next.inOrder, lingering...)
	// Old devices stop first, because a new one may want the same port.
	stopAll(leaving)
	b.devices.Store(next)
	for _, d := range leaving {
		d.retire(next.byName[d.name] == nil)
	}
	for _, d := range fresh {
		d.start()
	}
}

// Close stops every device. Their last state can still be read and replayed.
func (b *Bridge) Close() {
	b.applying.Lock()
	b.closed = true
	stopAll(b.devices.Load().inOrder)
	b.applying.Unlock()
	b.reconciling.Wait()
}

func stopAll(devices []*device) {
	var stopping sync.WaitGroup
	for _, d := range devices {
		stopping.Go(d.stop)
	}
	stopping.Wait()
}

// adopt takes over what can change in place, and reports whether that was all.
// It also comes before a restart, so that what new rules hide is withdrawn even
// if the device never comes back.
func (d *device) adopt(w *wantedDevice) bool {
	old := d.config.Load()
	if len(w.mistakes)+len(d.mistakes) > 0 {
		return reflect.DeepEqual(*old, w.config)
	}
	next := *old
	next.Points, next.Include, next.Exclude = w.config.Points, w.config.Include, w.config.Exclude
	next.Access, next.Poll, next.Publish = w.config.Access, w.config.Poll, w.config.Publish
	if !reflect.DeepEqual(*old, next) {
		d.reconfigure(&next)
	}
	complete := reflect.DeepEqual(next, w.config)
	if complete {
		d.mu.Lock()
		d.leaving = false
		d.mu.Unlock()
	}
	return complete
}

func (d *device) reconfigure(c *config.Device) {
	d.mu.Lock()
	old := d.config.Swap(c)
	d.readjust()
	d.mu.Unlock()
	if !hideAlike(old, c) {
		d.trace.clear()
		d.bridge.recent.forgetValues(d.name)
	}
	d.setWarnings(c.Warnings())
	d.pollChanged.Send()
	d.log.Info("the device's new settings are in force")
}

// prepareToLeave keeps further sets and calls from starting, and reports whether
// the device may be stopped now. One that is removed waits only for admin
// actions, since cutting off a firmware load can leave it unusable.
func (d *device) prepareToLeave(removed bool) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	waits := d.calling != nil && (!removed || d.calling.Admin)
	if waits && !d.leaving {
		d.log.Info("the device is stopped for its new configuration when its call has ended", "path", d.calling.Path)
	}
	d.leaving = true
	return !waits
}

func (d *device) endCall() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.calling = nil; d.leaving {
		d.bridge.reconcileLater()
	}
}
