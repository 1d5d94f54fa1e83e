package web

import (
	"cmp"
	"iter"
	"net/http"
	"slices"

	"edgebridge/internal/base/energy"
	"edgebridge/point"
)

// mostInGroup is the number of points past which a folder's own folders are groups.
const mostInGroup = 40

// sectionKind is a part of a group. All but measurements are folded until asked for.
type sectionKind string

const (
	measurements sectionKind = "measurements"
	settings     sectionKind = "settings"
	actions      sectionKind = "actions"
	diagnostics  sectionKind = "diagnostics"
	internals    sectionKind = "internals"
)

var sectionOrder = []sectionKind{measurements, settings, actions, diagnostics, internals}

type groupList struct {
	Info    map[string]string `json:"info"`
	Matches int               `json:"matches"`
	// More means that the limit has left out groups, or points of open sections.
	More   bool    `json:"more"`
	Groups []group `json:"groups"`
}

type group struct {
	// Name is the path of a block or folder, or empty for the points at the top.
	Name     string    `json:"name"`
	Sections []section `json:"sections"`
}

type section struct {
	Kind  sectionKind `json:"kind"`
	Count int         `json:"count"`
	Open  bool        `json:"open"`
	// Points are empty unless the section is open.
	Points []pointRow `json:"points"`
}

func sectionOf(p *point.Point) sectionKind {
	switch category := energy.Category(p); {
	case category == point.CategoryInternal:
		return internals
	case p.Kind == point.KindAction:
		return actions
	case category == point.CategoryConfig:
		return settings
	case category == point.CategoryDiagnostic:
		return diagnostics
	default:
		return measurements
	}
}

// folders yields the folders of a path, outermost first.
func folders(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range len(path) {
			if path[i] == '/' && !yield(path[:i]) {
				return
			}
		}
	}
}

// folder is the points of one group.
type folder struct {
	name   string
	points map[sectionKind][]*point.Point
}

// sortIntoFolders keeps the device's order, but puts those with measurements first.
func (s selection) sortIntoFolders() (sorted []*folder) {
	// All points count, so that a search moves none to another group.
	sizes := map[string]int{}
	for i := range s.Points {
		for name := range folders(s.Points[i].Path) {
			sizes[name]++
		}
	}
	byName := map[string]*folder{}
	for _, p := range s.matches {
		var name string
		for name = range folders(p.Path) {
			if sizes[name] <= mostInGroup {
				break
			}
		}
		if byName[name] == nil {
			byName[name] = &folder{name, map[sectionKind][]*point.Point{}}
			sorted = append(sorted, byName[name])
		}
		kind := sectionOf(p)
		byName[name].points[kind] = append(byName[name].points[kind], p)
	}
	slices.SortStableFunc(sorted, func(a, b *folder) int {
		return cmp.Compare(min(len(b.points[measurements]), 1), min(len(a.points[measurements]), 1))
	})
	return sorted
}

// groups returns the first groups, with as many rows as the limit allows. Sections
// named in open, as "<kind>:<group>", each have the limit to themselves, so that
// opening one hides nothing. A search opens all.
func (s selection) groups(open []string) groupList {
	list, left := groupList{Info: s.Info, Matches: len(s.matches), Groups: []group{}}, s.limit
	for _, f := range s.sortIntoFolders() {
		if left <= 0 {
			list.More = true
			break
		}
		g, before := group{Name: f.name}, left
		for _, kind := range sectionOrder {
			points := f.points[kind]
			if len(points) == 0 {
				continue
			}
			part := section{Kind: kind, Count: len(points), Points: []pointRow{}}
			if kind == measurements || s.searched {
				part.Open, part.Points = true, s.rows(points, left)
				left -= len(part.Points)
			} else if slices.Contains(open, string(kind)+":"+f.name) {
				part.Open, part.Points = true, s.rows(points, s.limit)
			}
			g.Sections, list.More = append(g.Sections, part), list.More || part.Open && len(part.Points) < len(points)
		}
		list.Groups, left = append(list.Groups, g), min(left, before-1) // a folded group takes a row too
	}
	return list
}

func (s *Server) serveGroups(w http.ResponseWriter, r *http.Request) {
	device := r.PathValue("device")
	list := selectPoints(s.options.Bridge.Snapshot(device), r).groups(r.URL.Query()["open"])
	for _, g := range list.Groups {
		for _, part := range g.Sections {
			for i := range part.Points {
				if row := &part.Points[i]; row.Kind == point.KindStream && row.Type.Numeric() && !row.Secret {
					row.Plot = s.plots.watch(device, row.Path)
				}
			}
		}
	}
	reply(w, list)
}
