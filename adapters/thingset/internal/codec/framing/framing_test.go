package framing

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const (
	goodReport     = "1f 1831 a2 1850 fa414e6666 1860 f5"
	goodReportText = `report 49 {"80":12.9,"96":true}`
)

func TestSpoiledCBORIsCountedOnceAndTheNextMessageKept(t *testing.T) {
	for name, spoiled := range map[string][]byte{
		"cut":            fixture.Unhex("1f 1831 a2 1850 fa41"),
		"cut in a text":  fixture.Unhex("85 f6 7840 4142"),
		"too deep":       fixture.Unhex("1f 1850" + strings.Repeat("81", 100_000) + "01"),
		"too long":       append(fixture.Unhex("1f 1850 5a00010000"), make([]byte, 1<<16)...),
		"just too long":  append(fixture.Unhex("1f 1850 594000"), make([]byte, 1<<14)...),
		"too many":       fixture.Unhex("1f 1850 9affffffff 01"),
		"a lost start":   fixture.Unhex("a2 1850 fa414e6666"),
		"a strange code": fixture.Unhex("ee 01"),
	} {
		t.Run(name, func(t *testing.T) {
			escaped, plain := &collector{expected: codec.Layout{Version: codec.V06}}, &collector{expected: codec.Layout{Version: codec.V06}}
			feedPlain, clock := plain.plain()
			feedEscaped := escapedFraming(escaped)
			for _, message := range [][]byte{fixture.Unhex(goodReport), spoiled, fixture.Unhex(goodReport), fixture.Unhex("85f601")} {
				feedEscaped(Escape(message))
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
	whole := fixture.Unhex(goodReport)
	for cut := 1; cut < len(whole); cut++ {
		got := &collector{expected: codec.Layout{Version: codec.V06}}
		feed, _ := got.plain()
		feed(bytes.Join([][]byte{whole[:cut], whole, whole}, nil))
		testkit.Equal(t, fmt.Sprint("cut at ", cut), got.String(), "decode | "+goodReportText+" | "+goodReportText)
	}
}

func TestPlainFramingGivesUpOnAMessageThatNeverEnds(t *testing.T) {
	got := &collector{expected: codec.Layout{Version: codec.V06}}
	feed, clock := got.plain()
	feed(fixture.Unhex("1f 1850 791000"))
	const reports = 15
	for range reports {
		*clock = clock.Add(100 * time.Millisecond)
		feed(fixture.Unhex(goodReport))
	}
	testkit.Equal(t, "found", got.String(), "decode"+strings.Repeat(" | "+goodReportText, reports))
}

func TestPlainFramingMakesNothingOfNoiseOnceItIsLost(t *testing.T) {
	noise := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{2}).Read(noise)
	for _, expected := range []codec.Layout{{Version: codec.V02, Content: true}, {Version: codec.V02}, {Version: codec.V06}} {
		got := &collector{expected: expected}
		feed, clock := got.plain()
		feed(append([]byte{0xee}, noise...))
		*clock = clock.Add(2 * resyncPause)
		feed(fixture.Unhex("1f03fa41633333"))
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
			message := "\x85\xf6\x83" + fixture.CBOR(whole) + fixture.CBOR(data) + fixture.CBOR(single)
			want = append(want, fmt.Sprintf(`85 [%d,"%s",%s]`, whole, point.Bytes(data), point.Float32(single)))
			escapedStream, plainStream = append(escapedStream, Escape([]byte(message))...), append(plainStream, message...)
		}
		escaped, plain := &collector{expected: codec.Layout{Version: codec.V06}}, &collector{expected: codec.Layout{Version: codec.V06}}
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

func FuzzFramings(f *testing.F) {
	for i, c := range fixture.BinaryCaptures(f) {
		if c.From == "device" && len(c.Hex) > 12 {
			f.Add(byte(i), fixture.Unhex(c.Hex+goodReport))
			f.Add(byte(i), Escape(fixture.Unhex(c.Hex)))
		}
	}
	f.Fuzz(func(t *testing.T, choice byte, stream []byte) {
		if again, ok := AppendUnescaped(nil, Escape(stream)); !ok || !bytes.Equal(again, stream) {
			t.Fatalf("%x became %x", stream, again)
		}
		sink := &collector{expected: []codec.Layout{{}, {Version: codec.V02, Content: true}, {Version: codec.V02}, {Version: codec.V06}}[choice%4]}
		escapedFraming(sink)(stream)
		plain := NewPlain(sink, time.Hour, time.Now)
		plain.Feed(stream[:len(stream)/2])
		plain.Feed(stream[len(stream)/2:])
		if len(plain.pending) > codec.MaxMessageBytes {
			t.Fatalf("%d bytes are held", len(plain.pending))
		}
	})
}
