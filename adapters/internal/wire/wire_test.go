package wire

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

const testMax = 8

// checkLines feeds a stream in pieces and compares the result with a plain split.
func checkLines(stream []byte, piece int) (got, want []string) {
	lines := Lines{
		Max: testMax, Line: func(line []byte) { got = append(got, string(line)) },
		TooLong: func() { got = append(got, "too long!") },
	}
	for part := range slices.Chunk(stream, piece) {
		_ = lines.Feed(part)
	}
	for line := range bytes.Lines(stream) {
		if text, complete := strings.CutSuffix(string(line), "\n"); len(text) > testMax {
			want = append(want, "too long!")
		} else if complete {
			want = append(want, strings.TrimSuffix(text, "\r"))
		}
	}
	return got, want
}

func TestLinesDoNotDependOnHowTheStreamIsSplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stream := rapid.SliceOf(rapid.SampledFrom([]byte("aaabbb\r\n"))).Draw(t, "stream")
		if got, want := checkLines(stream, rapid.IntRange(1, 20).Draw(t, "piece")); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("one\r\nmuch too long\ntwo\n"), uint8(3))
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		if got, want := checkLines(stream, int(piece)+1); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestShownFramesAreHarmlessText(t *testing.T) {
	testkit.Equal(t, "text", ShowText("a\"°\x1b\\\xff"), `a"°\x1b\\\xff`)
	testkit.Equal(t, "hex", ShowHex([]byte{0x7e, 1}), "7E 01")
	testkit.Contains(t, ShowText(strings.Repeat("x", 5000)), "x … (5000 bytes)")
}
