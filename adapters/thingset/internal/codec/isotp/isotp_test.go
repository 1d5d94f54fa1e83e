package isotp

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

func TestTheReferenceFrames(t *testing.T) {
	testkit.Equal(t, "a short request", fmt.Sprintf("%X", Split(fixture.Unhex("01187C"))), "[0301187C]")
	testkit.Equal(t, "nine bytes", fmt.Sprintf("%X", Split(fixture.Unhex("85F6A21890F51891F5"))), "[100985F6A21890F5 211891F5]")
	testkit.Equal(t, "our flow control", fmt.Sprintf("%X", GoOn.Frame()), "300000")
	for frame, want := range map[string]Flow{
		"300801": {GoOn, 8, time.Millisecond}, "3100F3AAAAAAAAAA": {Wait, 0, 300 * time.Microsecond}, "320080": {TooLarge, 0, 127 * time.Millisecond},
	} {
		flow, _ := ParseFlow(fixture.Unhex(frame))
		testkit.Equal(t, frame, flow, want)
	}
}

func TestWhatAReceiverMakesOfFrames(t *testing.T) {
	for frames, want := range map[string]string{
		"0785F6FA42AF0000":                                   "85F6FA42AF0000",
		"0184CCCCCCCCCCCC":                                   "84",
		"100985F6A21890F5 211891F5CCCCCCCC":                  "85F6A21890F51891F5",
		"101085F6A21890F5 2200000000000000 2300000000000000": ErrMissingFrame.Error(),
		"100985F6A21890F5 211891":                            ErrMissingFrame.Error(),
		"100985F6A21890F5 0184":                              ErrUnfinished.Error() + ",84",
		"1000000010008500 2100000000000000":                  ErrTooLong.Error(),
		"100985F6 211891F5":                                  ErrMalformed.Error(),
		"100785F6A21890F5":                                   ErrMalformed.Error(),
		"0585":                                               ErrMalformed.Error(),
		"0008000000000000":                                   ErrMalformed.Error(), // CAN FD's single frame
	} {
		var r Receiver
		var got []string
		for frame := range strings.FieldsSeq(frames) {
			progress := r.Feed(fixture.Unhex(frame))
			if progress.Lost != nil {
				got = append(got, progress.Lost.Error())
			}
			if progress.Message != nil {
				got = append(got, fmt.Sprintf("%X", progress.Message))
			}
		}
		testkit.Equal(t, frames, strings.Join(got, ","), want)
	}
}

func TestAMessageArrivesWholeOrNotAtAll(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		message := make([]byte, rapid.IntRange(1, MaxMessage).Draw(t, "size"))
		for i := range message {
			message[i] = byte(i * 7)
		}
		frames, want := Split(message), message
		if lost := rapid.IntRange(-len(frames), len(frames)-1).Draw(t, "lost"); lost >= 0 {
			frames, want = slices.Delete(frames, lost, lost+1), nil
		}
		var r Receiver
		var got []byte
		for _, frame := range frames {
			got = append(got, r.Feed(frame).Message...)
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("got %d bytes, want %d", len(got), len(want))
		}
	})
}

func FuzzReceiver(f *testing.F) {
	f.Add(fixture.Unhex("08 100985F6A21890F5 04 211891F5 03 300801"))
	f.Fuzz(func(t *testing.T, frames []byte) {
		var r Receiver
		for len(frames) > 0 {
			end := min(1+int(frames[0]%9), len(frames))
			flow, _ := ParseFlow(frames[1:end])
			if r.Feed(frames[1:end]); len(r.message)+r.missing > MaxMessage || flow.Gap > 127*time.Millisecond {
				t.Fatalf("it holds %d bytes and awaits %d, with gaps of %s", len(r.message), r.missing, flow.Gap)
			}
			frames = frames[end:]
		}
	})
}
