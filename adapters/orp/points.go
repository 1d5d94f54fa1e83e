package orp

import (
	"maps"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

func (r *resource) pointKind() point.Kind {
	switch {
	case r.kind != codec.TypeTrigger:
		return point.KindState
	case r.output:
		return point.KindAction
	default:
		return point.KindEvent
	}
}

// claimPoint returns a path of its own for a resource. Only the last name is
// claimed, because a resource may also be the folder of others.
func claimPoint(taken *point.Names, path string, kind point.Kind) string {
	names := strings.Split(path, "/")
	for i, name := range names {
		names[i] = point.CleanName(name)
	}
	builtInEvent := kind == point.KindEvent && slices.Contains([]string{point.EventLink, point.EventLog, point.EventProgress}, path)
	if builtInEvent || names[0] == point.DeviceActions {
		names[0] += "~2"
	}
	last := len(names) - 1
	return taken.Claim(strings.Join(names[:last], "/"), names[last])
}

// withoutValue drops the last name of the many paths that end in /value.
func withoutValue(path string) string { return strings.TrimSuffix(path, "/value") }

func label(path string) string {
	words := strings.Join(strings.FieldsFunc(withoutValue(path), func(r rune) bool { return r == '/' || r == '_' }), " ")
	first, size := utf8.DecodeRuneInString(words)
	if size == 0 {
		return path
	}
	return string(unicode.ToUpper(first)) + words[size:]
}

func (r *resource) isSecret() bool {
	name := withoutValue(r.path)
	return (r.kind == codec.TypeString || r.kind == codec.TypeJSON) && point.SecretName(name[strings.LastIndex(name, "/")+1:])
}

// unitSymbol turns the ASCII spellings that firmware uses into the usual symbols.
func unitSymbol(units string) string {
	switch strings.ToLower(units) {
	case "degc":
		return "°C"
	case "degf":
		return "°F"
	case "percent", "pct":
		return "%"
	default:
		return units
	}
}

func (r *resource) describe() point.Point {
	p := point.Point{
		Path: r.point, Kind: r.pointKind(), Type: pointType(r.kind), Unit: unitSymbol(r.units),
		Writable: r.output && r.kind != codec.TypeTrigger, Label: label(r.point), Secret: r.isSecret(),
	}
	if r.example != "" {
		p.Help = "Example: " + r.example
	}
	if r.output && r.kind == codec.TypeNumeric {
		p.Step = numericStep
	}
	if s := r.sensor; s != nil && r != s.value {
		p.Category = point.CategoryConfig
		if r == s.period {
			p.Limits, p.Help = point.Range(0, maxPeriodSeconds), "Seconds between polls; 0 stops them"
		}
	}
	return p
}

// declare replaces the device's points with the hub's and the adapter's own.
func (h *hub) declare(own []point.Point) {
	points := slices.Clone(own)
	for _, path := range slices.Sorted(maps.Keys(h.resources)) {
		points = append(points, h.resources[path].describe())
	}
	h.reporter.SetPoints(points)
	h.reportOutputs()
	for _, s := range h.sensors {
		h.reportSettings(s)
	}
	if h.options.FilesDir != "" {
		h.reporter.Update(point.Sample{Path: pointTransfer, Value: point.Marshal(transferReport{State: transferIdle})})
	}
}
