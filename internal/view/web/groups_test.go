package web

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// grouped writes each section as its initial, the rows that it has, and its count.
func grouped(query string, points ...point.Point) string {
	request := httptest.NewRequest(http.MethodGet, "/?"+query, nil)
	list := selectPoints(bridge.Snapshot{Description: bridge.Description{Points: points}}, request).groups(request.URL.Query()["open"])
	var words []string
	for _, g := range list.Groups {
		words = append(words, "["+g.Name+"]")
		for _, part := range g.Sections {
			words = append(words, fmt.Sprintf("%.1s%d/%d", part.Kind, len(part.Points), part.Count))
		}
	}
	return strings.Join(words, " ") + map[bool]string{true: " more"}[list.More]
}

func TestGroupsPutMeasurementsFirstAndFoldTheRest(t *testing.T) {
	points := []point.Point{
		{Path: "system/uptime", Category: point.CategoryDiagnostic},
		{Path: "pid/id", Category: point.CategoryInternal},
		{Path: "pid/reset", Kind: point.KindAction},
		{Path: "pid/kp", Category: point.CategoryConfig},
		{Path: "pid/ti", Category: point.CategoryConfig},
		{Path: "pid/output/value"},
		{Path: "total", Type: point.TypeInt, Unit: "Wh", Category: point.CategoryDiagnostic},
	}
	for query, want := range map[string]string{
		"":                                    "[pid] m1/1 s0/2 a0/1 i0/1 [] m1/1 [system] d0/1",
		"open=settings:pid&open=settings:pi":  "[pid] m1/1 s2/2 a0/1 i0/1 [] m1/1 [system] d0/1",
		"search=PID+i":                        "[pid] m1/1 s2/2 a1/1 i1/1",
		"search=pid&limit=2":                  "[pid] m1/1 s1/2 a0/1 i0/1 more",
		"limit=2&open=settings:pid":           "[pid] m1/1 s2/2 a0/1 i0/1 [] m1/1 more",
		"limit=0":                             " more",
		"limit=many&search=nothing+like+this": "",
	} {
		testkit.Equal(t, query, grouped(query, points...), want)
	}
}

func TestALargeFolderIsSplitIntoItsOwn(t *testing.T) {
	points := []point.Point{{Path: "node/id"}}
	for i := range mostInGroup {
		points = append(points, point.Point{Path: fmt.Sprintf("node/part%d/deeper/%d", i%2, i)})
	}
	testkit.Equal(t, "all", grouped("", points...), "[node] m1/1 [node/part0] m20/20 [node/part1] m20/20")
	testkit.Equal(t, "one found", grouped("search=39", points...), "[node/part1] m1/1")
}
