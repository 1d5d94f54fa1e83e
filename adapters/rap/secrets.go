package rap

import (
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

func isLogin(name string) bool { return strings.Contains(strings.ToLower(name), "login") }

func mentionsSecret(text string) bool { return isLogin(text) || point.SecretName(text) }

var masker = codec.Masker{IsSecret: mentionsSecret, Escape: wire.ShowText, Hide: wire.ShowHidden, Placeholder: point.Masked}

// showLine renders a line for the wire trace.
func showLine(direction point.Direction, line string, secretsInUse bool) string {
	return masker.Show(line, direction == point.Received, secretsInUse)
}
