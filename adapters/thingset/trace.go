package thingset

import (
	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/framing"
	"edgebridge/adapters/thingset/internal/codec/mask"
	"edgebridge/point"
)

var masker = mask.Masker{
	IsSecret: point.SecretName, Placeholder: point.Masked,
	ShowText: wire.ShowText, ShowHex: wire.ShowHex, ShowHidden: wire.ShowHidden,
}

// showLine renders a line for the wire trace without its secrets.
func showLine(direction point.Direction, line string, deviceHasSecrets bool) string {
	return masker.Line(direction == point.Sent, line, deviceHasSecrets)
}

// show renders a frame for the wire trace without its secrets. A frame that was
// sent is still escaped; one that was received is not.
func (l *binaryLink) show(direction point.Direction, frame []byte) string {
	if direction == point.Sent && l.escaped {
		frame, _ = framing.AppendUnescaped(nil, frame)
	}
	return masker.Binary(direction == point.Sent, frame, mask.Device{
		Layout: l.Layout(), HasSecrets: l.tree.mayHoldSecrets.Load(), SentSecret: l.sentSecret.Load(),
		NameKeys: func(item *codec.Value) { l.tree.edit(func() { l.tree.nameKeys(item) }) },
	})
}
