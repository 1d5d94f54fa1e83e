package uplink

import (
	"slices"
	"sync"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/delivery/mqtt"
)

const (
	maxControlMessages = 50_000
	maxControlBytes    = 16 << 20
)

// controlQueue holds the messages that do not wait behind the spool's backlog.
type controlQueue struct {
	drops *drop.Counter

	mu      sync.Mutex
	waiting []*mqtt.Publish
	// latest finds the waiting retained message of a topic, which a newer one replaces.
	latest map[string]*mqtt.Publish
	bytes  int
}

func (q *controlQueue) push(message *mqtt.Publish, replace bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if older := q.latest[string(message.Topic)]; older != nil && replace {
		q.bytes += message.Size() - older.Size()
		*older = *message
		return
	}
	if q.latest == nil {
		q.latest = map[string]*mqtt.Publish{}
	}
	if replace {
		q.latest[string(message.Topic)] = message
	} else {
		delete(q.latest, string(message.Topic)) // or a later message would overtake this one
	}
	q.waiting, q.bytes = append(q.waiting, message), q.bytes+message.Size()
	for len(q.waiting) > maxControlMessages || q.bytes > maxControlBytes && len(q.waiting) > 1 {
		q.removeFirst()
		q.drops.Add(drop.MemoryFull, 1)
	}
}

func (q *controlQueue) removeFirst() *mqtt.Publish {
	first := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	q.bytes -= first.Size()
	if q.latest[string(first.Topic)] == first {
		delete(q.latest, string(first.Topic))
	}
	return first
}

func (q *controlQueue) pop() *mqtt.Publish {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil
	}
	return q.removeFirst()
}

// putBack returns unacknowledged messages to the front, unless newer ones replace them.
func (q *controlQueue) putBack(messages []*mqtt.Publish) {
	q.mu.Lock()
	defer q.mu.Unlock()
	messages = slices.DeleteFunc(messages, func(m *mqtt.Publish) bool { return q.latest[string(m.Topic)] != nil })
	for _, message := range messages {
		q.bytes += message.Size()
	}
	q.waiting = append(messages, q.waiting...)
}

func (q *controlQueue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}
