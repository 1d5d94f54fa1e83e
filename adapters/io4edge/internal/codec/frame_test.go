package codec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestFramesSurviveAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var stream []byte
		var want, got []string
		for _, payload := range rapid.SliceOf(rapid.SliceOf(rapid.SampledFrom([]byte{0xfe, 0xed, 0, 7}))).Draw(t, "payloads") {
			stream, want = append(stream, Frame(payload)...), append(want, string(payload))
		}
		var frames Splitter
		for len(stream) > 0 {
			size := rapid.IntRange(1, len(stream)).Draw(t, "read")
			if _, err := frames.Feed(stream[:size], func(frame []byte) error {
				got = append(got, string(frame[HeaderSize:]))
				return nil
			}); err != nil {
				t.Fatal(err)
			}
			stream = stream[size:]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestFrameLimitIsOneMiB(t *testing.T) {
	size, err := FrameSize([]byte("\xfe\xed\x00\x00\x10\x00"))
	testkit.Must(t, err)
	testkit.Equal(t, "size", size, HeaderSize+1<<20)
	_, err = FrameSize([]byte("\xfe\xed\x01\x00\x10\x00"))
	testkit.Contains(t, fmt.Sprint(err), "1048577 bytes, above the limit of 1 MiB")
}

func FuzzSplitter(f *testing.F) {
	f.Add(append(Frame([]byte{1}), "\xfe\xed\x00\x00\x00\x00\xfe\x00"...), uint8(2))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		HasHardwareReply(data)
		split := func(readSize int) (taken []byte, err error) {
			var frames Splitter
			for piece := range slices.Chunk(data, readSize) {
				if _, err = frames.Feed(piece, func(whole []byte) error {
					taken = append(taken, Frame(whole[HeaderSize:])...)
					return nil
				}); err != nil {
					break
				}
			}
			return taken, err
		}
		got, err := split(int(size) + 1)
		want, wantErr := split(len(data) + 1)
		if !bytes.HasPrefix(data, got) || !bytes.Equal(got, want) || !errors.Is(err, wantErr) {
			t.Fatalf("in pieces it gives %x (%v), and whole %x (%v)", got, err, want, wantErr)
		}
	})
}
