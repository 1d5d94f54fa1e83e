// Package logging builds the process's logger, which limits repeated lines.
package logging

import (
	"context"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	window         = time.Minute
	linesPerWindow = 10
	maxTracked     = 4096
)

// New returns a logger that writes text or JSON to w. Above debug level it lets
// through ten lines a minute with the same message and source; the next line
// after that says how many were held back. dropped is called for each of them.
func New(w io.Writer, level slog.Leveler, asJSON bool, dropped func()) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	w = AtLevel(w, slog.LevelInfo)
	var inner slog.Handler = slog.NewTextHandler(w, options)
	if asJSON {
		inner = slog.NewJSONHandler(SafeJSON(w), options)
	}
	if toJournal, is := w.(*journalWriter); is {
		inner = journalHandler{inner, toJournal}
	}
	return slog.New(limiter{Handler: inner, seen: &tally{lines: map[lineKey]*repeats{}, dropped: dropped}})
}

type limiter struct {
	slog.Handler
	source string // the attributes given to With, such as the device
	seen   *tally
}

type lineKey struct{ source, message string }

type repeats struct {
	since time.Time
	count int
}

type tally struct {
	mu      sync.Mutex
	lines   map[lineKey]*repeats
	dropped func()
}

func (t *tally) admit(key lineKey, now time.Time) (admitted bool, suppressed int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	line := t.lines[key]
	if line == nil {
		if len(t.lines) >= maxTracked {
			clear(t.lines)
		}
		line = &repeats{since: now}
		t.lines[key] = line
	}
	if now.Sub(line.since) >= window {
		suppressed = max(line.count-linesPerWindow, 0)
		*line = repeats{since: now}
	}
	line.count++
	return line.count <= linesPerWindow, suppressed
}

func (l limiter) Handle(ctx context.Context, record slog.Record) error {
	if record.Level > slog.LevelDebug {
		admitted, suppressed := l.seen.admit(lineKey{l.source, record.Message}, record.Time)
		if !admitted {
			l.seen.dropped()
			return nil
		}
		if suppressed > 0 {
			record.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return l.Handler.Handle(ctx, record)
}

func (l limiter) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		l.source += attr.String() + " "
	}
	l.Handler = l.Handler.WithAttrs(attrs)
	return l
}

func (l limiter) WithGroup(name string) slog.Handler {
	l.Handler = l.Handler.WithGroup(name)
	return l
}
