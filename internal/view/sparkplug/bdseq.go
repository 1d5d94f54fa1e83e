package sparkplug

import (
	"encoding/json"
	"log/slog"
	"time"

	"edgebridge/internal/base/store"
	"edgebridge/point"
)

const (
	birthSequenceFile = "sparkplug-session"
	// savePatience is how long a connection waits for a slow disk.
	savePatience = time.Second
)

// birthSequence numbers CONNECT packets, also across restarts: the will of an earlier
// process may come late, and must not match the birth of this one. Only the goroutine
// that connects uses it.
type birthSequence struct {
	store *store.Store
	log   *slog.Logger
	saved struct {
		Next uint8 `json:"next_bd_seq"`
	}
	// saving is closed when the last write has ended.
	saving chan struct{}
}

func loadBirthSequence(from *store.Store, log *slog.Logger) *birthSequence {
	b := &birthSequence{store: from, log: log, saving: make(chan struct{})}
	close(b.saving)
	document, err := from.Load(birthSequenceFile)
	if err == nil && document != nil {
		err = json.Unmarshal(document, &b.saved)
	}
	if err != nil {
		log.Warn("the last bdSeq cannot be read, so it starts at 0", "error", err)
	}
	return b
}

// current is the number of the last CONNECT packet.
func (b *birthSequence) current() uint8 { return b.saved.Next - 1 }

// advance takes the next number, and has it on the disk before it is used.
func (b *birthSequence) advance() {
	b.saved.Next++
	select {
	case <-b.saving:
	default:
		return // the disk is stuck, and the node goes on without it
	}
	document, done := point.Marshal(b.saved).Bytes(), make(chan struct{})
	b.saving = done
	go func() {
		defer close(done)
		if err := b.store.Save(birthSequenceFile, document); err != nil {
			b.log.Warn("bdSeq cannot be saved, so after a restart a host may take an old death for a new one", "error", err)
		}
	}()
	select {
	case <-done:
	case <-time.After(savePatience):
	}
}

func (b *birthSequence) close() { <-b.saving }
