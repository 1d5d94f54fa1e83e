package codec

import (
	"strings"
	"testing"

	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

func TestOddCBOR(t *testing.T) {
	for item, want := range map[string]string{
		"f94100": "2.5", "f97e00": "null", "fb3ff199999999999a": "1.1", "f7": "null", "1bffffffffffffffff": "18446744073709551615",
		"3b7fffffffffffffff": "-9223372036854775808", "c11a6b49d200": "1800000000", "9f0102ff": "[1,2]", "bf616101ff": `{"a":1}`,
		"c4820203": "300", "a2616101616102": `{"a":1,"a":2}`, "62fffe": "\"\ufffd\ufffd\"",
		"3bffffffffffffffff": "", "a1f501": "", "a11a0001000001": "", "c48101": "", "c482f501": "", "7f6161ff": "", "f0": "", "ff": "", "1c": "",
		strings.Repeat("81", maxDepth) + "01":   strings.Repeat("[", maxDepth) + "1" + strings.Repeat("]", maxDepth),
		strings.Repeat("81", maxDepth+1) + "01": "", strings.Repeat("c1", 1000) + "01": "", "9bffffffffffffffff": "", "ba7fffffff": "",
	} {
		got := ""
		if decoded, _, err := firstItem(fixture.Unhex(item)); err == nil {
			got = string(decoded.AppendJSON(nil))
		}
		testkit.Equal(t, item[:min(len(item), 40)], got, want)
	}
}
