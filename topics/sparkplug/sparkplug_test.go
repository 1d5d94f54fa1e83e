package sparkplug

import (
	"encoding/hex"
	"fmt"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestDeathMatchesTheSpecification(t *testing.T) {
	testkit.Equal(t, "NDEATH", fmt.Sprintf("% X", Death(0)), "12 0B 0A 05 62 64 53 65 71 20 04 58 00")
}

func TestNumbersAsHostsWriteThem(t *testing.T) {
	for metric, want := range map[string]string{
		"200150ff01":                 "-1",         // Int8 as Python sends it
		"200150ffffffff0f":           "-1",         // and as Java does
		"200750ffffffff0f":           "4294967295", // UInt32 in its own field
		"200758ffffffff0f":           "4294967295", // and in the long one
		"58feffffffffffffffff01":     "-2",         // no type: that of the birth
		"50feffffff0f":               "-2",
		"6533336341":                 "14.2",
		"58053801":                   "null",
		"":                           "null",
		"a00605" + "5805" + "8a0100": "5", // unknown fields are skipped
	} {
		body, _ := hex.DecodeString(metric)
		metrics, err := Decode(appendBytes(nil, payloadMetric, body))
		testkit.Must(t, err)
		testkit.Equal(t, metric, metrics[0].Value(Int64).String(), want)
	}
	for _, payload := range []string{"12", "1205", "1001", "12025a00", "7b226122"} {
		body, _ := hex.DecodeString(payload)
		_, err := Decode(body)
		testkit.Equal(t, payload, err, errMalformed)
	}
}

func TestAnIntThatDoesNotFitIsNullNotNegative(t *testing.T) {
	metrics, err := Decode(Metric{Alias: 1, Type: Int64, Value: point.Uint(math.MaxUint64)}.Append(nil))
	testkit.Must(t, err)
	testkit.Equal(t, "value", metrics[0].Value(Int64), point.Null())
}

func TestMetricsSurviveEncoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.OneOf(
			rapid.Map(rapid.Bool(), point.Bool), rapid.Map(rapid.Int64(), point.Int), rapid.Map(rapid.Float64(), point.Float),
			rapid.Map(rapid.String(), point.String), rapid.Map(rapid.SliceOf(rapid.Byte()), point.Bytes),
		).Draw(t, "value")
		sent := Metric{
			Name: rapid.String().Draw(t, "name"), Alias: rapid.Uint64().Draw(t, "alias"), Type: TypeOfValue(value.Type()), Value: value,
			Time: time.UnixMilli(rapid.Int64Range(1, 1<<45).Draw(t, "time")), Quality: Stale, Point: &point.Point{Unit: "V"},
		}
		got, err := Decode(sent.Append(AppendHeader(nil, sent.Time, 3)))
		if err != nil || got[0].Name != sent.Name || got[0].Alias != sent.Alias || !got[0].Time.Equal(sent.Time) || got[0].Value(0) != value {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	f.Add(Metric{Name: "a", Alias: 3, Type: Double, Value: point.Float(1.5)}.Append(Death(1)))
	f.Add([]byte(`{"online":true,"timestamp":1}`))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if online, _, ok := ParseState(payload); online && !ok {
			t.Fatal("online without being a state")
		}
		metrics, _ := Decode(payload)
		for _, written := range metrics {
			value := written.Value(Int64)
			if _, fits := value.Int(); value.IsFloat32() || value.Type() == point.TypeString || value.Type() == point.TypeInt && !fits {
				continue // these are tidied on the way out
			}
			again, err := Decode(Metric{Type: TypeOfValue(value.Type()), Value: value}.Append(nil))
			if err != nil || again[0].Value(0) != value {
				t.Fatalf("%v came back as %v, %v", value, again, err)
			}
		}
	})
}
