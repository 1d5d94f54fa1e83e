package web

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"edgebridge/bridge"
	"edgebridge/point"
)

type pointList struct {
	Info map[string]string `json:"info"`
	// Matches counts all points that match the search, of which Points are the first.
	Matches int        `json:"matches"`
	Points  []pointRow `json:"points"`
}

type pointRow struct {
	point.Point
	// Text is the value as text, because JavaScript would round a 64-bit integer.
	Text *string   `json:"text"`
	Bad  bool      `json:"bad,omitempty"`
	Time time.Time `json:"ts,omitzero"`
	Plot *picture  `json:"plot,omitempty"`
}

// selection is the points of a device that a request asks for. They are searched and
// cut here, so that thousands of points cost a slow line no more than a hundred.
type selection struct {
	bridge.Snapshot
	searched bool
	matches  []*point.Point
	limit    int
	readings map[string]*point.Sample
}

func selectPoints(snapshot bridge.Snapshot, r *http.Request) selection {
	words := strings.Fields(strings.ToLower(r.FormValue("search")))
	s := selection{Snapshot: snapshot, searched: len(words) > 0, limit: 100, readings: make(map[string]*point.Sample, len(snapshot.Readings))}
	if limit, err := strconv.Atoi(r.FormValue("limit")); err == nil && limit >= 0 {
		s.limit = limit
	}
	for i := range snapshot.Points {
		p := &snapshot.Points[i]
		text := strings.ToLower(p.Path + " " + p.Label + " " + p.Unit)
		if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) }) {
			s.matches = append(s.matches, p)
		}
	}
	for i := range snapshot.Readings {
		s.readings[snapshot.Readings[i].Path] = &snapshot.Readings[i]
	}
	return s
}

// rows returns the first of these points with their values.
func (s selection) rows(points []*point.Point, most int) []pointRow {
	rows := make([]pointRow, min(len(points), most))
	for i := range rows {
		row := &rows[i]
		row.Point = *points[i]
		if reading := s.readings[row.Path]; reading != nil {
			if row.Bad, row.Time = reading.Bad, reading.Time; !reading.Value.IsNull() {
				row.Text = new(shorten(reading.Value.String()))
			}
		}
	}
	return rows
}

var prominence = map[point.Category]int{point.CategoryConfig: 1, point.CategoryDiagnostic: 2, point.CategoryInternal: 3}

func (s *Server) servePoints(w http.ResponseWriter, r *http.Request) {
	chosen := selectPoints(s.options.Bridge.Snapshot(r.PathValue("device")), r)
	rank := func(p *point.Point) int {
		if p.Kind == point.KindAction {
			return 2*max(prominence[p.Category], 1) + 1
		}
		return 2 * prominence[p.Category]
	}
	slices.SortStableFunc(chosen.matches, func(a, b *point.Point) int { return cmp.Compare(rank(a), rank(b)) })
	reply(w, pointList{Info: chosen.Info, Matches: len(chosen.matches), Points: chosen.rows(chosen.matches, chosen.limit)})
}
