package bridge

import (
	"encoding/json"
	"math"
	"slices"
	"strings"

	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// readbackMatches reports whether a value read back is the one requested, as far as a
// point with this step can hold it.
func readbackMatches(requested, held point.Value, step float64) bool {
	want, wantsNumber := requested.Float()
	got, holdsNumber := held.Float()
	switch {
	case requested == held:
		return true
	case requested.Type() == point.TypeJSON:
		return jsonMatches(requested.String(), string(held.AppendJSON(nil)), step)
	case !wantsNumber || !holdsNumber:
		return false
	case requested.Type() == point.TypeInt && held.Type() == point.TypeInt && step <= 1:
		return false // a float64 cannot tell large integers apart
	default:
		return near(want, got, step)
	}
}

func near(want, got, step float64) bool {
	// Devices keep floats in 32 bits, and some cut digits off instead of rounding.
	const float32Error, almostOne = 1.0 / (1 << 23), 0.999
	return math.Abs(want-got) <= max(step*almostOne, math.Abs(want)*float32Error)
}

// jsonMatches lets the device add members to an object: it fills in defaults.
func jsonMatches(requested, held string, step float64) bool {
	switch requested[0] {
	case '{':
		var want, got map[string]json.RawMessage
		if json.Unmarshal([]byte(requested), &want) != nil || json.Unmarshal([]byte(held), &got) != nil || got == nil {
			return false
		}
		for key, value := range want {
			if !jsonMatches(string(value), string(got[key]), step) {
				return false
			}
		}
		return true
	case '[':
		var want, got []json.RawMessage
		return json.Unmarshal([]byte(requested), &want) == nil && json.Unmarshal([]byte(held), &got) == nil &&
			slices.EqualFunc(want, got, func(a, b json.RawMessage) bool { return jsonMatches(string(a), string(b), step) })
	case '"':
		var want, got string
		return json.Unmarshal([]byte(requested), &want) == nil && json.Unmarshal([]byte(held), &got) == nil && want == got
	}
	want, wantErr := typed.Float(requested)
	got, gotErr := typed.Float(held)
	bothWhole := !strings.ContainsAny(requested+held, ".eE")
	return requested == held || wantErr == nil && gotErr == nil && !bothWhole && near(want, got, step)
}
