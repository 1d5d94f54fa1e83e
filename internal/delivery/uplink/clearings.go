package uplink

import (
	"maps"
	"sync"

	"edgebridge/internal/delivery/spool"
)

// clearings follows the latest message that clears each retained state, by topic.
type clearings struct {
	mu sync.Mutex
	// queued ones await the broker. Acknowledged ones await the disk, from which a
	// restart could otherwise bring back an old state.
	queued, acknowledged map[string]clearing
	// erasedAt is the latest acknowledged one in each lane.
	erasedAt [spool.Parked + 1]uint64
}

type clearing struct {
	seq  uint64
	done func()
}

// Clear deletes a retained state, after all that the spool holds for its topic, and
// then calls done. Until then, the caller repeats it at each resync of the states.
func (u *Uplink) Clear(topic string, done func()) {
	if device, _, path, _ := u.options.Tree.Split(topic); u.batching {
		u.latest.clear(device, path, func() {
			// After a return to the points layout, a state from that layout's spool would be retained again.
			if !u.spool.HoldsEarlierRun() {
				done()
			}
		})
		u.ready.Send()
		return
	}
	if !u.spool.Accepting() {
		return
	}
	var batch spool.Batch
	batch.Add([]byte(topic), nil, true)
	c := &u.clearings
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.queued == nil {
		c.queued, c.acknowledged = map[string]clearing{}, map[string]clearing{}
	}
	delete(c.acknowledged, topic)
	c.queued[topic] = clearing{u.spool.Add(spool.Readings, &batch), done}
}

func (u *Uplink) noteCleared(f *flight) {
	c, topic := &u.clearings, string(f.topic)
	c.mu.Lock()
	defer c.mu.Unlock()
	if latest, found := c.queued[topic]; found && (f.lane == spool.Parked || f.seq >= latest.seq) {
		delete(c.queued, topic)
		c.acknowledged[topic] = latest
		c.erasedAt[spool.Readings] = max(c.erasedAt[spool.Readings], latest.seq)
		if f.lane == spool.Parked {
			c.erasedAt[spool.Parked] = max(c.erasedAt[spool.Parked], f.seq)
		}
	}
}

func (u *Uplink) finishClearings() {
	c := &u.clearings
	c.mu.Lock()
	var finished map[string]clearing
	if len(c.acknowledged) > 0 && u.spool.Erased(spool.Readings, c.erasedAt[spool.Readings]) && u.spool.Erased(spool.Parked, c.erasedAt[spool.Parked]) {
		finished = maps.Clone(c.acknowledged)
		clear(c.acknowledged)
	}
	c.mu.Unlock()
	for _, one := range finished {
		one.done()
	}
}
