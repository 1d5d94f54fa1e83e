package codec_test

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/testkit"
)

func TestTheHandshakeChoosesTheDialect(t *testing.T) {
	for date, want := range map[string]codec.Dialect{
		"2022-02-28": codec.Hex, "2022-03-15": codec.NoMasks, "2022-06-21": codec.FlatMasks, "2024-02-01": codec.FlatMasks,
		"2024-02-02": codec.NestedMasks, "2024-05-07": codec.NestedMasks, "2024-05-08": codec.Named,
	} {
		testkit.Equal(t, date, codec.DialectOf(date), want)
	}
	old, ok := codec.ParseHandshake("!BREWBLOX,a,b,2019-06-01,2019-05-01,1.2.1,photon,3c,99")
	testkit.Equal(t, "without a device id", fmt.Sprint(ok, " ", old.DeviceID, old.ResetReason, " ", old.ResetDetail), "true watchdog 99")
}

func TestAMalformedHandshakeIsRefused(t *testing.T) {
	for _, text := range []string{"!BREWBLOX,cut", "!BREWBLOX,a,b,2019-06-01,soon,1.2.1,p1,00,00", "!OTHER,a,b,2019-06-01,2019-05-01,1.2.1,p1,00,00"} {
		_, ok := codec.ParseHandshake(text)
		testkit.Equal(t, text, ok, false)
	}
}

func TestALateErrorIsNeverASuccess(t *testing.T) {
	for text, want := range map[string]int{"!CBOXERROR:0C": 12, "!CBOXERROR:00": 1, "!CBOXERROR:?": 1, "!CBOXERROR": 1} {
		status, ok := codec.ParseLateError(text)
		testkit.Equal(t, text, fmt.Sprint(status, ok), fmt.Sprint(want, true))
	}
	_, ok := codec.ParseLateError("INFO:!CBOXERROR")
	testkit.Equal(t, "a log line", ok, false)
}

func TestLogLevels(t *testing.T) {
	for text, want := range map[string]string{"DEBUG:a": "debug a", "LOG(E): a": "error a", "!a": "warning a", " a ": "info a"} {
		level, message := codec.ParseLog(text)
		testkit.Equal(t, text, level+" "+message, want)
	}
}

func TestNoiseIsNotPlausibleText(t *testing.T) {
	for text, want := range map[string]bool{"20\t°C": true, "": false, "a\x1b": false, "\xff": false, strings.Repeat("a", 1024): true, strings.Repeat("a", 1025): false} {
		testkit.Equal(t, fmt.Sprintf("%.20q", text), codec.PlausibleText(text), want)
	}
}
