package spool

import (
	"slices"

	"edgebridge/internal/base/drop"
)

// excess is how far the disk would be over its limit with everything stored.
func (k *keeper) excess() int64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	total := k.diskBytes
	for in := range lanes {
		for _, s := range slices.Concat(k.lanes[in].head, k.lanes[in].tail) {
			if s.cost == 0 {
				total += costOf(len(s.data))
			}
		}
	}
	return total - k.options.MaxBytes
}

// makeRoom drops the oldest messages until the rest fit: all streams before any reading.
func (k *keeper) makeRoom() {
	before := k.options.Drops.Count(drop.SpoolFull)
	for _, in := range []Lane{Streams, Readings} {
		for excess := k.excess(); excess > 0 && k.disk != nil && k.dropOldest(in, excess); excess = k.excess() {
		}
	}
	if dropped := k.options.Drops.Count(drop.SpoolFull) - before; dropped > 0 {
		k.options.Logger.Warn("the spool is full; its oldest messages are being dropped", "messages", dropped)
	}
}

func (k *keeper) dropOldest(in Lane, excess int64) bool {
	k.mu.Lock()
	dropped := k.dropFromHead(in, true, drop.SpoolFull) || k.lanes[in].onDisk == 0 && k.dropUnstored(in, drop.SpoolFull)
	k.mu.Unlock()
	if dropped {
		return true
	}
	records := k.oldestOnDisk(in, false, excess, readAheadSegments)
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, r := range records {
		k.discard(r, drop.SpoolFull)
	}
	return len(records) > 0
}
