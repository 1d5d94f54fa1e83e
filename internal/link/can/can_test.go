package can

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// read feeds a stream in these pieces, and words what comes of it.
func read(pieces ...[]byte) (events []string, held int) {
	r := Reader{
		Frame: func(f Frame) { events = append(events, fmt.Sprintf("%08X:%X", f.ID, f.Data)) },
		Lost:  func(overrun bool) { events = append(events, fmt.Sprint("lost ", overrun)) },
	}
	for _, piece := range pieces {
		if err := r.Feed(piece); errors.Is(err, ErrBusOff) {
			return append(events, "bus-off"), len(r.partial)
		}
	}
	return events, len(r.partial)
}

func TestLinesAsSticksSendThem(t *testing.T) {
	for stream, want := range map[string]string{
		"T1800000180785F6FA42AF0000\r":                 "18000001:0785F6FA42AF0000",
		"T13A701FE0\r":                                 "13A701FE:",
		"x1d0000012abcd\r\n":                           "1D000001:ABCD",
		"T1D0000012ABCDEA5F\r":                         "1D000001:ABCD", // with a time stamp
		"\r\a\az\rZ\rV1013\rN4242\rF00\r":              "",
		"\aT1D00000100F\r":                             "lost false",
		"\aT1D00000110F\r":                             "1D000001:0F",
		"t1232ABCD\rR1D0000018\rr1230\r":               "",
		"D1D000001F" + strings.Repeat("00", 64) + "\r": "",
		"T1D0000019001122334455667788\r":               "lost false",
		"T2D0000010\r":                                 "lost false", // more than 29 bits
		"T1D00000G0\rT1D0000011ZZ\rT1D\r":              "lost false,lost false,lost false",
		"hello\rz\x80\r":                               "lost false,lost false",
		strings.Repeat("T", 1000) + "\rT000000010\r":   "lost false,00000001:",
		OverrunLine + "sw096000\re1a\r":                "lost true",
		"sb256256\r":                                   "bus-off",
	} {
		if events, _ := read([]byte(stream)); strings.Join(events, ",") != want {
			t.Errorf("%.40q gives %q, want %q", stream, events, want)
		}
	}
	if line := string(Frame{ID: 0x18000100, Data: []byte{3, 1, 0x18, 0x7c}}.AppendLine(nil)); line != "T1800010040301187C\r" {
		t.Errorf("a request is sent as %q", line)
	}
}

func TestFramesSurviveAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var stream []byte
		var want []string
		for range rapid.IntRange(0, 20).Draw(t, "frames") {
			f := Frame{rapid.Uint32Max(MaxID).Draw(t, "id"), rapid.SliceOfN(rapid.Byte(), 0, MaxData).Draw(t, "data")}
			stream, want = f.AppendLine(stream), append(want, fmt.Sprintf("%08X:%X", f.ID, f.Data))
		}
		if got, _ := read(slices.Collect(slices.Chunk(stream, rapid.IntRange(1, 40).Draw(t, "size")))...); !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func FuzzReader(f *testing.F) {
	f.Add([]byte("z\rT1800000180785F6FA42AF0000\r\at1230\re1o\rsb256256\r"), uint8(3))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, held := read(stream)
		if split, _ := read(slices.Collect(slices.Chunk(stream, int(size)+1))...); !slices.Equal(whole, split) || held > maxLine {
			t.Fatalf("whole it gives %q and holds %d bytes, split %q", whole, held, split)
		}
	})
}
