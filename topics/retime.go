package topics

import (
	"bytes"
	"slices"
	"time"
)

// Retime returns the payload of a state, stream or event of this tree, or one entry of
// a batch, with its time passed through correct. plain says that states are bare values, which have none.
func (t Tree) Retime(topic string, payload []byte, plain bool, correct func(time.Time) time.Time) []byte {
	// A value may hold the same text, but comes before a state's time and after the others'.
	var at int
	const keyBytes = len(`"ts":"`)
	layout := millisecondLayout
	switch _, branch, _, _ := t.Split(topic); {
	case branch == "state" && !plain:
		at = bytes.LastIndex(payload, []byte(`"ts":"`))
	case branch == "events" || branch == "batch":
		at = bytes.Index(payload, []byte(`"ts":"`))
	case branch == "stream":
		at, layout = bytes.Index(payload, []byte(`"t0":"`)), microsecondLayout
	default:
		return payload
	}
	start, end := at+keyBytes, at+keyBytes+len(layout)
	if at < 0 || end > len(payload) {
		return payload
	}
	stamp, err := time.Parse(layout, string(payload[start:end]))
	if err != nil {
		return payload
	}
	return slices.Concat(payload[:start], correct(stamp).UTC().AppendFormat(nil, layout), payload[end:])
}
