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
	// gatherFor lets the changes of one start-up share a write.
	gatherFor = 500 * time.Millisecond
	// saveBurst writes may follow each other closely. After that there is one
	// each saveEvery, however restless the asset is.
	saveBurst = 10
	saveEvery = time.Minute
)

// disk is the part of [point.Host] that the keeper needs.
type disk interface {
	Load() ([]byte, error)
	Save(document []byte) error
	Logger() *slog.Logger
}

// keeper writes the hub to the data folder when it has changed.
type keeper struct {
	hub   *hub
	saved [sha256.Size]byte
	// frozen protects a stored document that could not be read in full.
	frozen bool
	// paidUpAt is when the writes so far would have been made at one each saveEvery.
	paidUpAt time.Time
}

// restore fills an empty hub from the data folder.
func restore(h *hub, d disk) *keeper {
	k := &keeper{hub: h}
	content, err := d.Load()
	if err != nil {
		// A damaged file has now been set aside; any other trouble shows again.
		d.Logger().Error("the stored resources cannot be read; restart the asset so that it creates them again", "error", err)
		content, err = d.Load()
	}
	if err == nil && content != nil {
		err = h.load(content)
	}
	if k.frozen = err != nil; k.frozen {
		d.Logger().Error("the stored resources are unusable, so the file is left alone and changes will not outlast a restart; remove the device's file from data_dir to start afresh", "error", err)
	}
	_, k.saved, _ = k.encode() // an error would show at the first save
	select {
	case <-h.unsaved:
	default:
	}
	return k
}

func (k *keeper) encode() (content []byte, sum [sha256.Size]byte, err error) {
	var d document
	k.hub.locked(func() { d = k.hub.snapshot() })
	content, err = json.Marshal(d)
	return content, sha256.Sum256(content), err
}

func (k *keeper) debt() time.Duration { return max(time.Until(k.paidUpAt), 0) }

// run saves changes until ctx ends. The caller then saves once more.
func (k *keeper) run(ctx context.Context, d disk) {
	for k.hub.unsaved.Await(ctx, time.Time{}) == nil {
		if wake.Pause(ctx, max(gatherFor, k.debt()-(saveBurst-1)*saveEvery)) != nil {
			return
		}
		k.save(d)
	}
}

func (k *keeper) save(d disk) {
	content, sum, err := k.encode()
	if k.frozen || sum == k.saved {
		return
	}
	k.paidUpAt = time.Now().Add(k.debt() + saveEvery)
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
