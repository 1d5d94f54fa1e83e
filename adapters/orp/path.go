package orp

import (
	"bytes"
	"unicode"
	"unicode/utf8"
)

const (
	maxPathBytes       = 65
	maxSensorPathBytes = 57
	maxFullPathBytes   = 79
)

// The resources that the gateway owns, by their paths below /app.
const (
	pathStatus    = "orp/status/UART1/value"
	pathConnected = "cloudInterface/connected/value"
	pathFileList  = "files/list/value"
	pathDownload  = "files/download/value"
	pathAutostart = "files/autostart"
	pathControl   = "files/control"
)

// place is where a path leads.
type place struct {
	// path is below the asset's folder, or, if foreign, below /app.
	path    []byte
	foreign bool
}

func cutFolder(path []byte, folder string) ([]byte, bool) {
	return bytes.CutPrefix(path, []byte(folder))
}

// resolve reads any spelling of a path.
func resolve(spelling []byte) (place, *refusal) {
	path, absolute := cutFolder(spelling, "/")
	if absolute {
		path, _ = cutFolder(path, "app/")
	}
	at := place{path: path, foreign: absolute}
	if own, ok := cutFolder(path, "orp/asset/"); ok && absolute {
		at = place{path: own}
	} else if own, ok := cutFolder(path, "asset/"); ok && len(spelling)-len(path) <= len("/") {
		at = place{path: own}
	}
	limit := maxPathBytes
	if at.foreign {
		limit = maxFullPathBytes - len("/app/")
	}
	if refused := checkPath(at.path, limit); refused != nil {
		return place{}, refused
	}
	// The status resource is named after a port, and the asset cannot know ours.
	if rest, ok := cutFolder(at.path, "orp/status/"); ok && at.foreign {
		if _, leaf, _ := bytes.Cut(rest, []byte{'/'}); string(leaf) == "value" {
			at.path = []byte(pathStatus)
		}
	}
	return at, nil
}

func checkPath(path []byte, limit int) *refusal {
	switch {
	case len(path) > limit:
		return refuse(statusOverflow, "the path is longer than %d bytes", limit)
	case len(path) == 0:
		return refuse(statusBadParameter, "the path is missing")
	case path[0] == '/' || path[len(path)-1] == '/' || bytes.Contains(path, []byte("//")):
		return refuse(statusBadParameter, "the path has an empty name in it")
	case bytes.ContainsAny(path, ".[],") || !isPlainText(path):
		return refuse(statusBadParameter, "a path may not hold dots, square brackets, commas, control characters or invalid UTF-8")
	default:
		return nil
	}
}

func isPlainText(text []byte) bool {
	return utf8.Valid(text) && !bytes.ContainsFunc(text, unicode.IsControl)
}
