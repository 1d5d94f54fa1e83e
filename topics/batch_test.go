package topics_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
	"edgebridge/topics"
)

var moment = time.Date(2026, 12, 20, 10, 0, 0, 123e6, time.UTC)

func batchOf(readings []point.Sample) []byte {
	var encoder topics.StateEncoder
	payload := []byte("[")
	for len(readings) > 0 {
		if payload, readings = encoder.AppendEntry(payload, readings); len(readings) > 0 {
			payload = append(payload, ',')
		}
	}
	return append(payload, ']')
}

func statesOf(readings []point.Sample, plain bool) (text string) {
	encoder := topics.StateEncoder{Plain: plain}
	for _, reading := range readings {
		text += fmt.Sprintf("%q %s\n", reading.Path, encoder.Append(nil, &reading))
	}
	return text
}

func TestABatchAsDocumented(t *testing.T) {
	got := batchOf([]point.Sample{
		{Path: "output/Bat_V", Value: point.Float32(13.2), Time: moment}, {Path: "output/Temp_degC", Time: moment, Bad: true},
		{Path: "output/Bat_V", Value: point.Uint(1<<64 - 1), Time: moment.Add(time.Second), Bad: true},
	})
	testkit.Equal(t, "payload", string(got), `[{"ts":"2026-12-20T10:00:00.123Z","values":{"output/Bat_V":13.2,"output/Temp_degC":null}},`+
		`{"ts":"2026-12-20T10:00:01.123Z","values":{"output/Bat_V":18446744073709551615},"bad":["output/Bat_V"]}]`)
}

func TestALargeMomentTakesSeveralEntries(t *testing.T) {
	var readings []point.Sample
	for i := range 2*topics.MaxEntryValues + 1 {
		readings = append(readings, point.Sample{Path: fmt.Sprint(i), Value: point.Int(1), Time: moment})
	}
	var entries []struct{ Values map[string]int }
	testkit.Must(t, json.Unmarshal(batchOf(readings), &entries))
	testkit.Equal(t, "values", fmt.Sprint(len(entries), len(entries[0].Values), len(entries[2].Values)), "3 256 1")
}

func TestReadingsSurviveBothLayouts(t *testing.T) {
	values := rapid.OneOf(
		rapid.Map(rapid.String(), point.String), rapid.Map(rapid.Float64(), point.Float), rapid.Map(rapid.Uint64(), point.Uint), rapid.Map(rapid.Bool(), point.Bool),
		rapid.Map(rapid.SliceOf(rapid.Byte()), point.Bytes), rapid.SampledFrom([]point.Value{point.Null(), point.JSON([]byte(`{"ts":"<","values":[1.0]}`))}))
	rapid.Check(t, func(t *rapid.T) {
		readings := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) point.Sample {
			value := values.Draw(t, "value")
			return point.Sample{
				Path: rapid.SampledFrom([]string{"a", "A", "ts", `q"\`, "ü/ü"}).Draw(t, "path"), Value: value,
				Time: moment.Add(time.Duration(rapid.IntRange(0, 1).Draw(t, "time")) * time.Millisecond), Bad: value.IsNull() || rapid.Bool().Draw(t, "bad"),
			}
		}), 1, 12).Draw(t, "readings")
		payload := batchOf(readings)
		var entries []struct{ Values map[string]json.RawMessage }
		parsed, err := topics.ParseBatch(payload)
		if err != nil || json.Unmarshal(payload, &entries) != nil || statesOf(parsed, false) != statesOf(readings, false) || statesOf(parsed, true) != statesOf(readings, true) {
			t.Fatalf("%s gives\n%s%v", payload, statesOf(parsed, false), err)
		}
		distinct := 0
		for _, entry := range entries {
			distinct += len(entry.Values)
		}
		if distinct != len(readings) {
			t.Fatalf("an entry of %s has a path twice", payload)
		}
		state, ok := topics.ParseState(readings[0].Path, new(topics.StateEncoder).Append(nil, &readings[0]))
		if !ok || statesOf([]point.Sample{state}, false) != statesOf(readings[:1], false) {
			t.Fatalf("the state of %v gives %v", readings[0], state)
		}
	})
}

func FuzzParseBatch(f *testing.F) {
	f.Add([]byte(`[{"ts":"2026-12-20T10:00:00.123Z","values":{"a":1,"b":"x","c":null},"bad":["a"]}]`))
	f.Add([]byte(`{"value":1,"ts":"2026-12-20T10:00:00.123Z","quality":"bad"}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		readings, _ := topics.ParseBatch(payload)
		if state, ok := topics.ParseState("a", payload); ok {
			readings = append(readings, state)
		}
		if again := batchOf(readings); !json.Valid(again) {
			t.Fatalf("%s is written as %s", payload, again)
		}
	})
}
