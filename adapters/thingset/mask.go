package thingset

import (
	"regexp"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

func mentionsSecret(text string) bool {
	return point.SecretName(text) || strings.Contains(strings.ToLower(text), "auth")
}

var pairPattern = regexp.MustCompile(`"([^"]*)" ?: ?("(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^,{}]+)`)

// showLine renders a line for the wire trace without its secrets. A checksum
// goes too, because a short secret could be worked out from it.
func showLine(direction point.Direction, line string, deviceHasSecrets bool) string {
	line = strings.TrimRight(line, "\r\n")
	text, _, _ := cutChecksum(line)
	if direction == point.Sent {
		if head, _, hasPayload := strings.Cut(strings.TrimPrefix(text, shellCommand), " "); hasPayload && (mentionsSecret(text) || deviceHasSecrets && isCall(head, text)) {
			line = head + " " + point.Masked
		}
		return wire.ShowText(line)
	}
	m, fault := decodeLine(withoutShellNoise(line))
	switch {
	case fault != "" && (deviceHasSecrets || mentionsSecret(line)):
		return wire.ShowHidden(len(line))
	case fault != "":
	case hasSecretLogLine(m.payload):
		return wire.ShowHidden(len(line))
	case m.payload.kind == kindObject:
		if masked := pairPattern.ReplaceAllStringFunc(text, maskPair); masked != text {
			line = masked
		}
	case m.payload.kind != kindAbsent && (point.SecretName(m.path) || m.isResponse && m.status.succeeded() && deviceHasSecrets):
		head, _, _ := strings.Cut(text, " ") // a bare value does not say whose it is
		line = head + " " + point.Masked
	}
	return wire.ShowText(line)
}

func maskPair(pair string) string {
	if name := pairPattern.FindStringSubmatch(pair)[1]; point.SecretName(name) {
		return `"` + name + `":` + point.Masked
	}
	return pair
}

// isCall reports whether a request carries arguments, which do not show their names.
func isCall(head, line string) bool {
	return strings.HasPrefix(head, "!") && strings.HasSuffix(line, "]")
}

// maskSecrets replaces the members whose names say that they are secret and, if
// nameless is set, those whose names are not known.
func maskSecrets(n *node, nameless bool) {
	for i := range n.children {
		child := &n.children[i]
		if point.SecretName(child.key) || child.key == logMessage && hasSecretLogLine(*n) || nameless && child.hasID && child.key == "" {
			child.kind, child.scalar, child.children = kindString, point.String(point.Masked), nil
		}
		maskSecrets(child, nameless)
	}
}

// hasSecretLogLine reports whether a report carries a line of the log that may
// hold a secret. Debug lines repeat requests and responses.
func hasSecretLogLine(payload node) bool {
	line, _ := payload.member(logMessage)
	return mentionsSecret(line.text())
}
