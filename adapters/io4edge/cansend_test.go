package io4edge

import (
	"bytes"
	"fmt"
	"testing"

	"pgregory.net/rapid"
)

func TestHexReadsAsToolsPrintIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 1, 8).Draw(t, "data")
		text := fmt.Sprintf(rapid.SampledFrom([]string{"%x", "%X", "% X", "%#x", "% #x", " %x\n"}).Draw(t, "format"), data)
		if got, err := parseHex(text); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("%q gave %x, %v", text, got, err)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte(`[{"can_id":"0x123","data":"de ad"},{"can_id":70000,"extended":true,"remote":true}]`))
	f.Fuzz(func(t *testing.T, list []byte) {
		frames, _ := parseFrames(list)
		for _, frame := range frames {
			if len(frame.Data) > 8 || frame.MessageId >= 1<<29 || frame.MessageId >= 1<<11 && !frame.ExtendedFrameFormat {
				t.Errorf("%v cannot be on a bus", frame)
			}
		}
	})
}
