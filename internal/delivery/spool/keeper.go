package spool

import (
	"os"
	"slices"
	"time"

	"edgebridge/internal/base/drop"
)

const (
	// storeAfter leaves time for a sync before a message is a second old.
	storeAfter = 800 * time.Millisecond
	// deleteEvery bounds both the wear from a replay and what a crash repeats.
	deleteEvery = time.Second
	retryEvery  = 5 * time.Second
	// readAheadBytes and readAheadSegments bound what is loaded for each lane.
	readAheadBytes    = 512 << 10
	readAheadSegments = 512
	// transactionBytes bounds one write, of which bbolt makes copies in memory.
	transactionBytes = 1 << 20
	// shrinkAbove is the size of an emptied file that is worth making anew.
	shrinkAbove = 4 << 20
)

// keeper is the one goroutine that touches the disk, always without the spool's
// lock, so that a slow card delays neither devices nor the broker.
type keeper struct {
	*Spool
	disk       *disk
	lastCommit time.Time
	seenID     uint64
	retryAt    time.Time
	// leaveAlone is set if the file's content is unknown, so its ids could clash with ours.
	leaveAlone bool
}

func (k *keeper) run() {
	defer close(k.stopped)
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		select {
		case <-alarm.C:
		case <-k.wake:
		case <-k.stop:
			k.finish()
			return
		}
		if k.disk == nil && !time.Now().Before(k.retryAt) {
			k.openDisk(false)
		}
		k.readAhead()
		if wait, needed := k.untilDue(); !needed {
			alarm.Stop()
		} else if wait > 0 {
			alarm.Reset(wait)
		} else {
			k.store(false)
			alarm.Reset(0)
		}
	}
}

// readAhead moves segments from the disk into each lane's head.
func (k *keeper) readAhead() {
	for in := range lanes {
		k.mu.Lock()
		l := &k.lanes[in]
		wanted := !k.away && l.onDisk > 0 && l.unsentBytes() < readAheadBytes/2 && len(l.head)-l.sending < readAheadSegments/2
		k.mu.Unlock()
		if !wanted {
			continue
		}
		records := k.oldestOnDisk(in, true, readAheadBytes, readAheadSegments)
		spoiled := 0
		k.mu.Lock()
		for _, r := range records {
			if r.data == nil {
				spoiled += r.count
				k.discard(r, drop.SpoolDamaged)
				continue
			}
			l.head = append(l.head, &segment{id: r.id, born: r.born, data: r.data, count: r.count, sealed: true, cost: r.cost})
			k.memoryBytes += len(r.data)
			k.leaveDisk(r)
		}
		k.mu.Unlock()
		if spoiled > 0 {
			k.options.Logger.Error("part of the spool failed its checksum and is skipped", "messages", spoiled)
		}
		k.options.Ready()
	}
}

// oldestOnDisk reads from the front of the lane's middle part, which only the
// keeper changes.
func (k *keeper) oldestOnDisk(in Lane, withData bool, maxBytes int64, maxSegments int) (records []record) {
	k.mu.Lock()
	after, available := k.lanes[in].cursor, k.lanes[in].onDisk
	k.mu.Unlock()
	if available == 0 {
		return nil
	}
	var nextBorn time.Time
	err := k.disk.scan(in, after, withData, func(r record) bool {
		if nextBorn = r.born; maxBytes <= 0 || len(records) == min(maxSegments, available) {
			return false
		}
		records, maxBytes = append(records, r), maxBytes-r.cost
		return true
	})
	if err == nil && len(records) == 0 {
		err = errDamaged // what we stored is not there
	}
	if err != nil {
		k.fail(err)
		return nil
	}
	k.mu.Lock()
	k.lanes[in].diskBorn = nextBorn
	k.mu.Unlock()
	return records
}

func (k *keeper) leaveDisk(r record) {
	l := &k.lanes[r.lane]
	l.onDisk, l.diskMessages, l.cursor = l.onDisk-1, l.diskMessages-r.count, r.id
}

func (k *keeper) discard(r record, reason drop.Reason) {
	k.leaveDisk(r)
	k.lanes[r.lane].messages -= r.count
	k.diskBytes -= r.cost
	k.obsolete = append(k.obsolete, r.key)
	k.countLoss(r.lane, r.count, reason)
}

// untilDue returns how long it is until the next transaction or look at the
// queue. If none is needed, the next Add wakes the keeper, so an idle spool costs nothing.
func (k *keeper) untilDue() (wait time.Duration, needed bool) {
	if k.options.Path == "" || k.options.MaxBytes == 0 || k.leaveAlone {
		return 0, false
	}
	if wait := time.Until(k.retryAt); wait > 0 || k.disk == nil {
		return max(wait, time.Millisecond), true
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	// While messages flow, looking once in a while costs less than being woken for each.
	wait, needed, k.seenID = storeAfter, k.seenID != k.lastID, k.lastID
	if len(k.obsolete) > 0 {
		wait, needed = min(wait, deleteEvery-time.Since(k.lastCommit)), true
	}
	unstored := 0
	for in := range lanes {
		for _, part := range [][]*segment{k.lanes[in].head, k.lanes[in].tail} {
			for _, segment := range part {
				if segment.cost == 0 {
					wait, unstored = min(wait, storeAfter-time.Since(segment.born)), unstored+len(segment.data)
				}
			}
		}
		needed = needed || k.lanes[in].messages > 0
	}
	if unstored > k.urgentAbove() {
		wait = 0
	}
	k.dormant = !needed
	return wait, needed
}

// store writes all that is only in memory, and deletes what has been
// acknowledged. The last store also trims partly acknowledged segments, so that
// a clean stop repeats nothing.
func (k *keeper) store(last bool) {
	k.mu.Lock()
	upTo := k.lastID
	k.mu.Unlock()
	trim := last
	for k.makeRoom(); k.disk != nil && k.storeSome(upTo, trim); trim = false {
	}
}

// storeSome runs one transaction, and reports whether segments up to the id are left over.
func (k *keeper) storeSome(upTo uint64, trim bool) (more bool) {
	room := transactionBytes
	var segments []*segment
	var records []record
	k.mu.Lock()
	for in := range lanes {
		for _, s := range slices.Concat(k.lanes[in].head, k.lanes[in].tail) {
			partlyAcked := trim && s.ackedTo > 0
			switch {
			case s.id > upTo || s.cost > 0 && !partlyAcked:
			case room <= 0 && !partlyAcked:
				more = true
			default:
				room -= len(s.data)
				s.sealed, s.storing = true, true
				segments = append(segments, s)
				records = append(records, record{key: key{in, s.id}, born: s.born, count: s.count, data: s.data[s.ackedTo:]})
			}
		}
	}
	obsolete := k.obsolete
	k.obsolete = nil
	k.mu.Unlock()
	if len(records)+len(obsolete) == 0 {
		return false
	}

	err := k.disk.commit(obsolete, records)
	k.lastCommit = time.Now()

	k.mu.Lock()
	for i, s := range segments {
		if s.storing = false; err == nil {
			k.stored(s, records[i])
		}
	}
	if err != nil {
		k.obsolete = append(obsolete, k.obsolete...)
	}
	emptied := k.diskBytes == 0 && len(k.obsolete) == 0
	k.mu.Unlock()
	if err != nil {
		k.fail(err)
		return false
	}
	if len(records) > 0 {
		k.recovered()
	}
	if emptied {
		k.shrink()
	}
	k.wake.Send() // what left memory may be wanted back at once
	return more
}

// stored notes that a segment is on disk. If it is still in the tail, it leaves memory.
func (k *keeper) stored(s *segment, r record) {
	if s.gone {
		k.obsolete = append(k.obsolete, r.key)
		return
	}
	k.diskBytes += costOf(len(r.data)) - s.cost
	s.cost = costOf(len(r.data))
	if l := &k.lanes[r.lane]; len(l.tail) > 0 && l.tail[0] == s {
		if l.onDisk == 0 {
			// Anything older on the disk is in head or obsolete.
			l.diskBorn, l.cursor = s.born, s.id-1
		}
		l.tail = slices.Delete(l.tail, 0, 1)
		l.onDisk, l.diskMessages = l.onDisk+1, l.diskMessages+s.count
		k.memoryBytes -= len(s.data)
	}
}

// shrink gives back the space of a large, empty file, which bbolt never does.
func (k *keeper) shrink() {
	if info, err := os.Stat(k.options.Path); err != nil || info.Size() <= shrinkAbove {
		return
	}
	k.disk.close(false)
	k.disk = nil
	_ = os.Remove(k.options.Path) // if it stays, it is simply used again
	k.openDisk(false)
}

func (k *keeper) finish() {
	if k.disk != nil {
		k.store(true)
	}
	if k.disk != nil {
		k.disk.close(false)
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	lost := 0
	for in := range lanes {
		for _, s := range slices.Concat(k.lanes[in].head, k.lanes[in].tail) {
			if s.cost == 0 {
				lost += s.count
			}
		}
	}
	if lost > 0 {
		k.options.Drops.Add(drop.SpoolOff, lost)
		k.options.Logger.Warn("stopping with messages that were neither delivered nor stored", "messages", lost)
	}
}
