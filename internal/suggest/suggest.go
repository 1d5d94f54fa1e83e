// Package suggest finds the name that somebody probably meant to type.
package suggest

import "strings"

const maxTypedBytes = 256

// Closest returns the known name nearest to typed, or "" if none is near.
func Closest(typed string, known []string) string {
	if len(typed) > maxTypedBytes {
		return ""
	}
	typed = strings.ToLower(typed)
	best, bestDistance := "", min(len(typed)/4+2, 4)
	for _, name := range known {
		if max(len(name)-len(typed), len(typed)-len(name)) >= bestDistance {
			continue
		}
		if d := distance(typed, strings.ToLower(name)); d < bestDistance {
			best, bestDistance = name, d
		}
	}
	return best
}

// Hint returns `; did you mean "name"?`, or "" if no known name is near.
func Hint(typed string, known []string) string {
	if name := Closest(typed, known); name != "" {
		return `; did you mean "` + name + `"?`
	}
	return ""
}

// distance is the Levenshtein distance in bytes.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
