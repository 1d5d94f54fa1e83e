package record

import (
	"bytes"
	"fmt"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestReplace(t *testing.T) {
	for _, c := range []struct {
		message string
		path    Path
		want    string
	}{
		{"\x08\x81\x00\x10\x05\x18\x03", Path{2}, "08810010071803 true"}, // a padded varint stays padded
		{"\x08\x01\x18\x03", Path{2}, "080110071803 true"},
		{"\x10\x01\x08\x01\x10\x02", Path{2}, "10070801 true"},
		{"\x0a\x02\x08\x01\x0a\x02\x18\x03", Path{1, 2}, "0a06080110071803 true"},
		{"\x08\x01", Path{1, 2}, " false"},
		{"\x08", Path{2}, " false"},
	} {
		edited, ok := Replace([]byte(c.message), c.path, []byte{0x10, 0x07})
		testkit.Equal(t, fmt.Sprintf("%x", c.message), fmt.Sprintf("%x %t", edited, ok), c.want)
	}
}

func TestNumbersArePackedOrRepeated(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var message []byte
		var want []uint64
		for _, run := range rapid.SliceOf(rapid.SliceOf(rapid.Uint64Min(1))).Draw(t, "runs") {
			var packed, repeated []byte
			for _, number := range run {
				packed, repeated = protowire.AppendVarint(packed, number), AppendVarint(repeated, 3, number)
			}
			if want = append(want, run...); rapid.Bool().Draw(t, "packed") {
				repeated = AppendBytes(nil, 3, packed)
			}
			message = AppendVarint(bytes.Join([][]byte{message, repeated}, nil), 4, 1)
		}
		if got, ok := Numbers(message, 3, protowire.VarintType); !ok || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}
