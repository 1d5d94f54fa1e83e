package bridge

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"

	"edgebridge/config"
	"edgebridge/internal/base/suggest"
	"edgebridge/point"
)

func matches(pattern, path string) bool {
	return pattern == path || doublestar.MatchUnvalidated(pattern, path)
}

// covers is like matches, but a group's name stands for all that is below it.
func covers(pattern, path string) bool { return matches(pattern, path) || matches(pattern+"/**", path) }

// included reports whether the configuration lets users see a point. An action
// that is not writable could do nothing, so it is left out too.
func included(c *config.Device, p point.Point) bool {
	coversPoint := func(pattern string) bool { return covers(pattern, p.Path) }
	callable := true
	for _, rule := range c.Points {
		if p.Kind == point.KindAction && matches(rule.Match, p.Path) {
			override(&callable, rule.Writable)
		}
	}
	return callable && (len(c.Include) == 0 || slices.ContainsFunc(c.Include, coversPoint)) && !slices.ContainsFunc(c.Exclude, coversPoint)
}

// warnOfIdlePatterns tells of patterns that match no point, because a limit with
// a mistyped path protects nothing.
func (d *device) warnOfIdlePatterns() {
	d.mu.Lock()
	paths := slices.AppendSeq(slices.Collect(maps.Keys(d.entries)), maps.Keys(d.excluded))
	d.mu.Unlock()
	slices.Sort(paths)
	var warnings []string
	check := func(key, pattern string, applies func(pattern, path string) bool) {
		if slices.ContainsFunc(paths, func(path string) bool { return applies(pattern, path) }) {
			return
		}
		hint := suggest.Hint(pattern, paths)
		if slices.ContainsFunc(paths, func(path string) bool { return strings.HasPrefix(path, pattern+"/") }) {
			hint = fmt.Sprintf("; for the whole group write %q", pattern+"/**")
		}
		warnings = append(warnings, fmt.Sprintf("the pattern %q under %s matches no point, so it has no effect%s", pattern, key, hint))
	}
	for _, pattern := range d.config.Include {
		check("include", pattern, covers)
	}
	for _, pattern := range d.config.Exclude {
		check("exclude", pattern, covers)
	}
	for _, rule := range d.config.Points {
		check("points", rule.Match, matches)
	}
	d.mu.Lock()
	known := d.warnings
	d.warnings = warnings
	d.mu.Unlock()
	for _, warning := range warnings {
		if !slices.Contains(known, warning) {
			d.log.Warn(warning)
			d.Event(point.LogEvent("warning", warning))
		}
	}
}
