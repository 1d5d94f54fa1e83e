package orp

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"log/slog"
	"sync"
	"time"

	"edgebridge/internal/base/wake"
)

const (
	// saveDelay is the wait before a save, so that the creates of one start-up share a write.
	saveDelay = 500 * time.Millisecond
	// saveBurst writes may follow each other closely. After that there is one
	// each saveEvery, to spare the disk from an asset that keeps changing.
	saveBurst = 10
	saveEvery = time.Minute
)

// storage is the part of [point.Host] that the saver needs.
type storage interface {
	Load() ([]byte, error)
	Save(document []byte) error
	Logger() *slog.Logger
}

// saver writes the hub to the data folder when it has changed.
type saver struct {
	hub *hub
	// disabled stops all saves, to protect a stored document that could not be read in full.
	disabled bool

	// writing is taken before the hub's lock is released, so that documents reach the
	// disk in the order in which they were made. It guards the fields below.
	writing sync.Mutex
	saved   [sha256.Size]byte
	// holdsValues means that the disk may hold values of outputs.
	holdsValues bool
	// pacedUntil is when the writes so far would end if they were spaced saveEvery apart.
	pacedUntil time.Time
}

// restore fills an empty hub from the data folder.
func restore(h *hub, d storage) *saver {
	k := &saver{hub: h}
	content, err := d.Load()
	if err != nil {
		// Load again: a damaged file has now been set aside, so only other errors recur.
		d.Logger().Error("the stored resources cannot be read; restart the asset so that it creates them again", "error", err)
		content, err = d.Load()
	}
	var loaded document
	if err == nil && content != nil {
		loaded, err = h.load(content)
	}
	if k.disabled = err != nil; k.disabled {
		d.Logger().Error("the stored resources are unusable, so the file is left alone and changes will not outlast a restart; remove the device's file from data_dir to start afresh", "error", err)
		return k
	}
	stored, restored := h.restoreValues(loaded)
	k.holdsValues = stored > 0
	h.dropStoredValues = func() { k.dropValues(d) }
	if restored < stored {
		h.unsaved.Send()
		return k
	}
	held := h.snapshot()
	h.addValues(&held)
	_, k.saved, _ = encode(held) // an error would show at the first save
	select {
	case <-h.unsaved:
	default:
	}
	return k
}

func encode(d document) (content []byte, sum [sha256.Size]byte, err error) {
	content, err = json.Marshal(d)
	return content, sha256.Sum256(content), err
}

// aheadOfPace is how far the writes have run ahead of one each saveEvery.
func (k *saver) aheadOfPace() time.Duration { return max(time.Until(k.pacedUntil), 0) }

// run saves changes until ctx ends. The caller then calls finish.
func (k *saver) run(ctx context.Context, d storage) {
	for {
		var valuesDue time.Time
		k.hub.locked(func() { valuesDue = k.hub.valuesDue })
		if k.hub.unsaved.Await(ctx, valuesDue) != nil {
			return
		}
		k.writing.Lock()
		delay := max(saveDelay, k.aheadOfPace()-(saveBurst-1)*saveEvery)
		k.writing.Unlock()
		if wake.Pause(ctx, delay) != nil {
			return
		}
		k.save(d)
	}
}

// finish saves at the end of a session, when the outputs cannot change any more.
func (k *saver) finish(d storage) {
	k.hub.locked(func() { k.hub.valuesDue = time.Time{} })
	k.save(d)
}

func (k *saver) save(d storage) {
	var held document
	var hasValues bool
	k.hub.locked(func() {
		if held = k.hub.snapshot(); !time.Now().Before(k.hub.valuesDue) {
			k.hub.valuesDue, hasValues = time.Time{}, k.hub.addValues(&held)
		}
		k.writing.Lock()
	})
	defer k.writing.Unlock()
	k.write(d, held, hasValues)
}

// dropValues needs the hub's lock.
func (k *saver) dropValues(d storage) {
	k.writing.Lock()
	defer k.writing.Unlock()
	if k.holdsValues {
		k.write(d, k.hub.snapshot(), false)
	}
}

func (k *saver) write(d storage, held document, hasValues bool) {
	content, sum, err := encode(held)
	if k.disabled || sum == k.saved {
		return
	}
	k.pacedUntil = time.Now().Add(k.aheadOfPace() + saveEvery)
	if err == nil {
		err = d.Save(content)
	}
	if err != nil {
		d.Logger().Warn("the asset's resources cannot be saved; trying again", "error", err)
		// A failed write may still have replaced the file.
		k.saved, k.holdsValues = [sha256.Size]byte{}, k.holdsValues || hasValues
		k.hub.unsaved.Send()
		return
	}
	k.saved, k.holdsValues = sum, hasValues
}
