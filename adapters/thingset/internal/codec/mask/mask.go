// Package mask renders ThingSet messages, damaged ones too, without their secrets.
package mask

import (
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
)

// Masker hides secrets. Its fields are the caller's rules for names and for the
// trace, and all must be set.
type Masker struct {
	// IsSecret reports whether a name says that its value is a secret.
	IsSecret func(name string) bool
	// Placeholder stands for a secret value.
	Placeholder string
	// ShowText and ShowHex render what is left after masking.
	ShowText func(text string) string
	ShowHex  func(data []byte) string
	// ShowHidden stands for a whole message that cannot be masked with certainty.
	ShowHidden func(size int) string
}

// MentionsSecret reports whether free text names a secret or a login.
func (k Masker) MentionsSecret(text string) bool {
	return k.IsSecret(text) || strings.Contains(strings.ToLower(text), "auth")
}

// Members replaces the members whose names say that they are secret and, if
// nameless is set, those whose names are not known.
func (k Masker) Members(n *codec.Value, nameless bool) {
	for i := range n.Children {
		child := &n.Children[i]
		if k.IsSecret(child.Key) || child.Key == codec.LogMessage && k.HasSecretLogLine(*n) || nameless && child.HasID && child.Key == "" {
			masked := codec.Text(k.Placeholder)
			masked.Key, masked.ID, masked.HasID = child.Key, child.ID, child.HasID
			*child = masked
		}
		k.Members(child, nameless)
	}
}

// HasSecretLogLine reports whether a report carries a line of the log that may
// hold a secret. Debug lines repeat requests and responses.
func (k Masker) HasSecretLogLine(payload codec.Value) bool {
	line, _ := payload.Member(codec.LogMessage)
	return k.MentionsSecret(line.Text())
}
