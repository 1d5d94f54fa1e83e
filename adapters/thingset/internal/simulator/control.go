package simulator

import "slices"

// The methods in this file let a test change a running device without a request,
// as new firmware or a restart would. Their paths must exist.

// Remove takes objects away.
func (d *state) Remove(paths ...string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, o := range d.root.findAll(paths...) {
		o.parent.children = slices.DeleteFunc(o.parent.children, func(other *object) bool { return other == o })
	}
}

// AddCounter puts a reading that rises with each read first in a group. That
// changes the ids of the objects after it.
func (d *state) AddCounter(group, name string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	parent := d.root.find(group)
	parent.children = slices.Insert(parent.children, 0, reading(name, 0, d.nextCount))
	d.numberObjects(d.firstID)
}

// Renumber gives all objects consecutive ids again.
func (d *state) Renumber() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.numberObjects(d.firstID)
}

// ReplaceText gives a text item another name and content.
func (d *state) ReplaceText(path, name, text string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	item := d.root.find(path)
	item.name, item.text = name, text
}

// SetPublished replaces the members of the publication channel.
func (s *Legacy) SetPublished(paths ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.published = s.root.findAll(paths...)
}

// StopReports switches the publication channel off, and reports whether it was on.
func (s *Legacy) StopReports() (wasOn bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wasOn, s.publishing = s.publishing, false
	return wasOn
}

// StopReports switches mLive off.
func (s *Modern) StopReports() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.root.find("_Reporting/mLive/sEnable").number = 0
}

// SetMembers replaces the members of mLive.
func (s *Modern) SetMembers(paths ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.root.child("mLive").names = paths
}

// WithMetadata gives the device the _Metadata overlay, before it runs.
func (s *Modern) WithMetadata() *Modern {
	s.hasMetadata = true
	return s
}

// ResetMembers gives mLive the members that it has after a start.
func (s *Modern) ResetMembers() { s.SetMembers(s.firstMembers...) }

// AddNode puts a battery manager behind a gateway.
func (s *Modern) AddNode(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nodes[id] = NewBatteryManager(id)
	s.nodes[id].counters = s.counters
}

// RemoveNode takes a node away from a gateway.
func (s *Modern) RemoveNode(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.nodes, id)
}

// IDOf returns an object's id.
func (d *state) IDOf(path string) uint16 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.root.find(path).id
}

// Number returns what a numeric item holds.
func (d *state) Number(path string) float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.number(path)
}

// SetNumber changes what a numeric item holds.
func (d *state) SetNumber(path string, number float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root.find(path).number = number
}
