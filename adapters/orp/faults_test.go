package orp

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

func TestALineWithOnlyBadFramesNamesTheMistake(t *testing.T) {
	swapped, _ := hex.DecodeString("7e494e30315074656d70db307e")
	for name, c := range map[string]struct{ keys, stream, want string }{
		"low byte first":   {"", string(swapped), "the CRC is 0xDB30 where 0x30DB is expected; the asset sends it low byte first"},
		"after a cut one":  {"", "01Ptemp,D21.5xx" + string(swapped), "low byte first"},
		"no CRC":           {"", "~IN01Ptemp~", "0x6D70 where 0x"},
		"AT lines":         {"", simulator.Encode("IN00Ptemp", true), "set options.framing: at"},
		"AT, keep-alives":  {"", "~" + captured(t, "at_create") + "~", "set options.framing: at"},
		"HDLC, to AT mode": {"options: {framing: at}", simulator.Encode("IN01Ptemp", false), "set options.framing: hdlc"},
		"no flag":          {"", "\x80\xf8\x00\x78", "no frame ends; check baud"},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			a := startAsset(t, bridgetest.Setup{Keys: c.keys})
			a.write(c.stream)
			<-time.After(time.Minute)
			testkit.Contains(t, a.Health().Reason, "only bad frames", c.want)
			testkit.Equal(t, "the log blames the power", strings.Contains(a.Log.String(), "power"), false)
		}))
	}
}

func TestALineThatEchoesSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAsset(t, bridgetest.Setup{})
		a.write(a.wire.String())
		a.WaitOffline("the line echoes")
	})
}

// A short secret could be worked out from its frame's CRC.
func TestTheCRCOfASecretIsNotShown(t *testing.T) {
	for path, shown := range map[string]bool{"password": false, "code/value": false, "/asset/code/value": false, "note": true} {
		t.Run(path, onFakeClock(func(t *testing.T) {
			a := startAsset(t, bridgetest.Setup{Keys: "points: [{match: code/value, secret: true}]"})
			a.write(simulator.EncodeLowByteFirst("PS01P" + path + ",D1234"))
			a.WaitOffline("low byte first")
			testkit.Equal(t, "the CRC is shown", strings.Contains(a.Health().Reason, "0x"), shown)
		}))
	}
}

func TestARefusalAfterAPushOfAnotherValueIsAMismatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "ONPn", "PNPn,D1", "H.Pn")
		a.notice()
		a.send("C@")
		a.set("n", "150", "c@T_,Pn,D150.000000", "mismatch 100 acknowledged", "PNPn,D100", "CC", "C@")
		a.notice()
		a.set("n", "150", "c@T_,Pn,D150.000000", "rejected acknowledged", "PNPn,D100", "CC", "C@")
		a.wantValues("n", "1 100")
	})
}

func TestAnInputWhosePushIsUnreadableGoesBad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "INPt", "ONPn", "PNPt,D1", "PNPn,D1")
		a.ask("PNPt,D--.-", "pM")
		a.ask("PNPn,D--.-", "pM")
		a.Get("t").Is("null")
		a.must("PNPt,D2")
		a.wantValues("t", "1 null null 2")
		a.wantValues("n", "1")
	})
}

func TestSerialNumberIsAMistake(t *testing.T) {
	_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: "serial_number: x1"})
	testkit.Contains(t, fmt.Sprint(err), "serial_number", "tells none", "/dev/serial/by-id")
}
