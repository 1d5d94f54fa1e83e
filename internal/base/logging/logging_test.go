package logging

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
)

func TestRepeatedLinesAreLimitedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var output strings.Builder
		dropped := 0
		log := New(&output, slog.LevelInfo, false, func() { dropped++ })
		for range 25 {
			log.With("device", "a").Warn("noisy")
		}
		log.With("device", "b").Warn("noisy", "text", "x\nlevel=ERROR")
		testkit.Equal(t, "lines", strings.Count(output.String(), "\n"), 11)
		testkit.Equal(t, "dropped", dropped, 15)
		<-time.After(time.Minute)
		log.With("device", "a").Warn("noisy")
		testkit.Contains(t, output.String(), "device=a suppressed=15")
	})
}
