package codec

import (
	"regexp"
	"strings"
)

// This file reads what shares a line with the messages: a shell, the log and the boot banner.

// ShellCommand starts a request on a port that runs a Zephyr shell.
const ShellCommand = "thingset "

const escapePattern, usualPrompt = "\x1b\\[[0-9;]*[A-Za-z]", `[a-z]+:~\$ `

var (
	escapes    = regexp.MustCompile(escapePattern)
	shellNoise = regexp.MustCompile(escapePattern + "|" + usualPrompt)
	// The text of a prompt is a build option, but its colour is not.
	prompt    = regexp.MustCompile("^(?:" + escapePattern + ")*(?:" + usualPrompt + "|\x1b\\[1;32m[^\x1b]+\x1b\\[m)")
	logLine   = regexp.MustCompile(`^(?:([EWID]): |\[[0-9:.,]+\] <(err|wrn|inf|dbg)> )(.+)`)
	logLevels = map[string]string{"E": "error", "W": "warning", "I": "info", "D": "debug"}
)

// WithoutEscapes removes colours and movements of the cursor.
func WithoutEscapes(line string) string {
	if strings.IndexByte(line, 0x1b) < 0 {
		return line
	}
	return escapes.ReplaceAllString(line, "")
}

// WithoutShellNoise removes a shell's prompts and colours.
func WithoutShellNoise(line string) string {
	if line == "" || (line[0] == ':' || line[0] == '#') && strings.IndexByte(line, 0x1b) < 0 {
		return line
	}
	return strings.TrimLeft(shellNoise.ReplaceAllString(line, ""), "\r")
}

// HasPrompt reports whether a line starts with the prompt of a Zephyr shell.
func HasPrompt(line string) bool { return prompt.MatchString(line) }

// ParseLog reads a line of the device's log. The level is error, warning, info or debug.
func ParseLog(line string) (level, message string, ok bool) {
	match := logLine.FindStringSubmatch(line)
	if match == nil {
		return "", "", false
	}
	return logLevels[strings.ToUpper((match[1] + match[2])[:1])], match[3], true
}

// HasBootBanner reports whether a line shows that the device has started.
func HasBootBanner(line string) bool { return strings.Contains(line, "*** Booting") }

// IsConsoleLine reports whether a line is of the log, or is the boot banner.
func IsConsoleLine(line string) bool {
	return logLine.MatchString(line) || strings.HasPrefix(line, "*** Booting")
}
