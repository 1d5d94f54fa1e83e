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

// distance counts the bytes to insert, delete, change or swap with a neighbour.
func distance(a, b string) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range len(b) {
			row[j+1] = min(old[j], old[j+1], row[j]) + 1
			if a[i] == b[j] {
				row[j+1] = old[j]
			} else if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
