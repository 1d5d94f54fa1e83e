package codec_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/internal/testkit"
)

func TestNoSingleWrongCharacterChangesAHexValue(t *testing.T) {
	request, line := capturetest.ControlChain(readCaptures(t), "hex")
	clean, _ := codec.Hex.Decode(request, line)
	rapid.Check(t, func(t *rapid.T) {
		spoiled := bytes.Clone(line)
		spoiled[rapid.IntRange(0, len(line)-1).Draw(t, "at")] = rapid.SampledFrom([]byte("0123456789ABCDEF,|~")).Draw(t, "with")
		if reply, ok := codec.Hex.Decode(request, spoiled); ok && len(reply.Blocks) > 0 && fmt.Sprint(reply.Blocks) != fmt.Sprint(clean.Blocks) {
			t.Fatalf("%s gave other blocks", spoiled)
		}
	})
}

func TestAnnotationsAndReadBoundariesNeverChangeALine(t *testing.T) {
	for _, series := range []string{"hex", "pb2022"} {
		_, line := capturetest.ControlChain(readCaptures(t), series)
		rapid.Check(t, func(t *rapid.T) {
			text, wanted := append(bytes.Clone(line), "\r\n"...), rapid.IntRange(0, 12).Draw(t, "annotations")
			for i := range wanted {
				note := "<" + rapid.StringMatching(`[!a-z,|: ]{0,5}`).Draw(t, "text") + ">"
				if i%2 == 0 {
					text = slices.Insert(text, rapid.IntRange(0, len(text)).Draw(t, "at"), []byte(note)...)
				} else {
					text = append(text, note...)
				}
			}
			var lines []string
			stream := codec.Stream{Annotation: func([]byte) { wanted-- }, Line: func(line []byte) { lines = append(lines, string(line)) }}
			for piece := range slices.Chunk(text, rapid.IntRange(1, 300).Draw(t, "read size")) {
				stream.Feed(piece)
			}
			if wanted != 0 || !slices.Equal(lines, []string{string(line)}) {
				t.Fatalf("%d annotations are missing, and the lines are %q", wanted, lines)
			}
		})
	}
}

var dialects = []codec.Dialect{codec.Hex, codec.NoMasks, codec.FlatMasks, codec.NestedMasks, codec.Named}

func TestAWriteCarriesAllThatItsDialectHas(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dialect := rapid.SampledFrom(dialects).Draw(t, "dialect")
		path := record.Path{protowire.Number(rapid.IntRange(1, 300).Draw(t, "field")), 2}
		block := codec.Block{
			ID: rapid.Uint32Range(1, dialect.MaxID()).Draw(t, "id"), Type: rapid.Uint32Range(1, codec.TypeDeprecated-1).Draw(t, "type"),
			Groups: rapid.Byte().Draw(t, "groups"), Name: rapid.String().Draw(t, "name"),
			Content: record.AppendBytes(nil, 1, rapid.SliceOf(rapid.Byte()).Draw(t, "content")),
			Mask:    record.Mask{Mode: record.MaskOnly, Paths: []record.Path{path}},
		}
		want := block
		if dialect != codec.Hex {
			want.Groups = 0
		}
		if dialect != codec.Named {
			want.Name = ""
		}
		switch dialect {
		case codec.Hex:
			want.Mask = record.Mask{Mode: record.MaskExcept}
		case codec.NoMasks:
			want.Mask.Paths = nil
		case codec.FlatMasks:
			want.Mask.Paths = []record.Path{path[:1]}
		}
		line := dialect.Encode(rapid.Uint16Min(1).Draw(t, "message id"), codec.OpWrite, block).Line
		text, rest, _ := bytes.Cut(line, []byte("\n"))
		got, intact := codec.Inspect(text)
		if !intact || len(rest) > 0 || bytes.ContainsAny(text, "<>|,") || fmt.Sprint(got) != fmt.Sprint([]codec.Block{want}) {
			t.Fatalf("%q holds %v, want %v", line, got, want)
		}
	})
}

func TestJunkBeforeAnAnswerIsFlaggedAndSkipped(t *testing.T) {
	for series, dialect := range map[string]codec.Dialect{"hex": codec.Hex, "pb2022": codec.FlatMasks} {
		request, line := capturetest.ControlChain(readCaptures(t), series)
		clean, _ := dialect.Decode(request, line)
		testkit.Equal(t, "the clean answer has blocks", len(clean.Blocks) > 0, true)
		rapid.Check(t, func(t *rapid.T) {
			junk := rapid.StringMatching(`[ -~]{0,30}[~<: ]`).Draw(t, "junk")
			reply, ok := dialect.Decode(request, append([]byte(junk), line...))
			if !ok || !reply.AfterJunk || fmt.Sprint(reply.Blocks) != fmt.Sprint(clean.Blocks) {
				t.Fatalf("after %q the answer is %+v (%t)", junk, reply, ok)
			}
		})
	}
}

func TestEachKindOfDamageHasItsFault(t *testing.T) {
	request := codec.Hex.Encode(1, codec.OpRead, codec.Block{ID: 2})
	for answer, want := range map[string]codec.Fault{"0000": "", "0001": codec.FaultChecksum, "00?0": codec.FaultFraming, "00": codec.FaultFraming, "000000": codec.FaultDecode} {
		reply, _ := codec.Hex.Decode(request, fmt.Appendf(nil, "%s|%s", bytes.TrimSpace(request.Line), answer))
		testkit.Equal(t, answer, reply.Fault, want)
	}
	reply, ok := codec.Named.Decode(codec.Request{ID: 1}, []byte("Gg?=,CAE="))
	testkit.Equal(t, "a chunk that is not base64", fmt.Sprint(reply.Fault, " ", ok), "decode true")
}

func TestOnlyALinePastTheLimitIsDropped(t *testing.T) {
	var lengths []int
	dropped := 0
	stream := codec.Stream{Line: func(line []byte) { lengths = append(lengths, len(line)) }, TooLong: func() { dropped++ }}
	for _, length := range []int{codec.MaxLineBytes, codec.MaxLineBytes + 1, 3 * codec.MaxLineBytes, 2} {
		stream.Feed(append(bytes.Repeat([]byte("7"), length), '\n'))
	}
	testkit.Equal(t, "lines", fmt.Sprint(lengths), fmt.Sprint([]int{codec.MaxLineBytes, 2}))
	testkit.Equal(t, "dropped", dropped, 2)
}

func FuzzDecode(f *testing.F) {
	for _, c := range capturetest.DeviceMessages(readCaptures(f)) {
		f.Add([]byte(c.Text), c.Means.MsgID)
	}
	f.Fuzz(func(t *testing.T, data []byte, id uint16) {
		stream := codec.Stream{TooLong: func() {}}
		stream.Annotation = func(text []byte) {
			codec.ParseHandshake(string(text))
			if level, message := codec.ParseLog(string(text)); level == "" || !bytes.Contains(text, []byte(message)) {
				t.Fatalf("%q is logged as %q at the level %q", text, message, level)
			}
			if status, ok := codec.ParseLateError(string(text)); ok && status == 0 {
				t.Fatalf("the error %q is a success", text)
			}
		}
		stream.Line = func(line []byte) {
			codec.Inspect(line)
			for _, dialect := range dialects {
				reply, _ := dialect.Decode(dialect.Encode(max(id, 1), codec.OpList, codec.Block{}), line)
				if reply.Fault != "" && len(reply.Blocks) > 0 || dialect.StatusText(reply.Status) == "" {
					t.Fatalf("%q gave %+v in %s", line, reply, dialect)
				}
			}
		}
		stream.Feed(data)
	})
}
