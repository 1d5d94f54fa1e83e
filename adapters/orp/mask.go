package orp

import (
	"fmt"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// show renders a packet for the wire trace. Dropped input arrives as nil and is
// never shown, because damage may have hit the very name that marks a secret.
// The port calls it only while the lock is held.
func (s *session) show(direction point.Direction, raw []byte) string {
	if raw == nil {
		return "(dropped)"
	} else if len(raw) < headerBytes {
		return wire.ShowText(string(raw))
	}
	p, _ := parsePacket(raw, direction == point.Received && s.afterExpanded)
	head := string(raw[:len(raw)-len(p.data)])
	secretGet := direction == point.Sent && p.kind == responseTo(getRequest) && s.sendingSecret
	switch {
	case p.kind == fileData:
		return wire.ShowText(string(raw[:headerBytes])) + fmt.Sprintf(" (%d bytes)", len(p.data))
	case (len(p.data) > 0 || p.kind == pushRequest) && point.SecretName(string(p.path)):
		// Firmware that forgets the D has its secret in what looks like another field.
		return wire.ShowText(string(raw[:headerBytes])+"P"+string(p.path)) + ",D" + point.Masked
	case len(p.data) > 0 && (secretGet || point.SecretName(string(p.data))):
		return wire.ShowText(head) + point.Masked
	default:
		return wire.ShowText(string(raw))
	}
}
