package thingset

import (
	"encoding/json"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestOddLines(t *testing.T) {
	for line, want := range map[string]string{
		`:0 Success. {"a":1,"b":}`:              `{"a":1}`,
		`:0 Success. {"a":1,"b"}`:               `{"a":1}`,
		`:0 Success. [-nan,-inf,"nan"]`:         `[null,null,"nan"]`,
		`:85 {"sLabel":"5" panel","rX":1}`:      `{"sLabel":"5\" panel","rX":1}`,
		`:85 "C:\dir"`:                          `"C:\\dir"`,
		`:85 18446744073709551615`:              `18446744073709551615`,
		`:85 -9223372036854775808`:              `-9223372036854775808`,
		`:85 1e999`:                             `null`,
		`:85. 14.20`:                            `14.2`,
		`# {"Bat_V":14.2`:                       "decode",
		`# {"Bat_V":14.W: sensor timeout`:       "decode",
		`# {"Bat_V":1.2.3}`:                     "decode",
		`# {"a":"x# {"a":"y"}`:                  "decode",
		`# comment`:                             "decode",
		`# 5`:                                   "decode",
		`:0 Success`:                            "decode",
		`:85 "a":`:                              "decode",
		`:85 12.91 2A24EE09#`:                   "checksum",
		`:85 12.90 2A24EEZ9#`:                   "checksum",
		`:85 ` + strings.Repeat("[", 100_000):   "decode",
		`Received Request (6 bytes): !output 1`: "framing",
	} {
		m, fault := decodeLine(line)
		got := string(fault)
		if fault == "" {
			got = string(m.payload.appendJSON(nil))
		}
		testkit.Equal(t, line[:min(len(line), 50)], got, want)
	}
}

func TestUnitsAndLabels(t *testing.T) {
	for name, want := range map[string]string{
		"Bat_V": "V", "Ambient_degC": "°C", "SOC_%": "%", "rSOC_pct": "%", "rSpeed_m_s": "m/s", "cArea_m2": "m²",
		"sTempCompensation_mV_K": "mV/K", "sDelay_us": "μs", "rAccel_m_s2": "m/s²", "t_s": "s", "rFlow_furlongs": "furlongs",
		"rState": "", "ErrorMemory_100": "", "mLive_": "", "rCell_1_V": "V", "sShunt_mOhm": "mΩ",
	} {
		_, unit := splitUnit(name, v06)
		testkit.Equal(t, "unit of "+name, unit, want)
	}
	_, unit := splitUnit("Led_Red", v02)
	testkit.Equal(t, "unit of Led_Red in v0.2", unit, "")
}

func TestLiterals(t *testing.T) {
	tooMany := "[" + strings.Repeat("1,", 47) + "1]"
	for _, c := range []struct {
		value point.Value
		v     version
		want  string
	}{
		{point.Float(1e2), v06, "100"},
		{point.Float(1e-7), v06, "0.0000001"},
		{point.Float(1e30), v06, ""},
		{point.String("<a&b>"), v06, `"<a&b>"`},
		{point.String("a\n!xReset"), v06, ""},
		{point.String(`a"b`), v06, ""},
		{point.String(strings.Repeat("y", 20)), v02, `"` + strings.Repeat("y", 20) + `"`},
		{point.String(strings.Repeat("y", 21)), v02, ""},
		{point.JSON([]byte("[1e2, 2.50]")), v06, "[100,2.5]"},
		{point.JSON([]byte(`["a\nb"]`)), v06, ""},
		{point.JSON([]byte("[null]")), v06, ""},
		{point.JSON([]byte(`{"a":1}`)), v06, ""},
		{point.JSON([]byte(tooMany)), v06, ""},
	} {
		got, err := literal(c.value, c.v)
		testkit.Equal(t, "literal of "+c.value.String(), got, c.want)
		testkit.Equal(t, "refused", point.CodeOf(err) == point.CodeInvalidValue, c.want == "")
	}
}

func TestValidJSONKeepsItsMeaning(t *testing.T) {
	type payload struct {
		Text   string             `json:"text"`
		Whole  []int64            `json:"whole"`
		Nested map[string]float32 `json:"nested"`
	}
	rapid.Check(t, func(t *rapid.T) {
		sent := payload{
			rapid.String().Draw(t, "text"), rapid.SliceOf(rapid.Int64()).Draw(t, "whole"),
			rapid.MapOf(rapid.String(), rapid.Float32Range(1, 1e9)).Draw(t, "nested"),
		}
		text, _ := json.Marshal(sent)
		m, fault := decodeLine(withChecksum("#mLive " + string(text)))
		var got payload
		if err := json.Unmarshal(m.payload.appendJSON(nil), &got); fault != "" || err != nil {
			t.Fatalf("%s: fault %q, %v", text, fault, err)
		}
		if again, _ := json.Marshal(got); string(again) != string(text) {
			t.Fatalf("%s became %s", text, again)
		}
	})
}

func TestACutOrChangedReportYieldsNoValue(t *testing.T) {
	const report = `#mLive {"t_s":460677600,"Bat":{"rVoltage_V":12.90,"rCells_V":[3.21,3.25],"sName":"x"}}`
	rapid.Check(t, func(t *rapid.T) {
		at := rapid.IntRange(1, len(report)-1).Draw(t, "at")
		if _, fault := decodeLine(report[:at]); fault == "" {
			t.Fatalf("%q was accepted", report[:at])
		}
		changed := []byte(withChecksum(report))
		changed[at] ^= rapid.ByteRange(1, 255).Draw(t, "bits")
		if _, fault := decodeLine(string(changed)); fault != point.FaultChecksum {
			t.Fatalf("%q gave the fault %q", changed, fault)
		}
	})
}

// checkingHost fails if an adapter declares a point that could not be published.
type checkingHost struct {
	point.Host
	t testing.TB
}

func (checkingHost) SetInfo(map[string]string) {}
func (checkingHost) Event(point.Event)         {}
func (checkingHost) Update(...point.Sample)    {}

func (h checkingHost) SetPoints(points []point.Point) {
	seen := map[string]bool{}
	for _, p := range points {
		if seen[p.Path] || strings.ContainsAny(p.Path, "+#\x00") || point.Marshal(p).IsNull() {
			h.t.Fatalf("bad point %+v", p)
		}
		seen[p.Path] = true
	}
}

// FuzzTextLines takes lines as listings of the root and as reports, in each version.
func FuzzTextLines(f *testing.F) {
	previous := ""
	for _, c := range textCaptures(f) {
		if c.From == "device" && len(c.Text) > 60 {
			f.Add(c.Version[2], previous+"\n"+c.Text)
			previous = c.Text
		}
	}
	f.Fuzz(func(t *testing.T, minor byte, stream string) {
		tree := newTree(checkingHost{t: t}, map[string]bool{})
		tree.begin(v02 + version(minor%5))
		tree.finishDiscovery()
		for line := range strings.SplitSeq(stream, "\n") {
			if shown := showLine(point.Received, line, minor > 127); strings.ContainsAny(shown, "\r\x1b") {
				t.Fatalf("the trace shows control bytes: %q", shown)
			}
			m, fault := decodeLine(withoutShellNoise(line))
			if fault != "" {
				m, _ = reportInside(line)
			}
			if encoded := m.payload.appendJSON(nil); !json.Valid(encoded) {
				t.Fatalf("%q became invalid JSON: %s", line, encoded)
			}
			if m.isResponse {
				tree.edit(func() { tree.absorb(tree.root, m.payload, true) })
			} else {
				tree.report(m.path, m.payload)
			}
		}
	})
}

func BenchmarkReport(b *testing.B) {
	const line = `#mLive {"rA_V":12.90,"rB_V":-3.14,"rC_V":1.10,"rD_V":2.20,"rE_V":3.30,"rF_V":4.40,"rG_V":5.50,"rH_V":6.60,"rI_V":7.70,"rJ_V":8.80}`
	tree := newTree(checkingHost{t: b}, map[string]bool{})
	tree.begin(v06)
	first, _ := decodeLine(line)
	tree.edit(func() { tree.absorb(tree.root, first.payload, true) })
	tree.finishDiscovery()
	b.ReportAllocs()
	for b.Loop() {
		m, _ := decodeLine(line)
		tree.report(m.path, m.payload)
	}
}
