package framing

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
)

func binaryMeaning(t *testing.T, c fixture.Capture) string {
	raw := fixture.Unhex(c.Hex)
	head, items := fmt.Sprintf("%02X", raw[0]), fixture.Diagnosed(t, raw[1:])
	switch {
	case raw[0] == 0x1f:
		head = "report"
	case c.Version == "0.2":
		head = strconv.Itoa(int(raw[0]) - 0x80)
	case c.Version == "0.6" && items[0] != "null":
		head, items = head+"/"+strings.Trim(items[0], `"`), items[1:]
	case c.Version == "0.6":
		items = items[1:]
	}
	return strings.Join(append([]string{head}, items...), " ")
}

func TestEveryCapturedBinaryMessageDecodes(t *testing.T) {
	count := 0
	for _, c := range fixture.BinaryCaptures(t) {
		if c.From != "device" {
			continue
		}
		count++
		raw := fixture.Unhex(c.Hex)
		expected := map[string]codec.Layout{"0.2": {Version: codec.V02, Content: len(raw) > 1}, "0.6": {Version: codec.V06}}[c.Version]
		escaped, plain := &collector{expected: expected}, &collector{expected: expected}
		feedPlain, _ := plain.plain()
		switch c.Case {
		case "ble-binary":
			escapedFraming(escaped)(raw)
			testkit.Equal(t, c.Case, escaped.String(), `85 {"96":true,"97":10,"98":9007199254740993,"99":-3,"4":null}`)
		case "uart-binary-unescaped":
			feedPlain(raw)
			testkit.Equal(t, c.Case, plain.String(), "85 10 | line  BA8CAF5C#")
		default:
			escapedFraming(escaped)([]byte(fixture.Escaper.Replace(string(raw)) + "\n"))
			for _, b := range raw {
				feedPlain([]byte{b})
			}
			testkit.Equal(t, "escaped "+c.Hex, escaped.String(), binaryMeaning(t, c))
			testkit.Equal(t, "plain "+c.Hex, plain.String(), binaryMeaning(t, c))
		}
	}
	if t.Logf("%d messages", count); count < 130 {
		t.Error("the captures are incomplete")
	}
}

func TestTheCapturedEscapedRequestEncodes(t *testing.T) {
	captures := fixture.BinaryCaptures(t)
	c := captures[slices.IndexFunc(captures, func(c fixture.Capture) bool { return c.Case == "ble-binary" && c.From == "bridge" })]
	testkit.Equal(t, c.Case, hex.EncodeToString(Escape([]byte{codec.CodeGet, 3})), c.Hex)
}
