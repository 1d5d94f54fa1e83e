package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/coreos/go-systemd/v22/journal"
)

// isJournal reports whether systemd has connected w to the journal.
func isJournal(w io.Writer) bool {
	connected, _ := journal.StderrIsJournalStream()
	return connected && w == io.Writer(os.Stderr)
}

// AtLevel returns a writer of whole lines that the journal files under this level.
// If w is not the journal, it returns w.
func AtLevel(w io.Writer, level slog.Level) io.Writer {
	if !isJournal(w) {
		return w
	}
	return &journalWriter{out: w, priority: priorityOf(level)}
}

func priorityOf(level slog.Level) journal.Priority {
	switch {
	case level >= slog.LevelError:
		return journal.PriErr
	case level >= slog.LevelWarn:
		return journal.PriWarning
	case level >= slog.LevelInfo:
		return journal.PriInfo
	default:
		return journal.PriDebug
	}
}

// journalWriter starts each line with a priority, which the journal takes off again.
type journalWriter struct {
	out io.Writer
	// mu is held from setting the priority until its line is written.
	mu       sync.Mutex
	priority journal.Priority
}

func (j *journalWriter) Write(text []byte) (int, error) {
	for line := range strings.Lines(string(text)) {
		if _, err := fmt.Fprintf(j.out, "<%d>%s", j.priority, line); err != nil {
			return 0, err
		}
	}
	return len(text), nil
}

// journalHandler gives each record its priority. Its inner handler writes to writer.
type journalHandler struct {
	slog.Handler
	writer *journalWriter
}

func (j journalHandler) Handle(ctx context.Context, record slog.Record) error {
	j.writer.mu.Lock()
	defer j.writer.mu.Unlock()
	j.writer.priority = priorityOf(record.Level)
	// The journal shows a time of its own. Programs that read JSON expect the field all the same.
	if _, isText := j.Handler.(*slog.TextHandler); isText {
		record.Time = time.Time{}
	}
	return j.Handler.Handle(ctx, record)
}

func (j journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return journalHandler{j.Handler.WithAttrs(attrs), j.writer}
}

func (j journalHandler) WithGroup(name string) slog.Handler {
	return journalHandler{j.Handler.WithGroup(name), j.writer}
}
