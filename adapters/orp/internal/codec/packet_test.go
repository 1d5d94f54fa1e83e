package codec

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestFieldsAreReadInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := time.UnixMicro(rapid.Int64Range(1, 1e17-1).Draw(t, "time"))
		path, data := rapid.StringMatching(`[A-Za-z/]{1,9}`).Draw(t, "path"), rapid.String().Draw(t, "data")
		fields := rapid.Permutation([]string{"P" + path, "Ukg", string(NewBuilder(nil, 0, 0, [2]byte{}).Time(at)[HeaderBytes:])}).Draw(t, "order")
		p, refused := Parse([]byte("PS,,"+strings.Join(fields, ",")+",D"+data), false)
		if refused != nil || string(p.Path) != path || string(p.Units) != "kg" || string(p.Data) != data || !p.Time.Equal(at) {
			t.Fatalf("got %+v, %v", p, refused)
		}
	})
}

func TestEverySequenceOfEveryClientIsRead(t *testing.T) {
	encodings := map[string]func(high, low byte) string{
		"C":      func(high, low byte) string { return string([]byte{high, low}) },
		"Python": func(high, low byte) string { return string([]rune{rune(high), rune(low)}) },
	}
	for client, encode := range encodings {
		for _, path := range []string{"room/temp", "Pump"} {
			var previous Packet
			for n := range 1 << 16 {
				p, refused := Parse([]byte("PN"+encode(byte(n>>8), byte(n))+"P"+path+",D4"), previous.Expanded)
				if refused != nil || string(p.Path) != path || string(p.Data) != "4" {
					t.Fatalf("%s's packet %d gave %q, %q, %v", client, n, p.Path, p.Data, refused)
				}
				previous = p
			}
		}
	}
}

func TestEverySpellingLeadsToOnePlace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		path := rapid.StringMatching(`[b-zA-Z0-9_-]{1,20}(/[a-z]{1,10}){0,4}`).Draw(t, "path")
		for _, prefix := range []string{"", "asset/", "/asset/", "/orp/asset/", "/app/orp/asset/"} {
			if at, refused := ResolvePath([]byte(prefix + path)); refused != nil || at.Foreign || string(at.Path) != path {
				t.Fatalf("%s gave %+v, %v", prefix+path, at, refused)
			}
		}
	})
}
