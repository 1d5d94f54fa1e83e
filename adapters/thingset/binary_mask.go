package thingset

import (
	"fmt"
	"slices"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// show renders a frame for the wire trace: its first byte in hex, then its items
// as JSON without their secrets.
func (l *binaryLink) show(direction point.Direction, frame []byte) string {
	hasSecrets := l.tree.mayHoldSecrets.Load()
	if direction == point.Sent && l.escaped {
		frame, _ = appendUnescaped(nil, frame)
	}
	if len(frame) == 0 {
		return "(an endless message)"
	}
	items, whole := itemsOf(frame[1:])
	_, rest, err := decodeBinary(frame, l.layout())
	if direction == point.Received && (err != nil || len(rest) > 0) || !whole {
		switch {
		case frame[0] == '#':
			return showLine(direction, string(frame), hasSecrets || l.sentSecret.Load())
		case hasSecrets || l.sentSecret.Load():
			return wire.ShowHidden(len(frame))
		case slices.ContainsFunc(frame, func(b byte) bool { return !isText(b) }):
			return wire.ShowHex(frame)
		default:
			return showLine(direction, string(frame), false)
		}
	}
	shown := []string{fmt.Sprintf("%02X", frame[0])}
	for i, item := range items {
		text := point.Masked
		if i < len(items)-1 || !l.hidesPayload(direction, frame[0], items, hasSecrets) {
			l.tree.edit(func() { l.tree.nameKeys(&item) })
			maskSecrets(&item, hasSecrets)
			text = string(item.appendJSON(nil))
		}
		shown = append(shown, text)
	}
	return wire.ShowText(strings.Join(shown, " "))
}

// hidesPayload reports whether a message's last item may be a secret that no key gives away.
func (l *binaryLink) hidesPayload(direction point.Direction, code byte, items []node, hasSecrets bool) bool {
	payload := items[len(items)-1]
	switch {
	case direction == point.Received:
		return hasSecrets && payload.kind != kindObject && payload.kind != kindNull
	case l.layout().version == v02:
		return code == functionAuth.code
	default:
		return code == codeExec && len(payload.children) > 0 && (hasSecrets || mentionsSecret(items[0].text()))
	}
}

func itemsOf(data []byte) (items []node, whole bool) {
	for len(data) > 0 {
		item, rest, err := firstItem(data)
		if err != nil {
			return nil, false
		}
		items, data = append(items, item), rest
	}
	return items, true
}
