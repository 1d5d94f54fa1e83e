package spool

import (
	"errors"
	"os"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
)

// The keeper opens the file, and does without it while it is unusable.

func (k *keeper) openDisk(atStart bool) {
	if k.options.Path == "" || k.options.MaxBytes == 0 || k.leaveAlone {
		return
	}
	err := k.openFile(atStart)
	if errors.Is(err, errDamaged) {
		k.fail(err)
		err = k.openFile(atStart)
	}
	if err != nil {
		k.fail(err)
		k.leaveAlone = k.leaveAlone || errors.Is(err, errOtherFormat)
		return
	}
	k.recovered()
}

// openFile opens the file and counts what it holds.
func (k *keeper) openFile(atStart bool) (err error) {
	if k.disk, err = openDisk(k.options.Path); err != nil {
		return err
	}
	var found [lanes]lane
	var lastID uint64
	var cost int64
	for in := range lanes {
		l := &found[in]
		if err := k.disk.scan(in, 0, false, func(r record) bool {
			if l.onDisk == 0 {
				l.diskBorn = r.born
			}
			l.onDisk, l.diskMessages, l.messages = l.onDisk+1, l.diskMessages+r.count, l.messages+r.count
			lastID, cost = max(lastID, r.id), cost+r.cost
			return true
		}); err != nil {
			return err
		}
	}
	switch {
	case lastID == 0:
	case atStart:
		k.lanes, k.lastID, k.diskBytes = found, lastID, cost
		k.options.Logger.Info("the spool holds messages from an earlier run", "messages", found[Readings].messages+found[Streams].messages)
	default:
		k.disk.close(false)
		k.disk, k.leaveAlone = nil, true
		return errors.New("the file can be opened again, but holds older messages; restart to send them")
	}
	return nil
}

// fail notes trouble with the disk. A damaged file is set aside with all in it.
func (k *keeper) fail(err error) {
	k.retryAt = time.Now().Add(retryEvery)
	damaged := errors.Is(err, errDamaged)
	if damaged {
		if k.disk != nil {
			k.disk.close(true)
		}
		k.disk, k.retryAt, err = nil, time.Time{}, store.SetAside(k.options.Path, err)
		if _, statErr := os.Stat(k.options.Path); statErr == nil {
			k.leaveAlone = true
		}
	}
	k.mu.Lock()
	if damaged {
		k.forgetDisk()
	}
	isNews := k.diskError != err.Error()
	k.diskError = err.Error()
	k.diskErrors++
	k.mu.Unlock()
	if isNews {
		k.options.Logger.Error("the spool cannot use its file; readings are kept in memory only", "error", err, "limit_mib", maxMemoryBytes>>20)
	}
}

func (k *keeper) forgetDisk() {
	k.diskBytes, k.obsolete = 0, nil
	for in := range lanes {
		l := &k.lanes[in]
		if l.diskMessages > 0 {
			k.countLoss(in, l.diskMessages, drop.SpoolDamaged)
		}
		l.messages -= l.diskMessages
		l.onDisk, l.diskMessages = 0, 0
		for _, segment := range l.head {
			segment.cost = 0
		}
	}
}

func (k *keeper) recovered() {
	k.mu.Lock()
	wasFailing := k.diskError != ""
	k.diskError = ""
	k.mu.Unlock()
	if wasFailing {
		k.options.Logger.Info("the spool is using the disk again")
	}
}
