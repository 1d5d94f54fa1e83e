package codec

import (
	"cmp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// The annotations of the firmware updater.
const (
	UpdaterPrompt  = "!FIRMWARE_UPDATER"
	UpdaterReady   = "!READY_FOR_FIRMWARE"
	UpdaterRefusal = "Invalid command received"
)

// HandshakePrefix starts the annotation in which a Spark introduces itself.
const HandshakePrefix = "!BREWBLOX,"

// Handshake is what a Spark says of itself.
type Handshake struct {
	Identity
	ResetReason, ResetDetail string
}

// Identity is the part of a handshake that a reboot does not change.
type Identity struct {
	FirmwareVersion, ProtocolVersion, FirmwareDate, ProtocolDate string
	SystemVersion, Platform, DeviceID                            string
}

// ParseHandshake reads an annotation's text.
func ParseHandshake(text string) (h Handshake, ok bool) {
	rest, found := strings.CutPrefix(text, HandshakePrefix)
	fields := strings.Split(rest, ",")
	if !found || len(fields) < 8 {
		return h, false
	}
	if _, err := time.Parse(time.DateOnly, fields[3]); err != nil {
		return h, false
	}
	fields = append(fields, "") // old firmware has no device id
	return Handshake{
		Identity{fields[0], fields[1], fields[2], fields[3], fields[4], fields[5], strings.ToUpper(fields[8])},
		resetReason(strings.ToUpper(fields[6])), resetDetail(strings.ToUpper(fields[7])),
	}, true
}

func resetReason(code string) string {
	return cmp.Or(map[string]string{
		"00": "none", "0A": "unknown", "14": "reset pin", "1E": "power management", "28": "power down", "32": "brownout",
		"3C": "watchdog", "46": "update", "50": "update error", "5A": "update timeout", "64": "factory reset",
		"6E": "safe mode", "78": "DFU mode", "82": "panic", "8C": "firmware",
	}[code], code)
}

func resetDetail(code string) string {
	return cmp.Or(map[string]string{
		"00": "none", "01": "watchdog", "02": "reboot command", "03": "factory reset command", "04": "update failed",
		"05": "left listening mode", "06": "update done", "07": "out of memory",
	}[code], code)
}

// ParseLateError reads the annotation with which hex firmware reports a failure
// after it has already sent the status 0. A code that cannot be read is an unknown error.
func ParseLateError(text string) (status int, ok bool) {
	digits, ok := strings.CutPrefix(text, "!CBOXERROR")
	code, _ := strconv.ParseUint(strings.TrimPrefix(digits, ":"), 16, 8)
	return max(int(code), 1), ok
}

// ParseLog returns an annotation as a log line. An event is a warning.
func ParseLog(text string) (level, message string) {
	for _, form := range [...]struct{ prefix, level string }{
		{"DEBUG:", "debug"}, {"INFO:", "info"}, {"WARNING:", "warning"}, {"ERROR:", "error"},
		{"LOG(D):", "debug"}, {"LOG(I):", "info"}, {"LOG(W):", "warning"}, {"LOG(E):", "error"}, {"!", "warning"},
	} {
		if rest, found := strings.CutPrefix(text, form.prefix); found {
			return form.level, strings.TrimSpace(rest)
		}
	}
	return "info", strings.TrimSpace(text)
}

const maxAnnotationBytes = 1024

// PlausibleText tells an annotation from noise that happens to lie between < and >.
func PlausibleText(text string) bool {
	return text != "" && len(text) <= maxAnnotationBytes && utf8.ValidString(text) &&
		!strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && r != '\t' })
}
