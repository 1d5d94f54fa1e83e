package orp

import (
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/testkit"
)

func TestPushesAreConvertedAsTheVendorsHubDoes(t *testing.T) {
	for push, want := range map[string]string{ // boolean | numeric | string | JSON
		"T":       "false|nan||null",
		"BTRUE":   "true|1.000000|true|true",
		"B0":      "false|0.000000|false|false",
		"N  -2.5": "true|-2.500000|-2.500000|-2.500000",
		"N0":      "false|0.000000|0.000000|0.000000",
		"N-nan":   "true|nan|nan|null",
		"Sfalse":  `true|1.000000|false|"false"`,
		`Sa"b`:    `true|1.000000|a"b|"a\"b"`,
		"S":       `false|0.000000||""`,
		"Jfalse":  "false|0.000000|false|false",
		"J0":      "false|0.000000|0|0",
		"J7e1":    "true|70.000000|7e1|7e1",
		"J[1, 2]": "true|nan|[1, 2]|[1, 2]",
	} {
		value, refused := codec.ParseValue(codec.DataType(push[0]), []byte(push[1:]))
		var got []string
		for _, kind := range []codec.DataType("BNSJ") {
			got = append(got, convert(value, kind).WireText())
		}
		testkit.Equal(t, push+" is refused", refused, nil)
		testkit.Equal(t, push, strings.Join(got, "|"), want)
	}
}

func TestConversionAlwaysGivesTheResourcesType(t *testing.T) {
	kinds := rapid.SampledFrom([]codec.DataType("TBNSJ"))
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"1", "true", "inf", "-1e300", "null", `{"a":1}`})).Draw(t, "text")
		if value, refused := codec.ParseValue(kinds.Draw(t, "pushed"), []byte(text)); refused == nil {
			kind := kinds.Draw(t, "resource")
			if got := convert(value, kind); got.Type != kind || kind == codec.TypeJSON && !json.Valid([]byte(got.Text)) {
				t.Fatalf("got %+v", got)
			}
		}
	})
}
