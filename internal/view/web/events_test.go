package web

import (
	"fmt"
	"testing"

	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestEventsAreForgottenWhenARuleHidesThem(t *testing.T) {
	h := history{events: map[string][]point.Event{}}
	for _, path := range []string{"badge", "excluded", "door", point.EventLink} {
		h.Event("d", point.Event{Path: path})
	}
	h.Describe("d", bridge.Description{Points: []point.Point{{Path: "badge", Kind: point.KindEvent, Secret: true}, {Path: "door", Kind: point.KindEvent}}})
	left := h.newestFirst("d")
	testkit.Equal(t, "events", fmt.Sprint(len(left), " ", left[0].Path, " ", left[1].Path), "2 link door")
}
