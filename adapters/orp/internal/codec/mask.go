package codec

import "fmt"

// Masker renders packets for the wire trace without their secrets.
type Masker struct {
	// IsSecret reports whether a path, or data, names a secret.
	IsSecret func(text string) bool
	// Escape makes the part that may be shown printable.
	Escape func(text string) string
	// Placeholder stands in for a secret.
	Placeholder string
}

// Show renders a packet. afterExpanded is as for [Parse]. secretGet hides the
// value in a get response, which has no path to say that it is secret.
func (m Masker) Show(raw []byte, afterExpanded, secretGet bool) string {
	if len(raw) < HeaderBytes {
		return m.Escape(string(raw))
	}
	p, _ := Parse(raw, afterExpanded)
	switch {
	case p.Kind == FileData:
		return m.Escape(string(raw[:HeaderBytes])) + fmt.Sprintf(" (%d bytes)", len(p.Data))
	case (len(p.Data) > 0 || p.Kind == PushRequest) && m.IsSecret(string(p.Path)):
		// All but the path is left out: if firmware forgets the D, the secret looks like another field.
		return m.Escape(string(raw[:HeaderBytes])+"P"+string(p.Path)) + ",D" + m.Placeholder
	case len(p.Data) > 0 && (secretGet && p.Kind == ResponseTo(GetRequest) || m.IsSecret(string(p.Data))):
		return m.Escape(string(raw[:len(raw)-len(p.Data)])) + m.Placeholder
	default:
		return m.Escape(string(raw))
	}
}
