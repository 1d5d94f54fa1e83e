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

// control is a message that does not wait behind the spool's backlog: a retained
// one, or a command's result.
type control struct {
	mqtt.Publish
	done func()
	// replaceable means that only the latest of its topic matters.
	replaceable bool
	// state is set for a state of the batch layout, which is in no queue.
	state *slot
}

// controlQueue holds control messages until they are sent.
type controlQueue struct {
	drops *drop.Counter

	mu      sync.Mutex
	waiting []*control
	// latest finds the waiting retained message of a topic, which a newer one replaces.
	latest map[string]*control
	bytes  int
}

func (q *controlQueue) push(message *control) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if older := q.latest[string(message.Topic)]; older != nil && message.replaceable {
		q.bytes += message.Size() - older.Size()
		*older = *message
		return
	}
	if q.latest == nil {
		q.latest = map[string]*control{}
	}
	if message.replaceable {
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

func (q *controlQueue) removeFirst() *control {
	first := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	q.bytes -= first.Size()
	if q.latest[string(first.Topic)] == first {
		delete(q.latest, string(first.Topic))
	}
	return first
}

// popIf takes the first message, if there is one and it is wanted.
func (q *controlQueue) popIf(wanted func(*control) bool) *control {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 || !wanted(q.waiting[0]) {
		return nil
	}
	return q.removeFirst()
}

// withdraw removes the messages of a topic.
func (q *controlQueue) withdraw(topic string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.latest, topic)
	q.waiting = slices.DeleteFunc(q.waiting, func(m *control) bool {
		if string(m.Topic) != topic {
			return false
		}
		q.bytes -= m.Size()
		return true
	})
}

// putBack returns unacknowledged messages to the front, unless newer ones replace them.
func (q *controlQueue) putBack(messages []*control) {
	q.mu.Lock()
	defer q.mu.Unlock()
	var kept []*control
	for _, message := range slices.Backward(messages) {
		if topic := string(message.Topic); message.replaceable && q.latest[topic] != nil {
			continue
		} else if message.replaceable {
			q.latest[topic] = message
		}
		kept, q.bytes = append(kept, message), q.bytes+message.Size()
	}
	slices.Reverse(kept)
	q.waiting = append(kept, q.waiting...)
}

func (q *controlQueue) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}
