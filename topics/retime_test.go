package topics

import (
	"bytes"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/point"
)

// checkRetime uses a value that may itself look like a time.
func checkRetime(fail func(string, ...any), text string, asJSON bool, by time.Duration) {
	tree, value := Tree{Prefix: "a/state", Gateway: "gw"}, point.String(text)
	if asJSON {
		value = point.Marshal(map[string]string{"ts": "2026-01-01T00:00:00.000Z", "t0": "2026-01-01T00:00:00.000000Z", "text": text})
	}
	at := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for i, encode := range []func(time.Time) (string, []byte){
		func(at time.Time) (string, []byte) {
			return tree.State("d", "p"), (&StateEncoder{Plain: true}).Append(nil, &point.Sample{Value: value, Time: at})
		},
		func(at time.Time) (string, []byte) {
			return tree.State("d", "p"), new(StateEncoder).Append(nil, &point.Sample{Value: value, Time: at, Bad: asJSON})
		},
		func(at time.Time) (string, []byte) {
			return tree.Event("d", "p"), AppendEvent(nil, point.Event{Time: at, Fields: []point.Field{{Name: "ts", Value: value}}})
		},
		func(at time.Time) (string, []byte) {
			return tree.Stream("d", "p"), AppendStream(nil, 1, point.Batch{Start: at, Offsets: []int64{0}, Values: []point.Value{value}})
		},
	} {
		topic, payload := encode(at)
		_, want := encode(at.Add(by))
		correct := func(t time.Time) time.Time { return t.Add(by) }
		if got := tree.Retime(topic, payload, i == 0, correct); !bytes.Equal(got, want) {
			fail("%s became %s, want %s", payload, got, want)
		}
		if got := tree.Retime(topic, []byte(text), i == 0, func(t time.Time) time.Time { return t }); len(got) != len(text) {
			fail("%q became %q", text, got)
		}
	}
}

func TestRetimeChangesOnlyTheTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		checkRetime(t.Fatalf, rapid.String().Draw(t, "text"), rapid.Bool().Draw(t, "json"), time.Duration(rapid.Int64Range(-1e18, 1e18).Draw(t, "by")))
	})
}

func FuzzRetime(f *testing.F) {
	f.Add(`"ts":"2026-01-01T00:00:00.000Z"`, false)
	f.Fuzz(func(t *testing.T, text string, asJSON bool) { checkRetime(t.Fatalf, text, asJSON, time.Hour) })
}
