package uplink

import (
	"slices"
	"sort"
	"sync"
	"time"

	"edgebridge/point"
)

// latest holds the states of the batch layout: one value for each point, sent at
// most once an interval. The publisher takes them when the line has room, so a
// slow or lost line costs no memory and has only current values to catch up on.
type latest struct {
	interval time.Duration

	mu      sync.Mutex
	devices map[string]map[string]*slot
	// urgent ones do not wait for the interval. due ones may go now, and resting
	// ones went within the interval, and are in the order of lookAt.
	urgent, due, resting slotQueue
	changed              int
}

type slot struct {
	device  string
	reading point.Sample
	// cleared, if set, makes it a clearing, and is called when the broker has that.
	cleared   func()
	restUntil time.Time
	// lookAt is its place among the resting ones. Unlike restUntil, it stays when the state is hurried.
	lookAt time.Time
	// listed means that it is due or resting, and hurried that it is urgent.
	changed, listed, hurried bool
}

type slotQueue []*slot

func (q *slotQueue) pop() (first *slot) {
	first, (*q)[0], *q = (*q)[0], nil, (*q)[1:]
	return first
}

func (l *latest) slotsOf(device string) map[string]*slot {
	slots := l.devices[device]
	if slots == nil {
		slots = map[string]*slot{}
		l.devices[device] = slots
	}
	return slots
}

// put takes in readings, and reports whether the publisher has to know.
func (l *latest) put(device string, readings []point.Sample) (news bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slots, due := l.slotsOf(device), len(l.due)
	news = l.changed == 0
	for i := range readings {
		s := slots[readings[i].Path]
		if s == nil {
			s = &slot{device: device}
			slots[readings[i].Path] = s
		}
		s.reading, s.cleared = readings[i], nil
		l.change(s)
	}
	return news || due == 0 && len(l.due) > 0
}

func (l *latest) change(s *slot) {
	if !s.changed {
		s.changed, l.changed = true, l.changed+1
	}
	if !s.listed {
		s.listed, l.due = true, append(l.due, s)
	}
}

func (l *latest) settle(s *slot) {
	if s.changed {
		s.changed, l.changed = false, l.changed-1
	}
}

func (l *latest) makeUrgent(s *slot) {
	if s != nil && s.changed && !s.hurried {
		s.hurried, l.urgent = true, append(l.urgent, s)
	}
}

// hurry lets a point's state, or all of a device's, go without waiting for the interval.
func (l *latest) hurry(device, path string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if path != "" {
		l.makeUrgent(l.devices[device][path])
		return
	}
	for _, s := range l.devices[device] {
		l.makeUrgent(s)
	}
}

// clear replaces a point's state with the message that deletes it.
func (l *latest) clear(device, path string, done func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(l.devices[device][path])
	l.insert(&slot{device: device, reading: point.Sample{Path: path}, cleared: done})
}

func (l *latest) insert(s *slot) {
	l.slotsOf(s.device)[s.reading.Path] = s
	l.change(s)
	l.makeUrgent(s)
}

func (l *latest) remove(s *slot) {
	if s == nil {
		return
	}
	l.settle(s)
	if delete(l.devices[s.device], s.reading.Path); len(l.devices[s.device]) == 0 {
		delete(l.devices, s.device)
	}
}

// withhold forgets the states that are hidden.
func (l *latest) withhold(hidden func(device, path string) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for device, slots := range l.devices {
		for path, s := range slots {
			if s.cleared == nil && hidden(device, path) {
				l.remove(s)
			}
		}
	}
}

// putBack makes up for a message of a slot that may not have arrived.
func (l *latest) putBack(s *slot) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if present := l.devices[s.device][s.reading.Path]; present == s {
		l.change(s)
		l.makeUrgent(s)
	} else if present == nil && s.cleared != nil {
		l.insert(s)
	}
}

// current returns a slot's reading, unless that is cleared or withheld.
func (l *latest) current(s *slot) (reading point.Sample, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return s.reading, l.devices[s.device][s.reading.Path] == s && s.cleared == nil
}

func (l *latest) rest(s *slot) {
	s.lookAt = s.restUntil
	at := sort.Search(len(l.resting), func(i int) bool { return l.resting[i].lookAt.After(s.lookAt) })
	l.resting = slices.Insert(l.resting, at, s)
}

// endRests makes every changed state due, and returns how many there are.
func (l *latest) endRests() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.due, l.resting = append(l.due, l.resting...), nil
	for _, s := range l.due {
		s.restUntil = time.Time{}
	}
	return l.changed
}

func (l *latest) idle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.changed == 0
}

// take shows send the urgent states, and then those that are due unless onlyUrgent
// is set, until it returns false for one. It returns when more will be due, or zero.
func (l *latest) take(now time.Time, onlyUrgent bool, send func(*slot) bool) (next time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	sent := func(s *slot) bool {
		if !send(s) {
			return false
		}
		if s.restUntil = now.Add(l.interval); s.cleared != nil {
			l.remove(s)
		}
		l.settle(s)
		return true
	}
	for len(l.urgent) > 0 {
		if s := l.urgent[0]; s.changed && !sent(s) {
			return time.Time{}
		}
		l.urgent.pop().hurried = false
	}
	if onlyUrgent {
		return time.Time{}
	}
	for len(l.resting) > 0 && !now.Before(l.resting[0].lookAt) {
		s := l.resting.pop()
		if s.listed = s.changed; s.listed {
			l.due = append(l.due, s)
		}
	}
	for len(l.due) > 0 {
		s := l.due[0]
		if s.changed && !now.Before(s.restUntil) && !sent(s) {
			return time.Time{}
		}
		if l.due.pop(); now.Before(s.restUntil) {
			l.rest(s)
		} else {
			s.listed = false
		}
	}
	if l.changed > 0 && len(l.resting) > 0 {
		return l.resting[0].lookAt
	}
	return time.Time{}
}
