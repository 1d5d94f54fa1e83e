package mask

import (
	"regexp"
	"strings"

	"edgebridge/adapters/thingset/internal/codec"
)

var pairPattern = regexp.MustCompile(`"([^"]*)" ?: ?("(?:[^"\\]|\\.)*"|\[[^\]]*\]|[^,{}]+)`)

// Line renders a line for the wire trace without its secrets. A checksum
// goes too, because a short secret could be worked out from it.
func (k Masker) Line(sent bool, line string, deviceHasSecrets bool) string {
	line = strings.TrimRight(line, "\r\n")
	text, _, _ := codec.CutChecksum(line)
	if sent {
		if head, _, hasPayload := strings.Cut(strings.TrimPrefix(text, codec.ShellCommand), " "); hasPayload && (k.MentionsSecret(text) || deviceHasSecrets && isCall(head, text)) {
			line = head + " " + k.Placeholder
		}
		return k.ShowText(line)
	}
	m, fault := codec.DecodeLine(codec.WithoutShellNoise(line))
	switch {
	case fault != "" && (deviceHasSecrets || k.MentionsSecret(line)):
		return k.ShowHidden(len(line))
	case fault != "":
	case k.HasSecretLogLine(m.Payload):
		return k.ShowHidden(len(line))
	case m.Payload.Kind == codec.KindObject:
		if masked := pairPattern.ReplaceAllStringFunc(text, k.maskPair); masked != text {
			line = masked
		}
	case m.Payload.Kind != codec.KindAbsent && (k.IsSecret(m.Path) || m.IsResponse && m.Status.Succeeded() && deviceHasSecrets):
		head, _, _ := strings.Cut(text, " ") // a bare value has no name, so it could be any secret
		line = head + " " + k.Placeholder
	}
	return k.ShowText(line)
}

func (k Masker) maskPair(pair string) string {
	if name := pairPattern.FindStringSubmatch(pair)[1]; k.IsSecret(name) {
		return `"` + name + `":` + k.Placeholder
	}
	return pair
}

// isCall reports whether a request carries arguments, which do not show their names.
func isCall(head, line string) bool {
	return strings.HasPrefix(head, "!") && strings.HasSuffix(line, "]")
}
