package orp

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"log/slog"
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
	hub   *hub
	saved [sha256.Size]byte
	// disabled stops all saves, to protect a stored document that could not be read in full.
	disabled bool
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
	if err == nil && content != nil {
		err = h.load(content)
	}
	if k.disabled = err != nil; k.disabled {
		d.Logger().Error("the stored resources are unusable, so the file is left alone and changes will not outlast a restart; remove the device's file from data_dir to start afresh", "error", err)
	}
	_, k.saved, _ = k.encode() // an error would show at the first save
	select {
	case <-h.unsaved:
	default:
	}
	return k
}

func (k *saver) encode() (content []byte, sum [sha256.Size]byte, err error) {
	var d document
	k.hub.locked(func() { d = k.hub.snapshot() })
	content, err = json.Marshal(d)
	return content, sha256.Sum256(content), err
}

// aheadOfPace is how far the writes have run ahead of one each saveEvery.
func (k *saver) aheadOfPace() time.Duration { return max(time.Until(k.pacedUntil), 0) }

// run saves changes until ctx ends. The caller then saves once more.
func (k *saver) run(ctx context.Context, d storage) {
	for k.hub.unsaved.Await(ctx, time.Time{}) == nil {
		if wake.Pause(ctx, max(saveDelay, k.aheadOfPace()-(saveBurst-1)*saveEvery)) != nil {
			return
		}
		k.save(d)
	}
}

func (k *saver) save(d storage) {
	content, sum, err := k.encode()
	if k.disabled || sum == k.saved {
		return
	}
	k.pacedUntil = time.Now().Add(k.aheadOfPace() + saveEvery)
	if err == nil {
		err = d.Save(content)
	}
	if err != nil {
		d.Logger().Warn("the asset's resources cannot be saved; trying again", "error", err)
		k.hub.unsaved.Send()
		return
	}
	k.saved = sum
}
