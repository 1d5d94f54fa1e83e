package codec_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/testkit"
)

func signalsIn(data []byte, readSize int) (heard []codec.Signal) {
	stream := codec.NewUpdaterStream(func(s codec.Signal) { heard = append(heard, s) })
	for piece := range slices.Chunk(data, readSize) {
		_ = stream.Feed(piece)
	}
	return heard
}

func TestUpdaterSignalsAreFoundAmongText(t *testing.T) {
	spelling := map[codec.Signal]string{
		codec.SignalPrompt: "<!FIRMWARE_UPDATER,1>", codec.SignalReady: "<!READY_FOR_FIRMWARE>", codec.SignalHandshake: "<!BREWBLOX,1>",
		codec.SignalAcknowledged: "\x06", codec.SignalRefused: "\x15", codec.SignalCancelled: "\x18\x18",
	}
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOf(rapid.SampledFrom(slices.Sorted(maps.Keys(spelling)))).Draw(t, "signals")
		var data []byte
		for _, signal := range want {
			data = append(data, spelling[signal]+rapid.SampledFrom([]string{"C", "<note>", "Waiting\r\n", "C\x18C"}).Draw(t, "text")...)
		}
		if got := signalsIn(data, rapid.IntRange(1, 30).Draw(t, "read size")); !slices.Equal(got, want) {
			t.Fatalf("%q gave %v, want %v", data, got, want)
		}
	})
}

func FuzzUpdaterStream(f *testing.F) {
	f.Add([]byte("<!READY_FOR_FIRMWARE>C\x06\x18\x18"), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, split uint8) {
		if got, want := signalsIn(data, int(split)+1), signalsIn(data, len(data)+1); !slices.Equal(got, want) {
			t.Fatalf("in pieces it gives %v, and whole %v", got, want)
		}
	})
}

func TestPacketsArePaddedAndNumbered(t *testing.T) {
	padded := func(start string) string { return start + strings.Repeat("\x00", 1029-len(start)) }
	testkit.Equal(t, "data", string(codec.Packet(3, []byte("ab"))), padded("\x02\x03\xfcab"))
	testkit.Equal(t, "header", string(codec.HeaderPacket(5000)), padded("\x02\x00\xff\x02binary\x005000 "))
}
