package thingset

import (
	"slices"
	"strings"

	"edgebridge/point"
)

// report takes in an unsolicited message. source is empty before v0.4.
func (t *tree) report(source string, payload node) {
	if source == "Log" {
		if text, found := payload.member("rMessage"); found {
			level, _ := payload.member("oLevel")
			t.host.Event(point.LogEvent(logLevel(level.text), text.text))
			return
		}
	}
	t.edit(func() {
		if t.discovered {
			t.placeReport(source, payload)
		} else {
			t.hold(heldReading{source: source, value: payload})
		}
	})
}

// logLevel names one of Zephyr's levels.
func logLevel(number string) string {
	switch number {
	case "1":
		return "error"
	case "2":
		return "warning"
	case "4":
		return "debug"
	default:
		return "info"
	}
}

func (t *tree) placeReport(path string, payload node) {
	source := t.root
	for name := range strings.SplitSeq(path, "/") {
		if source != nil && source.role == roleRecords && source.byName[name] == nil {
			return // a record newer than its count: the next poll reads it
		}
		if source != nil {
			source = source.byName[name]
		}
	}
	switch {
	case source != nil && source.role != roleSubset:
		t.absorb(source, payload, true)
	case payload.kind != kindObject || strings.Contains(path, "/"):
		t.dropReading()
	case source != nil:
		t.placeMembers(t.root, payload, source.members)
	default:
		t.placeMembers(t.root, payload, nil)
	}
}

// placeMembers takes in a subset's report. Its keys are nested from the root, or
// are bare names, or, through a fault in v0.6, are nested under the wrong group.
func (t *tree) placeMembers(group *object, payload node, members []string) {
	for _, member := range payload.children {
		switch o := t.locate(group, member, members); {
		case o == nil:
			t.dropReading()
		case member.kind == kindObject:
			t.placeMembers(o, member, members)
		default:
			t.absorb(o, member, false)
		}
	}
}

// locate finds the one object that a key of a report can mean, or nil.
func (t *tree) locate(group *object, member node, members []string) *object {
	candidates := t.byBareName[member.key]
	isGroup := member.kind == kindObject
	inPlace := group.byName[member.key]
	if len(candidates) == 1 && candidates[0] == inPlace && (inPlace.role == roleGroup) == isGroup {
		return inPlace
	}
	candidates = slices.DeleteFunc(slices.Clone(candidates), func(o *object) bool {
		// An item of another group cannot stand inside this one.
		return (o.role == roleGroup) != isGroup || !isGroup && group != t.root && o != inPlace
	})
	if listed := slices.DeleteFunc(slices.Clone(candidates), func(o *object) bool { return !isMember(o, members) }); len(listed) > 0 {
		candidates = listed
	}
	switch {
	case slices.Contains(candidates, inPlace):
		return inPlace
	case len(candidates) == 1:
		return candidates[0]
	default:
		return nil
	}
}

// isMember reports whether a subset holds the object or something below it.
// v0.5 lists only the last two names of a path.
func isMember(o *object, members []string) bool {
	return slices.ContainsFunc(members, func(member string) bool {
		if o.role == roleGroup {
			return strings.HasPrefix(member, o.devicePath+"/") || o.parent.parent != nil && strings.HasPrefix(member, o.name+"/") && o.byName[member[len(o.name)+1:]] != nil
		}
		return member == o.devicePath || strings.Contains(member, "/") && strings.HasSuffix(o.devicePath, "/"+member)
	})
}
