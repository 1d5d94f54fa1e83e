package mask

import (
	"fmt"
	"slices"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
)

// Device is what masking a binary message must know about the connection.
type Device struct {
	Layout codec.Layout
	// HasSecrets means that the device has, or may have, secret items or arguments.
	HasSecrets bool
	// SentSecret means that an echo could hold a password.
	SentSecret bool
	// NameKeys gives members that came with an id their names, where these are known.
	NameKeys func(*codec.Value)
}

// Binary renders a message, without its framing, for the wire trace: its first
// byte in hex, then its items as JSON without their secrets.
func (k Masker) Binary(sent bool, frame []byte, device Device) string {
	if len(frame) == 0 {
		return "(an endless message)"
	}
	items, whole := codec.DecodeItems(frame[1:])
	_, rest, err := codec.DecodeBinary(frame, device.Layout)
	if !sent && (err != nil || len(rest) > 0) || !whole {
		switch {
		case frame[0] == '#':
			return k.Line(sent, string(frame), device.HasSecrets || device.SentSecret)
		case device.HasSecrets || device.SentSecret:
			return k.ShowHidden(len(frame))
		case slices.ContainsFunc(frame, func(b byte) bool { return !codec.IsText(b) }):
			return k.ShowHex(frame)
		default:
			return k.Line(sent, string(frame), false)
		}
	}
	shown := []string{fmt.Sprintf("%02X", frame[0])}
	for i, item := range items {
		text := k.Placeholder
		if i < len(items)-1 || !k.hidesPayload(sent, frame[0], items, device) {
			device.NameKeys(&item)
			k.Members(&item, device.HasSecrets)
			text = string(item.AppendJSON(nil))
		}
		shown = append(shown, text)
	}
	return k.ShowText(strings.Join(shown, " "))
}

// hidesPayload reports whether a message's last item may be a secret that has no key to show it.
func (k Masker) hidesPayload(sent bool, code byte, items []codec.Value, device Device) bool {
	payload := items[len(items)-1]
	switch {
	case !sent:
		return device.HasSecrets && payload.Kind != codec.KindObject && payload.Kind != codec.KindNull
	case device.Layout.Version == codec.V02:
		return code == codec.FunctionAuth.Code
	default:
		return code == codec.CodeExec && len(payload.Children) > 0 && (device.HasSecrets || k.MentionsSecret(items[0].Text()))
	}
}
