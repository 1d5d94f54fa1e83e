package bridge

import (
	"encoding/json"
	"testing"

	"edgebridge/point"
)

func TestMaskingLeavesChanceMatchesInDataAlone(t *testing.T) {
	for _, c := range []struct {
		secret      string
		value, want point.Value
	}{
		{"1234", point.String("SN-1234-9"), point.String("SN-1234-9")},
		{"12345678", point.String("SN-12345678"), point.String("SN-12345678")},
		{"1234", point.Int(1234), point.Int(1234)},
		{"1234", point.String("1234"), point.String(point.Masked)},
		{"hunter2", point.String("login hunter2"), point.String("login " + point.Masked)},
		{"1234", point.JSON([]byte(`{"1234":[1234,"1234","a1234"]}`)), point.JSON([]byte(`{"1234":[1234,"********","a1234"]}`))},
		{`a"b\cd`, point.Marshal([]string{`x a"b\cd`}), point.Marshal([]string{"x " + point.Masked})},
	} {
		if got := maskValue(c.value, []string{c.secret}); got != c.want {
			t.Errorf("%s with the secret %s gives %s, want %s", c.value, c.secret, got, c.want)
		}
	}
}

func FuzzMaskJSON(f *testing.F) {
	f.Add(`{"a":["hunter2","\"hunter2\\"]}`, "hunter2")
	f.Add(`["\nnnnnnn"]`, "nnnnnn")
	f.Fuzz(func(t *testing.T, text, secret string) {
		if masked := maskValue(point.JSON([]byte(text)), []string{secret}); !json.Valid(masked.AppendJSON(nil)) {
			t.Errorf("%q with the secret %q gives %s", text, secret, masked)
		}
	})
}
