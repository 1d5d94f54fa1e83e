package orp

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestChecksumHasItsPublishedCheckValue(t *testing.T) {
	testkit.Equal(t, "CRC", checksum([]byte("123456789")), 0x29b1)
}

func cutAnywhere(t *rapid.T, stream []byte) (pieces [][]byte) {
	for len(stream) > 0 {
		size := rapid.IntRange(1, len(stream)).Draw(t, "size")
		pieces, stream = append(pieces, stream[:size]), stream[size:]
	}
	return pieces
}

func TestAFrameSurvivesAnyNoiseAndSplitting(t *testing.T) {
	awkward := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("~}^]")))
	rapid.Check(t, func(t *rapid.T) {
		packet := rapid.SliceOfN(awkward, headerBytes, 60).Draw(t, "packet")
		frame := new(hdlc).wrap(nil, packet)
		got := collect(false, cutAnywhere(t, append(rapid.SliceOf(awkward).Draw(t, "noise"), frame...))...).packets
		if string(frame) != simEncode(string(packet), false) || len(got) == 0 || got[len(got)-1] != string(packet) {
			t.Fatalf("%q became %q and then %q", packet, frame, got)
		}
	})
}

func TestAFlippedBitIsDroppedAndCounted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frame := new(hdlc).wrap(nil, []byte("PN01Pa,D"+rapid.StringMatching(`[0-9]{1,20}`).Draw(t, "number")))
		frame[rapid.IntRange(1, len(frame)-2).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if got := collect(false, frame); len(got.packets) > 0 || len(got.faults) == 0 {
			t.Fatalf("%q gave %q and the faults %q", frame, got.packets, got.faults)
		}
	})
}

func TestATLinesSurviveAnyEndingAndSplitting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		packet := "PS00Pa,D" + rapid.StringMatching(`[a-z "~,é]{0,20}`).Draw(t, "data")
		written := strings.ReplaceAll(packet, `"`, rapid.SampledFrom([]string{`"`, `\x22`}).Draw(t, "quote"))
		line := rapid.StringMatching(`~{0,3}(AT\+ORP|at\+orp)`).Draw(t, "start") + `="` + written + `"` + rapid.SampledFrom([]string{"\r", "\n", "\r\n"}).Draw(t, "end")
		if got := collect(true, cutAnywhere(t, []byte(line+line))...); !slices.Equal(got.packets, []string{packet, packet}) || len(got.faults) > 0 {
			t.Fatalf("%q gave %q and the faults %q", line, got.packets, got.faults)
		}
	})
}

func TestNoPacketFormsASecondATLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("\r\n")))).Draw(t, "data")
		if line := new(atLines).wrap(nil, append([]byte("c@00D"), data...)); bytes.ContainsAny(line[2:len(line)-2], "\r\n\x00\x1a") {
			t.Fatalf("got %q", line)
		}
	})
}

func TestAWeekOfKeepAlivesCostsNoATLine(t *testing.T) {
	got := collect(true, bytes.Repeat([]byte("~"), 7*24*1200+1000), []byte("AT+ORP=\"G000Pa\"\n"))
	testkit.Equal(t, "packets and faults", fmt.Sprint(got.packets, got.faults), "[G000Pa] []")
}

func TestEndlessInputTakesBoundedMemory(t *testing.T) {
	var c collector
	h := &hdlc{to: &c}
	for range 1000 {
		if h.feed(bytes.Repeat([]byte("x"), 1000)); cap(h.frame) > 2*maxPacketBytes {
			t.Fatalf("the buffer has grown to %d bytes", cap(h.frame))
		}
	}
	h.feed([]byte(simEncode("G.01Pa", false)))
	testkit.Equal(t, "packets and faults", fmt.Sprint(c.packets, c.faults), "[G.01Pa] [framing]")
}

func TestFieldsAreReadInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		at := time.UnixMicro(rapid.Int64Range(1, 1e17-1).Draw(t, "time"))
		path, data := rapid.StringMatching(`[A-Za-z/]{1,9}`).Draw(t, "path"), rapid.String().Draw(t, "data")
		fields := rapid.Permutation([]string{"P" + path, "Ukg", string(newDraft(nil, 0, 0, [2]byte{}).time(at)[headerBytes:])}).Draw(t, "order")
		p, refused := parsePacket([]byte("PS,,"+strings.Join(fields, ",")+",D"+data), false)
		if refused != nil || string(p.path) != path || string(p.units) != "kg" || string(p.data) != data || !p.time.Equal(at) {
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
			var previous packet
			for n := range 1 << 16 {
				p, refused := parsePacket([]byte("PN"+encode(byte(n>>8), byte(n))+"P"+path+",D4"), previous.expanded)
				if refused != nil || string(p.path) != path || string(p.data) != "4" {
					t.Fatalf("%s's packet %d gave %q, %q, %v", client, n, p.path, p.data, refused)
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
			if at, refused := resolve([]byte(prefix + path)); refused != nil || at.foreign || string(at.path) != path {
				t.Fatalf("%s gave %+v, %v", prefix+path, at, refused)
			}
		}
	})
}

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
		value, refused := parseDatum(dataType(push[0]), []byte(push[1:]))
		var got []string
		for _, kind := range []dataType("BNSJ") {
			got = append(got, value.as(kind).wireText())
		}
		testkit.Equal(t, push+" is refused", refused, nil)
		testkit.Equal(t, push, strings.Join(got, "|"), want)
	}
}

func TestConversionAlwaysGivesTheResourcesType(t *testing.T) {
	kinds := rapid.SampledFrom([]dataType("TBNSJ"))
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{"1", "true", "inf", "-1e300", "null", `{"a":1}`})).Draw(t, "text")
		if value, refused := parseDatum(kinds.Draw(t, "pushed"), []byte(text)); refused == nil {
			kind := kinds.Draw(t, "resource")
			if got := value.as(kind); got.kind != kind || kind == typeJSON && !json.Valid([]byte(got.text)) {
				t.Fatalf("got %+v", got)
			}
		}
	})
}
