package codec

import (
	"fmt"
	"strings"
)

// Masker renders lines for the wire trace without their secrets.
type Masker struct {
	// IsSecret reports whether a name, or a whole line, mentions a secret.
	IsSecret func(text string) bool
	// Escape makes the part that may be shown printable.
	Escape func(text string) string
	// Hide describes a line of this many bytes that cannot be masked with certainty.
	Hide func(size int) string
	// Placeholder stands in for a secret.
	Placeholder string
}

// Show renders a line. A masked packet loses its CRC too, because a short secret
// could be worked out from it. With secretsInUse, a damaged line is hidden whole.
func (m Masker) Show(line string, received, secretsInUse bool) string {
	p, err := DecodeLine(line)
	// Only a CRC proves that the name, which says what is secret, is intact.
	if err != nil || p.crc == "" && received {
		if secretsInUse || m.IsSecret(line) {
			return m.Hide(len(line))
		}
		return m.Escape(strings.TrimRight(line, "\r\n"))
	}
	carriesValue := p.Command == CmdValue || p.Command == CmdSet || p.Command == CmdCall
	switch {
	case p.Status.RequestDamaged():
		return fmt.Sprintf("(error %02X, %s)", uint16(p.Status), p.Status.Meaning())
	case !carriesValue || p.Name != "" && !m.IsSecret(p.Name):
		return m.Escape(p.Text)
	}
	head, _, _ := strings.Cut(p.Text, "$")
	if p.IsReply {
		return m.Escape(fmt.Sprintf("%s$-%s:%s:%s:%s:%s:%s:%X:%[6]s#", head, p.Command, p.Index, p.Name, p.Seq, m.Placeholder, p.Task, uint16(p.Status)))
	}
	return m.Escape(fmt.Sprintf("%s$+%s:%s:%s:%s:%s:%s#", head, p.Command, p.Index, p.Name, p.Seq, m.Placeholder, p.Task))
}
