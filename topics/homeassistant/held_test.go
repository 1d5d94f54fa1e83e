package homeassistant

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// holder is a device with one point.
type holder struct {
	Held
	points        []point.Point
	announcements int
}

func hold(p point.Point, keys ...string) *holder {
	p.Path, p.Kind = "p", point.KindState
	h := &holder{points: []point.Point{p}}
	h.Follow(h.points, keys)
	return h
}

func (h *holder) read(values ...point.Value) Announcement {
	for _, value := range values {
		h.announcements += len(h.Take([]point.Sample{{Path: "p", Value: value, Bad: value.IsNull()}}))
	}
	return gateway.AnnounceHeld("solar", bridge.Description{Points: h.points}, &h.Held)
}

var chargeTarget = point.Point{Type: point.TypeFloat, Writable: true, Limits: point.Range(13.2, 14.6)}

func TestARangeWidensToWhatIsHeld(t *testing.T) {
	h := hold(chargeTarget)
	announced := func(values ...point.Value) string {
		number := h.read(values...).components[0]
		return fmt.Sprint(*number.Min, *number.Max, h.announcements)
	}
	testkit.Equal(t, "at the limits", announced(point.Float32(14.6), point.Float32(13.2), point.Null()), "13.2 14.6 0")
	testkit.Equal(t, "overcharged", announced(point.Float32(14.8), point.Float32(14.4), point.Float32(14.8)), "13.2 14.8 1")
	h.Follow(h.points, nil)
	testkit.Equal(t, "described again", announced(), "13.2 14.8 1")
	h.points[0].Limits = point.Range(13, 14)
	h.Follow(h.points, nil)
	testkit.Equal(t, "with new limits", announced(point.Int(12)), "12 14 2")
}

func TestADriftingValueCausesFewAnnouncements(t *testing.T) {
	h := hold(chargeTarget)
	var values []point.Value
	for i := range 1000 {
		values = append(values, point.Float(14.6+float64(i)/100))
	}
	h.read(values...)
	testkit.Equal(t, fmt.Sprint(h.announcements, " are few"), h.announcements <= 11, true)
}

func TestTheRangeHoldsEveryValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := hold(point.Point{Type: point.TypeFloat, Writable: true, Limits: rapid.SampledFrom([]point.Limits{{}, chargeTarget.Limits}).Draw(t, "limits")})
		values := rapid.OneOf(rapid.Map(rapid.Float64(), point.Float), rapid.Map(rapid.Float32(), point.Float32), rapid.Map(rapid.Uint64(), point.Uint))
		for _, value := range rapid.SliceOfN(values, 1, 5).Draw(t, "values") {
			a := h.read(value)
			state, _ := strconv.ParseFloat(value.String(), 64)
			if number := a.components[0]; !value.IsNull() && (state < *number.Min || state > *number.Max) || point.JSON(a.Payload(nil)).IsNull() {
				t.Fatalf("%s is not within %s", value, a.Payload(nil))
			}
		}
	})
}

func TestASelectOffersWhatIsHeld(t *testing.T) {
	h := hold(point.Point{Type: point.TypeEnum, Writable: true, Limits: point.Limits{Options: []string{"off", "none"}}})
	options := h.read(point.Enum("off"), point.Enum("7"), point.Enum("None"), point.Enum("7"), point.Enum("")).components[0].Options
	testkit.Equal(t, "options", fmt.Sprint(options), "[off (none) 7]")
	for i := range 100 {
		options = h.read(point.Enum(strconv.Itoa(i))).components[0].Options
	}
	testkit.Equal(t, "bounded, with the latest", fmt.Sprint(len(options), slices.Contains(options, "99")), fmt.Sprint(2+mostExtraOptions, true))
}

func sensorsOfElements(a Announcement) int {
	return count(a.components, func(c component) bool { return strings.HasSuffix(c.ValueTemplate, printElement) })
}

func TestWhichArraysGetSensors(t *testing.T) {
	ones := func(n int) string { return "[" + strings.Repeat("1,", n-1) + "1]" }
	for text, want := range map[string]int{
		ones(1): 1, ones(32): 32, ones(33): 0, "[3.3,null]": 2, "[]": 0, "[null]": 0, `[1,"2"]`: 0, "[[1,2]]": 0, "[true]": 0, `{"a":1}`: 0, `"[1]"`: 0,
	} {
		testkit.Equal(t, text, sensorsOfElements(hold(point.Point{Type: point.TypeJSON}).read(point.JSON([]byte(text)))), want)
	}
}

func TestSensorsOfElementsStayUntilThePointGoesOrIsHidden(t *testing.T) {
	cells := point.Point{Type: point.TypeJSON}
	first := hold(cells).read(point.JSON([]byte("[1,2,3]")), point.JSON([]byte("[1]")), point.Null())
	testkit.Equal(t, "after a short reading", sensorsOfElements(first), 3)
	testkit.Equal(t, "unique id", first.components[1].UniqueID, "edgebridge_cellar_solar_fdaa8c5e4e_p_1_948ba18a3b")
	h := hold(cells, first.Keys()...)
	testkit.Equal(t, "after a restart", string(h.read().Payload(nil)), string(first.Payload(nil)))
	h.points[0].Secret = true
	h.Follow(h.points, first.Keys())
	testkit.Equal(t, "as a secret", sensorsOfElements(h.read(point.JSON([]byte("[1,2,3,4]")))), 0)
}

func FuzzHeld(f *testing.F) {
	f.Add("[3.3,null,1e400]")
	f.Add(`["a,b"]`)
	f.Fuzz(func(t *testing.T, text string) {
		a := hold(point.Point{Type: point.TypeJSON}).read(point.JSON([]byte(text)))
		if n := sensorsOfElements(a); n > mostElements || n > 0 && strings.ContainsAny(text, `"{`) {
			t.Fatalf("%d sensors", n)
		}
	})
}
