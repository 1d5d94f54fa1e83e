package bridge

import (
	"slices"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/config"
)

func matches(pattern, path string) bool {
	return pattern == path || doublestar.MatchUnvalidated(pattern, path)
}

// covers is like matches, but a group's name stands for all that is below it.
func covers(pattern, path string) bool { return matches(pattern, path) || matches(pattern+"/**", path) }

// included reports whether include and exclude let users see a path.
func included(c *config.Device, path string) bool {
	coversPath := func(pattern string) bool { return covers(pattern, path) }
	return (len(c.Include) == 0 || slices.ContainsFunc(c.Include, coversPath)) && !slices.ContainsFunc(c.Exclude, coversPath)
}
