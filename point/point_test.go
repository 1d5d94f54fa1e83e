package point_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestValuesAsJSON(t *testing.T) {
	for want, value := range map[string]point.Value{
		"14.2": point.Float32(14.2), "0.1": point.Float(0.1), "1e+21": point.Float(1e21), "0": point.Float(math.Copysign(0, -1)),
		"18446744073709551615": point.Uint(math.MaxUint64), "-9223372036854775808": point.Int(math.MinInt64),
		"null": point.Float(math.Inf(1)), `"AQL+"`: point.Bytes([]byte{1, 2, 254}), `"on"`: point.Enum("on"),
		`"a\"\n\u0000�"`: point.String("a\"\n\x00\xff"), `{"a":[1]}`: point.JSON([]byte(` {"a": [1]} `)),
	} {
		testkit.Equal(t, "JSON", string(value.AppendJSON(nil)), want)
	}
	testkit.Equal(t, "NaN", point.Float32(float32(math.NaN())), point.Null())
	testkit.Equal(t, "broken JSON", point.JSON([]byte("{")), point.Null())
	testkit.Equal(t, "a small unsigned number", point.Uint(7), point.Int(7))
}

func TestAnyTextAndNumberSurvivesJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text, number := rapid.String().Draw(t, "text"), rapid.Float64Range(-math.MaxFloat64, math.MaxFloat64).Draw(t, "number")
		var gotText string
		var gotNumber float64
		if json.Unmarshal(point.String(text).AppendJSON(nil), &gotText) != nil || json.Unmarshal(point.Float(number).AppendJSON(nil), &gotNumber) != nil ||
			gotText != text || gotNumber != number {
			t.Fatalf("got %q and %v", gotText, gotNumber)
		}
	})
}

func TestNames(t *testing.T) {
	var names point.Names
	var got []string
	for _, name := range []string{"a/b", "a+b", "a#b", "", "_device", "x\x00\xff\uffff", "SOC_%"} {
		got = append(got, names.Claim("", name))
	}
	testkit.Equal(t, "paths", strings.Join(got, " "), "a_b a_b~2 a_b~3 _ _device~2 x___ SOC_%")
	names.Release("a_b~2")
	testkit.Equal(t, "a freed path", names.Claim("", "a_b"), "a_b~2")
	rapid.Check(t, func(t *rapid.T) {
		clean := point.CleanName(string(rapid.SliceOf(rapid.Byte()).Draw(t, "name")))
		if clean == "" || !utf8.ValidString(clean) || strings.ContainsAny(clean, "/+#\x00\n") || point.CleanName(clean) != clean {
			t.Fatalf("%q is not clean", clean)
		}
	})
}

func TestSecretNames(t *testing.T) {
	for _, name := range []string{"sWiFiPassword", "wifi-pw", "pAppKey", "apikey", "sWiFiPSK_2", "AUTH_TOKEN"} {
		testkit.Equal(t, name, point.SecretName(name), true)
	}
	for _, name := range []string{"bypass", "compass", "keyboard", "pwm", "Bat_V"} {
		testkit.Equal(t, name, point.SecretName(name), false)
	}
}

func TestASecretNeverPrints(t *testing.T) {
	holder := struct{ Password point.Secret }{"hunter2"}
	var log strings.Builder
	slog.New(slog.NewJSONHandler(&log, nil)).Info("x", "holder", holder, "password", holder.Password)
	if shown := fmt.Sprintf("%v %+v %#v %s %s", holder, holder, holder, point.Marshal(holder), log.String()); strings.Contains(shown, "hunter2") {
		t.Error(shown)
	}
}
