package thingset

import (
	"slices"
	"strings"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

// report applies an unsolicited message. source is empty before v0.4.
func (t *tree) report(source string, payload codec.Value) {
	t.reports.Add(1)
	t.edit(func() {
		if t.discovered {
			t.applyReport(source, payload)
		} else {
			t.hold(heldReading{source: source, value: payload})
		}
	})
}

// applyLogReport passes on a report if it is a line of the log.
func (t *tree) applyLogReport(nodeRoot *object, payload codec.Value) bool {
	line, found := payload.Member(codec.LogMessage)
	if !found {
		return false
	}
	text := line.Text()
	if masker.HasSecretLogLine(payload) {
		text = wire.ShowHidden(len(text))
	}
	if nodeRoot.path != "" {
		text = nodeRoot.path + ": " + text
	}
	level, _ := payload.Member("oLevel")
	t.host.Event(point.LogEvent(logLevel(scalarOf(&level).String()), text))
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

func (t *tree) applyReport(path string, payload codec.Value) {
	nodeRoot, path := t.splitNodeRoot(path)
	source := nodeRoot.find(path)
	if path == "" && nodeRoot == t.root {
		source = nil // before v0.4 a publication does not name its channel
	}
	switch {
	case nodeRoot == nil:
		t.dropReading()
	case path == codec.LogGroup && t.applyLogReport(nodeRoot, payload):
	case source != nil && source.role != roleSubset:
		t.applyValue(source, payload, true)
	case source != nil && payload.Kind == codec.KindObject:
		t.applyMembers(nodeRoot, payload, source.members)
	case payload.Kind != codec.KindObject || strings.Contains(path, "/"):
		t.dropReading()
	default:
		t.applyMembers(nodeRoot, payload, nil)
	}
}

// applyMembers applies a subset's report. Its keys are nested from the root, or
// are bare names, or, through a fault in v0.6, are nested under the wrong group.
func (t *tree) applyMembers(group *object, payload codec.Value, members []string) {
	for i := range payload.Children {
		member := &payload.Children[i]
		switch o := t.locate(group, member, members); {
		case o == nil:
			t.dropReading()
		case member.Kind == codec.KindObject:
			t.applyMembers(o, *member, members)
		case o.role == roleItem:
			t.sample(o, *member)
		default:
			t.applyValue(o, *member, false)
		}
	}
}

// locate finds the one object that a key of a report can mean, or nil.
func (t *tree) locate(group *object, member *codec.Value, members []string) *object {
	isGroup := member.Kind == codec.KindObject
	inPlace := group.byName[member.Key]
	fits := inPlace != nil && (inPlace.role == roleGroup) == isGroup
	if fits && (!inPlace.hasDuplicateName || !isGroup && !group.isNodeRoot()) {
		return inPlace
	}
	candidates := slices.DeleteFunc(slices.Clone(t.byBareName[member.Key]), func(o *object) bool {
		// An item of another group cannot stand inside this one.
		return o.nodeRoot() != group.nodeRoot() || (o.role == roleGroup) != isGroup || !isGroup && !group.isNodeRoot()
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
			return strings.HasPrefix(member, path+"/") || !o.parent.isNodeRoot() && strings.HasPrefix(member, o.name+"/") && o.byName[member[len(o.name)+1:]] != nil
		}
		return member == path || strings.Contains(member, "/") && strings.HasSuffix(path, "/"+member)
	})
}
