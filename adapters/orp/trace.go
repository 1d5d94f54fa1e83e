package orp

import (
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

var masker = codec.Masker{IsSecret: point.SecretName, Escape: wire.ShowText, Placeholder: point.Masked}

// show renders a packet for the wire trace. Dropped input arrives as nil and is
// never shown, because damage may have hit the very name that marks a secret.
// The port calls it only while the lock is held.
func (s *session) show(direction point.Direction, raw []byte) string {
	if raw == nil {
		return "(dropped)"
	}
	return masker.Show(raw, direction == point.Received && s.afterExpanded, direction == point.Sent && s.sendingSecret)
}
