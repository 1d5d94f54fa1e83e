package codec

import (
	"bytes"
	"unicode"
	"unicode/utf8"
)

// The limits on the length of a path.
const (
	MaxPathBytes       = 65
	MaxSensorPathBytes = 57
	maxFullPathBytes   = 79
)

// The resources that the gateway owns, by their paths below /app.
const (
	PathStatus    = "orp/status/UART1/value"
	PathConnected = "cloudInterface/connected/value"
	PathFileList  = "files/list/value"
	PathDownload  = "files/download/value"
	PathAutostart = "files/autostart"
	PathControl   = "files/control"
)

// Location is the resource that a path names.
type Location struct {
	// Path is below the asset's folder or, if Foreign, below /app.
	Path    []byte
	Foreign bool
}

// ResolvePath reads a path in any of its relative or absolute spellings.
func ResolvePath(spelling []byte) (Location, *Refusal) {
	path, absolute := cutFolder(spelling, "/")
	if absolute {
		path, _ = cutFolder(path, "app/")
	}
	at := Location{Path: path, Foreign: absolute}
	if own, ok := cutFolder(path, "orp/asset/"); ok && absolute {
		at = Location{Path: own}
	} else if own, ok := cutFolder(path, "asset/"); ok && len(spelling)-len(path) <= len("/") {
		at = Location{Path: own}
	}
	limit := MaxPathBytes
	if at.Foreign {
		limit = maxFullPathBytes - len("/app/")
	}
	if refused := CheckPath(at.Path, limit); refused != nil {
		return Location{}, refused
	}
	// Any port name leads to the status resource, because the asset cannot know ours.
	if rest, ok := cutFolder(at.Path, "orp/status/"); ok && at.Foreign {
		if _, leaf, _ := bytes.Cut(rest, []byte{'/'}); string(leaf) == "value" {
			at.Path = []byte(PathStatus)
		}
	}
	return at, nil
}

// CheckPath refuses a relative path that is malformed, or has more than limit bytes.
func CheckPath(path []byte, limit int) *Refusal {
	switch {
	case len(path) > limit:
		return Refuse(StatusOverflow, "the path is longer than %d bytes", limit)
	case len(path) == 0:
		return Refuse(StatusBadParameter, "the path is missing")
	case path[0] == '/' || path[len(path)-1] == '/' || bytes.Contains(path, []byte("//")):
		return Refuse(StatusBadParameter, "the path has an empty name in it")
	case bytes.ContainsAny(path, ".[],") || !IsPlainText(path):
		return Refuse(StatusBadParameter, "a path may not hold dots, square brackets, commas, control characters or invalid UTF-8")
	default:
		return nil
	}
}

// IsPlainText reports whether text is UTF-8 without control characters.
func IsPlainText(text []byte) bool {
	return utf8.Valid(text) && !bytes.ContainsFunc(text, unicode.IsControl)
}

func cutFolder(path []byte, folder string) ([]byte, bool) {
	return bytes.CutPrefix(path, []byte(folder))
}
