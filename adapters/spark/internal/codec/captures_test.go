package codec_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/testkit"
)

func readCaptures(t testing.TB) []capturetest.Capture {
	return testkit.ReadLines[capturetest.Capture](t, "../../testdata/captures.jsonl")
}

func TestEveryCapturedDeviceLineDecodesToItsMeaning(t *testing.T) {
	messages := capturetest.DeviceMessages(readCaptures(t))
	testkit.Equal(t, "device lines", len(messages), 162)
	for _, c := range messages {
		t.Run(c.Case, func(t *testing.T) {
			var annotations, lines []string
			stream := codec.Stream{
				Annotation: func(text []byte) { annotations = append(annotations, string(text)) },
				Line:       func(line []byte) { lines = append(lines, string(line)) },
			}
			for i := range len(c.Text) {
				stream.Feed([]byte{c.Text[i]})
			}
			testkit.Equal(t, "annotations", fmt.Sprintf("%q", annotations), fmt.Sprintf("%q", c.Means.Annotations))
			if c.Means.Complete != nil {
				testkit.Equal(t, "cut off", codec.CutOff(codec.Request{Line: []byte(c.Asked[0])}, stream.Partial()), true)
			}
			if len(lines) != len(c.Answers()) {
				t.Fatalf("%d lines, want %d", len(lines), len(c.Answers()))
			}
			for i, want := range c.Answers() {
				checkAnswer(t, c.Dialect(), c.Request(i, lines[i]), lines[i], want)
			}
		})
	}
}

func checkAnswer(t *testing.T, dialect codec.Dialect, request codec.Request, line string, want capturetest.Meaning) {
	reply, ok := dialect.Decode(request, []byte(line))
	testkit.Equal(t, "is the answer", ok, true)
	if _, ok := dialect.Decode(dialect.Encode(9999, codec.OpRead, codec.Block{ID: 2}), []byte(line)); ok {
		t.Error("it is also taken for the answer to another request")
	}
	damaged := *want.Error == 67 && dialect == codec.Hex
	for _, annotation := range want.Annotations {
		if status, isLate := codec.ParseLateError(annotation); isLate {
			reply.Status, damaged = status, true
		}
	}
	testkit.Equal(t, "status", reply.Status, *want.Error)
	testkit.Equal(t, "damaged", reply.Fault != "" || reply.AfterJunk, damaged)
	if reply.Status != 0 && strings.Contains(dialect.StatusText(reply.Status), "not known") {
		t.Errorf("status %d has no text", reply.Status)
	}
	blocks := slices.Concat(want.Blocks, want.Discovered)
	for _, id := range want.IDs {
		blocks = append(blocks, capturetest.Block{ID: id})
	}
	if len(reply.Blocks) != len(blocks) {
		t.Fatalf("%d blocks, want %d", len(reply.Blocks), len(blocks))
	}
	for i, want := range blocks {
		got := reply.Blocks[i]
		testkit.Equal(t, "block", fmt.Sprint(got.ID, got.Type, got.Groups, got.Name), fmt.Sprint(want.ID, want.Type, want.Groups, want.Name))
	}
}

// The content of a block comes from the captured line here. The schema's tests encode it from its fields.
func TestRequestsAreFramedAsCaptured(t *testing.T) {
	requests := capturetest.AdapterRequests(readCaptures(t))
	testkit.Equal(t, "requests", len(requests), 120)
	for _, c := range requests {
		block := c.Means.RequestBlock()
		found, intact := codec.Inspect([]byte(strings.TrimSpace(c.Text)))
		testkit.Equal(t, c.Case+" is intact", intact, true)
		if len(c.Means.Fields) > 0 {
			block.Content = found[0].Content
		}
		op, _ := capturetest.Op(c.Dialect(), c.Means.Opcode)
		testkit.Equal(t, c.Case, string(c.Dialect().Encode(c.Means.MsgID, op, block).Line), c.Text)
	}
}
