package thingset

import (
	"slices"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/point"
)

// report takes in an unsolicited message. source is empty before v0.4.
func (t *tree) report(source string, payload node) {
	t.reports.Add(1)
	t.edit(func() {
		if t.discovered {
			t.placeReport(source, payload)
		} else {
			t.hold(heldReading{source: source, value: payload})
		}
	})
}

// Reports from logGroup carry a line of the device's log in logMessage.
const logGroup, logMessage = "Log", "rMessage"

// placeLog passes on a report if it is a line of the log.
func (t *tree) placeLog(home *object, payload node) bool {
	line, found := payload.member(logMessage)
	if !found {
		return false
	}
	text := line.text()
	if hasSecretLogLine(payload) {
		text = wire.ShowHidden(len(text))
	}
	if home.remote != nil {
		text = home.path + ": " + text
	}
	level, _ := payload.member("oLevel")
	t.host.Event(point.LogEvent(logLevel(level.scalar.String()), text))
	return true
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
	home, path := t.splitHome(path)
	source := home.find(path)
	if path == "" && home == t.root {
		source = nil // before v0.4 a publication does not name its channel
	}
	switch {
	case home == nil:
		t.dropReading()
	case path == logGroup && t.placeLog(home, payload):
	case source != nil && source.role != roleSubset:
		t.absorb(source, payload, true)
	case source != nil && payload.kind == kindObject:
		t.placeMembers(home, payload, source.members)
	case payload.kind != kindObject || strings.Contains(path, "/"):
		t.dropReading()
	default:
		t.placeMembers(home, payload, nil)
	}
}

// placeMembers takes in a subset's report. Its keys are nested from the root, or
// are bare names, or, through a fault in v0.6, are nested under the wrong group.
func (t *tree) placeMembers(group *object, payload node, members []string) {
	for i := range payload.children {
		member := &payload.children[i]
		switch o := t.locate(group, member, members); {
		case o == nil:
			t.dropReading()
		case member.kind == kindObject:
			t.placeMembers(o, *member, members)
		case o.role == roleItem:
			t.sample(o, *member)
		default:
			t.absorb(o, *member, false)
		}
	}
}

// locate finds the one object that a key of a report can mean, or nil.
func (t *tree) locate(group *object, member *node, members []string) *object {
	isGroup := member.kind == kindObject
	inPlace := group.byName[member.key]
	fits := inPlace != nil && (inPlace.role == roleGroup) == isGroup
	if fits && (!inPlace.hasNamesake || !isGroup && !group.isHome()) {
		return inPlace
	}
	candidates := slices.DeleteFunc(slices.Clone(t.byBareName[member.key]), func(o *object) bool {
		// An item of another group cannot stand inside this one.
		return o.home() != group.home() || (o.role == roleGroup) != isGroup || !isGroup && !group.isHome()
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
	path := o.localPath()
	return slices.ContainsFunc(members, func(member string) bool {
		if o.role == roleGroup {
			return strings.HasPrefix(member, path+"/") || !o.parent.isHome() && strings.HasPrefix(member, o.name+"/") && o.byName[member[len(o.name)+1:]] != nil
		}
		return member == path || strings.Contains(member, "/") && strings.HasSuffix(path, "/"+member)
	})
}
