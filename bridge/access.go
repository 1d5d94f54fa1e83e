package bridge

import (
	"slices"
	"strings"

	"edgebridge/point"
)

var dangerousWords = []string{"reset", "boot", "dfu", "factory", "erase", "shutdown", "login"}

// soundsDangerous reports whether an action's path says that it resets, erases
// or unlocks the device.
func soundsDangerous(path string) bool {
	words := point.Words(path)
	for i, word := range words {
		// "preset" is not "reset".
		words[i] = strings.TrimPrefix(strings.ToLower(word), "preset")
	}
	for i, word := range words {
		// A dangerous word may be written as two: "shut_down", "LogIn".
		pair := strings.Join(words[i:min(i+2, len(words))], "")
		if slices.ContainsFunc(dangerousWords, func(danger string) bool { return strings.Contains(word, danger) || pair == danger }) {
			return true
		}
	}
	return false
}

// permit returns why the access level forbids a set or call of the point, or nil.
func permit(access point.Access, p *point.Point) *point.Error {
	switch {
	case access == point.AccessReadOnly:
		return point.Errorf(point.CodeForbidden, "the device is configured with access: read-only")
	case p.Admin && access != point.AccessAdmin:
		return point.Errorf(point.CodeForbidden, "%s needs access: admin in the device's configuration", p.Path)
	default:
		return nil
	}
}
