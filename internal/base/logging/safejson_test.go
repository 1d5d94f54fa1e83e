package logging

import (
	"log/slog"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

func TestJSONLinesCannotSteerATerminal(t *testing.T) {
	var output strings.Builder
	New(&output, slog.LevelInfo, true, func() {}).Info("°C\u009b2J\u202e\x7f")
	testkit.Contains(t, output.String(), `"°C\u009b2J\u202e\u007f"`)
}
