package bridge

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/point"
)

// traceLength is how many frames the wire trace keeps. A jump in their numbers
// shows a watcher how many it missed.
const traceLength = 200

// TraceLine is one frame of a device's wire trace, with secrets masked.
type TraceLine struct {
	Number    uint64          `json:"number"`
	Time      time.Time       `json:"ts"`
	Direction point.Direction `json:"direction"`
	Text      string          `json:"text"`
	Fault     point.Fault     `json:"fault,omitempty"`
}

type trace struct {
	watched atomic.Bool

	mu     sync.Mutex
	until  time.Time
	lines  []TraceLine
	number uint64
}

func (t *trace) read(after uint64, keepFor time.Duration) []TraceLine {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.until = time.Now().Add(keepFor)
	t.watched.Store(true)
	if after > t.number {
		after = 0 // the number is from before a restart
	}
	return slices.DeleteFunc(slices.Clone(t.lines), func(line TraceLine) bool { return line.Number <= after })
}

func (t *trace) clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lines = nil
}

func (t *trace) add(line TraceLine) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if line.Time.After(t.until) {
		t.watched.Store(false)
		t.lines = nil
		return
	}
	t.number++
	line.Number = t.number
	t.lines = append(t.lines[max(len(t.lines)+1-traceLength, 0):], line)
}

func (d *device) Tracing() bool {
	return d.trace.watched.Load() || d.log.Enabled(context.Background(), slog.LevelDebug)
}

func (d *device) Trace(direction point.Direction, text string, fault point.Fault) {
	// The adapter masks the secrets that it knows of, and cannot know what rules hide.
	if hidesValues(d.config.Load()) {
		text = point.Masked
	}
	text = d.mask(text)
	d.log.Debug("frame", "direction", direction, "text", text, "fault", fault)
	d.trace.add(TraceLine{Time: time.Now(), Direction: direction, Text: text, Fault: fault})
}
