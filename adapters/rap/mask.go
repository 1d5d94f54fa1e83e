package rap

import (
	"fmt"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

func isLogin(name string) bool { return strings.Contains(strings.ToLower(name), "login") }

func mentionsSecret(text string) bool { return isLogin(text) || point.SecretName(text) }

// showLine renders a line for the wire trace without its secrets. A masked packet
// loses its CRC too, because a short secret could be worked out from it.
func showLine(direction point.Direction, line string, secretsInUse bool) string {
	p, err := decodeLine(line)
	// Only a CRC proves that the name, which says what is secret, is intact.
	if err != nil || p.crc == "" && direction == point.Received {
		if secretsInUse || mentionsSecret(line) {
			return wire.ShowHidden(len(line))
		}
		return wire.ShowText(strings.TrimRight(line, "\r\n"))
	}
	carriesValue := p.command == cmdValue || p.command == cmdSet || p.command == cmdCall
	switch {
	case p.status.requestDamaged():
		return fmt.Sprintf("(error %02X, %s)", uint16(p.status), p.status.meaning())
	case !carriesValue || p.name != "" && !mentionsSecret(p.name):
		return wire.ShowText(p.text)
	}
	head, _, _ := strings.Cut(p.text, "$")
	if p.isReply {
		return wire.ShowText(fmt.Sprintf("%s$-%s:%s:%s:%s:%s:%s:%X:%[6]s#", head, p.command, p.index, p.name, p.seq, point.Masked, p.task, uint16(p.status)))
	}
	return wire.ShowText(fmt.Sprintf("%s$+%s:%s:%s:%s:%s:%s#", head, p.command, p.index, p.name, p.seq, point.Masked, p.task))
}
