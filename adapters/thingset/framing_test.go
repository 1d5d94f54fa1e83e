package thingset

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const (
	goodReport     = "1f 1831 a2 1850 fa414e6666 1860 f5"
	goodReportText = `report 49 {"80":12.9,"96":true}`
)

func TestOddCBOR(t *testing.T) {
	for item, want := range map[string]string{
		"f94100": "2.5", "f97e00": "null", "fb3ff199999999999a": "1.1", "f7": "null", "1bffffffffffffffff": "18446744073709551615",
		"3b7fffffffffffffff": "-9223372036854775808", "c11a6b49d200": "1800000000", "9f0102ff": "[1,2]", "bf616101ff": `{"a":1}`,
		"c4820203": "300", "a2616101616102": `{"a":1,"a":2}`, "62fffe": "\"\ufffd\ufffd\"",
		"3bffffffffffffffff": "", "a1f501": "", "a11a0001000001": "", "c48101": "", "c482f501": "", "7f6161ff": "", "f0": "", "ff": "", "1c": "",
		strings.Repeat("81", maxDepth) + "01":   strings.Repeat("[", maxDepth) + "1" + strings.Repeat("]", maxDepth),
		strings.Repeat("81", maxDepth+1) + "01": "", strings.Repeat("c1", 1000) + "01": "", "9bffffffffffffffff": "", "ba7fffffff": "",
	} {
		got := ""
		if decoded, _, err := firstItem(unhex(item)); err == nil {
			got = string(decoded.appendJSON(nil))
		}
		testkit.Equal(t, item[:min(len(item), 40)], got, want)
	}
}

func TestSpoiledCBORIsCountedOnceAndTheNextMessageKept(t *testing.T) {
	for name, spoiled := range map[string][]byte{
		"cut":            unhex("1f 1831 a2 1850 fa41"),
		"cut in a text":  unhex("85 f6 7840 4142"),
		"too deep":       unhex("1f 1850" + strings.Repeat("81", 100_000) + "01"),
		"too long":       append(unhex("1f 1850 5a00010000"), make([]byte, 1<<16)...),
		"just too long":  append(unhex("1f 1850 594000"), make([]byte, 1<<14)...),
		"too many":       unhex("1f 1850 9affffffff 01"),
		"a lost start":   unhex("a2 1850 fa414e6666"),
		"a strange code": unhex("ee 01"),
	} {
		t.Run(name, func(t *testing.T) {
			escaped, plain := &collector{expected: layout{version: v06}}, &collector{expected: layout{version: v06}}
			feedPlain, clock := plain.plain()
			feedEscaped := escapedFraming(escaped)
			for _, message := range [][]byte{unhex(goodReport), spoiled, unhex(goodReport), unhex("85f601")} {
				feedEscaped(escape(message))
				feedPlain(message)
				*clock = clock.Add(600 * time.Millisecond)
			}
			for _, got := range []*collector{escaped, plain} {
				counted := strings.Replace(got.String(), "framing", "decode", 1)
				testkit.Equal(t, "found", counted, goodReportText+" | decode | "+goodReportText+" | 85 1")
			}
		})
	}
}

func TestPlainFramingFindsItsPlaceWithoutAPause(t *testing.T) {
	whole := unhex(goodReport)
	for cut := 1; cut < len(whole); cut++ {
		got := &collector{expected: layout{version: v06}}
		feed, _ := got.plain()
		feed(bytes.Join([][]byte{whole[:cut], whole, whole}, nil))
		testkit.Equal(t, fmt.Sprint("cut at ", cut), got.String(), "decode | "+goodReportText+" | "+goodReportText)
	}
}

func TestPlainFramingGivesUpOnAMessageThatNeverEnds(t *testing.T) {
	got := &collector{expected: layout{version: v06}}
	feed, clock := got.plain()
	feed(unhex("1f 1850 791000"))
	const reports = 15
	for range reports {
		*clock = clock.Add(100 * time.Millisecond)
		feed(unhex(goodReport))
	}
	testkit.Equal(t, "found", got.String(), "decode"+strings.Repeat(" | "+goodReportText, reports))
}

func TestPlainFramingMakesNothingOfNoiseOnceItIsLost(t *testing.T) {
	noise := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{2}).Read(noise)
	for _, expected := range []layout{{v02, true}, {v02, false}, {version: v06}} {
		got := &collector{expected: expected}
		feed, clock := got.plain()
		feed(append([]byte{0xee}, noise...))
		*clock = clock.Add(2 * resyncPause)
		feed(unhex("1f03fa41633333"))
		testkit.Equal(t, "found", got.String(), "framing | report 3 14.2")
	}
}

func TestMessagesSurviveEitherFramingAndAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var want []string
		var escapedStream, plainStream []byte
		for range rapid.IntRange(1, 5).Draw(t, "messages") {
			whole, data := rapid.Int64().Draw(t, "whole"), append([]byte{0xce, '\n', '\r'}, rapid.SliceOf(rapid.Byte()).Draw(t, "data")...)
			single := rapid.Float32().Draw(t, "single")
			message := "\x85\xf6\x83" + toCBOR(whole) + toCBOR(data) + toCBOR(single)
			want = append(want, fmt.Sprintf(`85 [%d,"%s",%s]`, whole, point.Bytes(data), point.Float32(single)))
			escapedStream, plainStream = append(escapedStream, escape([]byte(message))...), append(plainStream, message...)
		}
		escaped, plain := &collector{expected: layout{version: v06}}, &collector{expected: layout{version: v06}}
		feedPlain, _ := plain.plain()
		inPieces := func(feed func([]byte), stream []byte) {
			for len(stream) > 0 {
				size := rapid.IntRange(1, len(stream)).Draw(t, "size")
				feed(stream[:size])
				stream = stream[size:]
			}
		}
		inPieces(escapedFraming(escaped), escapedStream)
		inPieces(feedPlain, plainStream)
		if joined := strings.Join(want, " | "); escaped.String() != joined || plain.String() != joined {
			t.Fatalf("escaped %s\nplain %s\nwant %s", escaped, plain, joined)
		}
	})
}

func TestNumbersAreReadAsStrconvReadsThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		word := rapid.StringMatching(`-?[0-9]{1,12}\.[0-9]{1,9}`).Draw(t, "word")
		want, _ := strconv.ParseFloat(word, 64)
		var got node
		if !got.setNumber(word) || got.scalar != point.Float(want) || got.step() != math.Pow10(strings.Index(word, ".")+1-len(word)) {
			t.Fatalf("%s became %s with the step %v", word, got.scalar, got.step())
		}
	})
}

// treeSink passes all that it gets to a tree, and to the trace.
type treeSink struct {
	*binaryLink
	t testing.TB
}

func newTreeSink(t testing.TB, expected layout) treeSink {
	link := &binaryLink{conversation: &conversation{tree: newTree(checkingHost{t: t}, map[string]bool{})}}
	link.expected.Store(&expected)
	link.tree.begin(max(expected.version, v02))
	return treeSink{link, t}
}

func (s treeSink) line(raw []byte) { s.spoiled(raw, binaryMessage{}, "") }

func (s treeSink) spoiled(raw []byte, _ binaryMessage, _ point.Fault) {
	for _, direction := range []point.Direction{point.Received, point.Sent} {
		if shown := s.show(direction, raw); strings.ContainsAny(shown, "\r\n\x1b") {
			s.t.Fatalf("the trace shows control bytes: %q", shown)
		}
	}
}

func (s treeSink) message(raw []byte, m binaryMessage) {
	if s.line(raw); !json.Valid(m.payload.appendJSON(nil)) {
		s.t.Fatalf("%x became invalid JSON", raw)
	}
	if m.isResponse {
		s.tree.edit(func() { s.tree.absorb(s.tree.root, m.payload, true) })
	} else {
		s.tree.binaryReport(m.endpoint, m.payload)
	}
}

// FuzzBinaryStream takes a stream in either framing and version, on a tree with ids.
func FuzzBinaryStream(f *testing.F) {
	for i, c := range binaryCaptures(f) {
		if c.From == "device" && len(c.Hex) > 12 {
			f.Add(byte(i), unhex(c.Hex+goodReport))
			f.Add(byte(i), escape(unhex(c.Hex)))
		}
	}
	root, _ := parsePayload(`{"t_s":1,"Bat":{"rVoltage_V":1.0},"Errors_9":[{"t_s":1}],"mLive":["t_s","Bat/rVoltage_V"],"Log":{"rMessage":""}}`)
	ids, _ := parsePayload("[16,2,8,49,3]")
	f.Fuzz(func(t *testing.T, choice byte, stream []byte) {
		sink := newTreeSink(t, []layout{{}, {v02, true}, {v02, false}, {version: v06}}[choice%4])
		sink.tree.edit(func() { sink.tree.absorb(sink.tree.root, root, true) })
		testkit.Must(t, sink.tree.pair(sink.tree.root, ids, []string{"t_s", "Bat", "Errors_9", "mLive", "Log"}))
		sink.tree.finishDiscovery()
		escapedFraming(sink)(stream)
		plain := &plainFraming{sink: sink, timeout: time.Hour, now: time.Now}
		plain.feed(stream[:len(stream)/2])
		plain.feed(stream[len(stream)/2:])
		if len(plain.pending) > maxMessageBytes {
			t.Fatalf("%d bytes are held", len(plain.pending))
		}
	})
}

func BenchmarkBinaryReport(b *testing.B) {
	sink := newTreeSink(b, layout{version: v06})
	report, ids, names := unhex("1f00aa"), arrayNode(), []string{}
	for i := range 10 {
		report = append(report, unhex(fmt.Sprintf("18%x fa414e6666", 0x50+i))...)
		ids.children, names = append(ids.children, objectID(0x50+i).node()), append(names, fmt.Sprintf("rCell%d_V", i))
		sink.tree.edit(func() { sink.tree.absorb(sink.tree.root, pairNode(names[i], node{kind: kindNull}), true) })
	}
	testkit.Must(b, sink.tree.pair(sink.tree.root, ids, names))
	sink.tree.finishDiscovery()
	b.ReportAllocs()
	for b.Loop() {
		m, _, _ := decodeBinary(report, sink.layout())
		sink.tree.binaryReport(m.endpoint, m.payload)
	}
}
