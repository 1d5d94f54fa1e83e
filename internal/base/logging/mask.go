package logging

import (
	"context"
	"fmt"
	"log/slog"
)

// Masked returns a logger that passes each line's message and values through
// mask. Values given to With are not masked.
func Masked(logger *slog.Logger, mask func(string) string) *slog.Logger {
	return slog.New(masker{logger.Handler(), mask})
}

type masker struct {
	slog.Handler
	mask func(string) string
}

func (m masker) Handle(ctx context.Context, record slog.Record) error {
	masked := slog.NewRecord(record.Time, record.Level, m.mask(record.Message), record.PC)
	record.Attrs(func(attr slog.Attr) bool {
		value := attr.Value.Resolve()
		if kind := value.Kind(); kind == slog.KindString || kind == slog.KindAny || kind == slog.KindGroup {
			text := fmt.Sprint(value.Any())
			if hidden := m.mask(text); hidden != text {
				attr = slog.String(attr.Key, hidden)
			}
		}
		masked.AddAttrs(attr)
		return true
	})
	return m.Handler.Handle(ctx, masked)
}

func (m masker) WithAttrs(attrs []slog.Attr) slog.Handler {
	return masker{m.Handler.WithAttrs(attrs), m.mask}
}

func (m masker) WithGroup(name string) slog.Handler { return masker{m.Handler.WithGroup(name), m.mask} }
