package spark

import (
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
)

func readCaptures(t testing.TB) []capturetest.Capture {
	return testkit.ReadLines[capturetest.Capture](t, "testdata/captures.jsonl")
}

func mustSchema(t testing.TB, date string) *schema.Schema {
	types, err := schema.For(date)
	testkit.Must(t, err)
	return types
}

func TestCapturedHandshakesChooseTheDialect(t *testing.T) {
	seen := map[string]string{}
	for _, c := range readCaptures(t) {
		if strings.HasSuffix(c.Case, ": connect") {
			handshake, _ := codec.ParseHandshake(c.Means.Annotations[0])
			info := describe(handshake)
			seen[c.Case] = strings.Join([]string{info["dialect"], info["model"], info["firmware_version"], info["reset_reason"], info["reset_detail"]}, ", ")
		}
	}
	testkit.Equal(t, "hex", seen["hex: connect"], "hex, Spark simulator, 450e58c0, none, none")
	testkit.Equal(t, "2022", seen["pb2022: connect"], "protobuf-flat, Spark simulator, bb57a2b3, none, none")
	testkit.Equal(t, "2024", seen["pb2024: connect"], "protobuf-named, Spark 3, 9d482728, firmware, reboot command")
}

func TestTheAnswerToTheGreetingIsRecognised(t *testing.T) {
	captures, answers := readCaptures(t), 0
	for i, c := range captures {
		if c.From == "bridge" && c.Text == string(Protocol().Greetings[0]) {
			answers++
			testkit.Equal(t, c.Case, recognise([]byte(captures[i+1].Text)), true)
		}
	}
	testkit.Equal(t, "generations that were greeted", answers, 3)
	testkit.Equal(t, "an echo", recognise(Protocol().Greetings[0]), false)
}
