package codec

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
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
		m, fault := DecodeLine(line)
		got := string(fault)
		if fault == "" {
			got = string(m.Payload.AppendJSON(nil))
		}
		testkit.Equal(t, line[:min(len(line), 50)], got, want)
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
		m, fault := DecodeLine(WithChecksum("#mLive " + string(text)))
		var got payload
		if err := json.Unmarshal(m.Payload.AppendJSON(nil), &got); fault != "" || err != nil {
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
		if _, fault := DecodeLine(report[:at]); fault == "" {
			t.Fatalf("%q was accepted", report[:at])
		}
		changed := []byte(WithChecksum(report))
		changed[at] ^= rapid.ByteRange(1, 255).Draw(t, "bits")
		if _, fault := DecodeLine(string(changed)); fault != FaultChecksum {
			t.Fatalf("%q gave the fault %q", changed, fault)
		}
	})
}

func TestNumbersAreReadAsStrconvReadsThem(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		word := rapid.StringMatching(`-?[0-9]{1,12}\.[0-9]{1,9}`).Draw(t, "word")
		want, _ := strconv.ParseFloat(word, 64)
		var got Value
		if !got.setNumber(word) || got.number != Float(want).number || got.Step() != math.Pow10(strings.Index(word, ".")+1-len(word)) {
			t.Fatalf("%s became %s with the step %v", word, got.AppendJSON(nil), got.Step())
		}
	})
}

func TestMessagesWithoutALineEndAreCutApart(t *testing.T) {
	const report = `#mSerial {"a":1,"b":"x#y"}`
	for _, c := range [][2]string{
		{report, ":84 Changed."}, {report, ":84"}, {report, `:85 {"a":84}`}, {report, report + ":84"}, {"# " + `{"a":1}`, ":0 Success. 1"},
		{WithChecksum(report), WithChecksum(":84")}, {WithChecksum(":85 12.9"), WithChecksum(report)}, {":84 Changed.", report}, {":85 [1]", report},
		{`#mSerial {"a":1`, ":84 Changed."}, {`#mLive {"a`, WithChecksum(":84")},
	} {
		first, rest, found := CutMessage(c[0] + c[1])
		testkit.Equal(t, c[0]+c[1]+" is cut", found, true)
		testkit.Equal(t, "parts", [2]string{first, rest}, c)
	}
	for _, line := range []string{
		`#mLive {"a":84`, `#mLive {"a":85 `, `#mLive {"a":"x:84 Changed.`, ":85 12.9" + report, ":85 Content." + report, ":0 Success." + report, "D: sent :84 Changed.",
	} {
		_, _, found := CutMessage(line)
		testkit.Equal(t, line+" is cut", found, false)
	}
}

func TestNoPartOfAReportPassesForAResponse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom([]string{"", ":84", "}:84", ":84 Changed.", "#:85 1", "}:0 Success."}).Draw(t, "text")
		report := `#mLive {"a":` + strconv.Itoa(rapid.IntRange(0, 99).Draw(t, "number")) + `,"G":{"b":"` + text + `"},"c":84}`
		cut := report[:rapid.IntRange(1, len(report)-1).Draw(t, "at")]
		if _, rest, found := CutMessage(cut); found {
			t.Fatalf("%q holds the message %q", cut, rest)
		}
	})
}

func TestLiterals(t *testing.T) {
	tooMany := "[" + strings.Repeat("1,", 47) + "1]"
	parsed := func(text string) Value {
		value, _ := ParseJSON(text)
		return value
	}
	for _, c := range []struct {
		value Value
		v     Version
		want  string
	}{
		{Float(1e2), V06, "100"},
		{Float(1e-7), V06, "0.0000001"},
		{Float(1e30), V06, ""},
		{Text("<a&b>"), V06, `"<a&b>"`},
		{Text("a\n!xReset"), V06, ""},
		{Text(`a"b`), V06, ""},
		{Text(strings.Repeat("y", 20)), V02, `"` + strings.Repeat("y", 20) + `"`},
		{Text(strings.Repeat("y", 21)), V02, ""},
		{parsed("[1e2, 2.50]"), V06, "[100,2.5]"},
		{parsed(`["a\nb"]`), V06, ""},
		{parsed("[null]"), V06, ""},
		{parsed(`{"a":1}`), V06, ""},
		{parsed(tooMany), V06, ""},
	} {
		got, err := Literal(c.value, c.v)
		testkit.Equal(t, "literal of "+string(c.value.AppendJSON(nil)), got, c.want)
		testkit.Equal(t, "refused", err != nil, c.want == "")
	}
}
