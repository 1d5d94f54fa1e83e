package canbus

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/thingset/internal/codec/canframe"
)

func TestAnEUIIsReadInEverySpelling(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		eui := rapid.SliceOfN(rapid.Byte(), 8, 8).Draw(t, "eui")
		pairs := fmt.Sprintf(rapid.SampledFrom([]string{"% x", "% X"}).Draw(t, "case"), eui)
		text := rapid.SampledFrom([]string{"", " ", "0x"}).Draw(t, "prefix") + strings.ReplaceAll(pairs, " ", rapid.SampledFrom([]string{"", " ", ":", "-"}).Draw(t, "separator"))
		if id, err := ParseNodeID(text); err != nil || id != (NodeID{EUI: canframe.EUI(eui)}) {
			t.Fatalf("%q gives %v, %v", text, id, err)
		}
	})
}

func FuzzNodeID(f *testing.F) {
	for _, seed := range []string{"20", "0x14", "254", "5EED00B0A7000001", "0000000000000001"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if id, err := ParseNodeID(text); err == nil {
			if again, err := ParseNodeID(id.String()); err != nil || again != id || id.Address > canframe.LastNode {
				t.Fatalf("%q gives %v, and then %v, %v", text, id, again, err)
			}
		}
	})
}
