package rap

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"edgebridge/adapters/internal/wire"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestLinesBeyondTheCaptures(t *testing.T) {
	value := sealed("$-?v:0:b1v::::0:12.84#")
	for line, want := range map[string]error{
		"103000a11:102004d21" + value:      errHeader, // its "&" is lost
		"&103000a1z:102004d21" + value:     errHeader,
		"&103000a11102004d21" + value:      errHeader,
		"noise # " + value:                 errNotAPacket,
		sealed("$-?v:zz:b\x01:::q:1:#"):    nil, // a complaint may repeat damaged fields
		sealed("$-?d:0:b1v::::0:4,5 $s#"):  nil,
		sealed("$-?v:0:b1v::::0#"):         errFieldCount,
		sealed("$-?v:0:b1v::::10000:1#"):   errNotHex,
		strings.Repeat("$-", 2000) + "#00": errMalformedCRC,
	} {
		if _, err := decodeLine(line); !errors.Is(err, want) {
			t.Errorf("%.60q gave %v, want %v", line, err, want)
		}
	}
	p, err := decodeLine("&103000a11:1$-?v:1:b1" + value)
	testkit.Must(t, err)
	testkit.Equal(t, "took the header of a packet that was cut off", p.routed, false)
}

func TestNodeIDsAsTyped(t *testing.T) {
	for text, want := range map[string]string{
		"103000a11": "103000a11", " 0x0103000A11 ": "103000a11", "+18885551212": "fffffffb9a555b94", "+1 (888) 555-1212": "fffffffb9a555b94",
		"FFFFFFFB9A555B94": "fffffffb9a555b94", "": "", "*": "", "+": "", "+0": "", "-5": "", "+44 (0)20 7946 0000": "", "1ffffffffffffffff": "",
	} {
		id, valid := readTypedNodeID(text)
		if valid != (want != "") || valid && id.String() != want {
			t.Errorf("%q gave %s, %t; want %q", text, id, valid, want)
		}
	}
}

func TestValuesAreReadByType(t *testing.T) {
	for _, c := range [][3]string{
		{"r,64,u,0", "18446744073709551615", "18446744073709551615"}, {"r,16,s,0", " -12.0 ", "-12"}, {"r,16,s,0", "12.5", "null"},
		{"r,16,u,2", "12", "12"}, {"r,16,u,2", "NaN", "null"}, {"r,16,u,2", "1e3", "null"}, {"r,16,u,2", "1,5", "null"}, {"r,16,u,2", "", "null"},
		{"r,16,m,0", "10", "16"}, {"r,16,m,0", "0x10", "null"}, {"r,8,b,0", "yes", "null"}, {"r,8,b,0", "0", "false"},
		{"r,80,t,0", "4,20\xb0C", `"20°C"`}, {"r,80,t,0", "3, ab", `" ab"`}, {"r,80,t,0", "no count", `"no count"`},
	} {
		s, _ := parseShape(c[0])
		testkit.Equal(t, c[0]+" "+c[1], string(s.parseValue(c[1]).AppendJSON(nil)), c[2])
	}
	testkit.Equal(t, "a result that only looks counted", bareText("14,5"), "14,5")
	testkit.Equal(t, "a result of zero", bareText("0"), "0")
}

func TestEveryErrorCodeIsWorded(t *testing.T) {
	meanings := map[string]bool{}
	for code := status(1); code <= 0x16; code++ {
		testkit.Equal(t, "code", statusOf(code.failure("")), code)
		meanings[code.meaning()] = true
	}
	testkit.Equal(t, "different meanings", len(meanings), 0x16)
	testkit.Equal(t, "message", status(0x15).failure("").Message, "the device answered with error 15, bad offset")
	testkit.Equal(t, "message", status(0x7F).failure("hot\n").Message, `the device answered with error 7F, unknown error: "hot\n"`)
}

func TestDecimalsAreWrittenExactly(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		variable := simObject{kind: "r", decimals: rapid.IntRange(1, 6).Draw(t, "places"), number: rapid.Int64Range(-1e13, 1e13).Draw(t, "digits")}
		_, want := variable.value()
		s := shape{Role: roleWritable, Form: formSigned, Decimals: variable.decimals}
		if got, err := s.formatValue(s.parseValue(want)); got != want || err != nil {
			t.Fatalf("%s is written %q, %v", want, got, err)
		}
		if got, err := s.formatValue(s.parseValue(want + "5")); err == nil {
			t.Fatalf("%s5 was rounded to %s", want, got)
		}
	})
}

// checkOnePacket fails unless text that passes the check comes out as the arguments of one request.
func checkOnePacket(text string) error {
	if checkField(text) != nil {
		return nil
	}
	line := string(request{command: cmdSet, name: "site_name", args: text}.encode(nil, crcOverPacket))
	m := simRequestPattern().FindStringSubmatch(strings.TrimSuffix(line, "\n"))
	if m == nil || m[8] != text || m[10] != simCRC(m[3]) || strings.Count(line, "\n") != 1 || strings.Count(line, "$") != 1 {
		return fmt.Errorf("%q became %q", text, line)
	}
	return nil
}

func TestTextNeverFormsASecondPacket(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		if err := checkOnePacket(rapid.StringOfN(rapid.RuneFrom([]rune("abc12 &+-,:$#\r\n\x00é")), 0, 5, -1).Draw(t, "text")); err != nil {
			t.Fatal(err)
		}
	})
}

func TestRepliesSurviveAnyTextAndNoDamage(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringMatching(`[ -~]{0,30}`).Draw(t, "text")
		line := []byte((&simNode{}).reply(simRequest{cmd: "?d", idx: "1A", name: "b1v"}, 0, simCounted(text)))
		p, err := decodeLine(string(line))
		if err != nil || countedText(p.response) != text {
			t.Fatalf("%q gave %+v, %v", line, p, err)
		}
		line[rapid.IntRange(0, len(line)-6).Draw(t, "at")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if p, err := decodeLine(string(line)); err == nil && p.isReply {
			t.Fatalf("the damaged line %q was taken", line)
		}
	})
}

func TestEveryStateHasANameOfItsOwn(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		texts := rapid.MapOf(rapid.Int64Range(0, 5), rapid.SampledFrom([]string{"", "1", "On", "On (1)", "1 (1)"})).Draw(t, "texts")
		o := &object{entry: entry{Texts: texts}}
		o.nameStates()
		for number := range texts {
			if back, _ := o.stateNumber(o.stateNames[number]); back != number {
				t.Fatalf("the names are %v", o.stateNames)
			}
		}
	})
}

func TestTraceHidesSecrets(t *testing.T) {
	for _, line := range []string{
		sealed("$+e::f_login-oper::hunter2:#"), sealed("$-e:1B:f_login-oper::hunter2::14:not hunter2#"), sealed("$-e:1B:::hunter2::0:#"),
		sealed("$-?v:3:sms_password::::0:7,hunter2#"), sealed("$-e::f_lxgin-oper::hunter2::1:#"), "$-e:1B:f_lxgin-oper::hunter2::0:#0000",
		"$+e::f_lxgin-oper::hunter2:#", "$+e::f_login-oper::hunter2" + sealed("$-?v:0:b1v::::0:1#"), "er2:#8E40 hunter2",
	} {
		if shown := showLine(point.Received, line, true); strings.Contains(shown, "hunter2") {
			t.Errorf("%q is shown as %q", line, shown)
		}
	}
	testkit.Equal(t, "a login", showLine(point.Sent, sealed("$+e::f_login-oper::hunter2:80#"), true), "$+e::f_login-oper::********:80#")
	testkit.Equal(t, "a value", showLine(point.Received, "$-?v:0:b1v::::0:12.84#6866", true), "$-?v:0:b1v::::0:12.84#6866")
}

func TestGreetingIsAnsweredAndRecognised(t *testing.T) {
	for _, network := range []*simNetwork{newBoat(), newTerseBoat()} {
		c := &simConnection{simNetwork: network}
		greeting := strings.TrimSuffix(string(Protocol().Greetings[0]), "\n")
		testkit.Equal(t, "recognised", recognise([]byte("noise\n"+c.answer(greeting))), true)
		c.answer("$+e::f_lamp_test:::#" + greeting) // a call that was cut off before its CRC
		testkit.Equal(t, "changes", network.changes, 0)
	}
}

func TestMistakesInOptionsAreNamed(t *testing.T) {
	for options, want := range map[string]string{
		"login: oper":                                 "a login needs its password",
		"password: x":                                 "the level that it opens",
		"login: boss, password: x":                    "syscfg",
		`login: oper, password: "a:b"`:                "cannot carry ':'",
		"nodes: [{name: a/b, id: 1}]":                 "nodes[0].name",
		"nodes: [{name: a, id: xyz}]":                 "hex digits",
		"nodes: [{name: a, id: 1}, {name: a, id: 2}]": "another node has this name",
		"nodes: [{name: a, id: +18885551212}, {name: b, id: fffffffb9a555b94}]": "another node has this id",
		"periodic: {period: 5}":     "name the points",
		"periodic: {points: [b1v]}": "a period of at least 1",
		"character_delay: 5s":       "such as 5ms",
	} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: Protocol(), Keys: "options: {" + options + "}"})
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

// FuzzReceive covers a line's way from the wire to a value, a text or a row.
func FuzzReceive(f *testing.F) {
	for _, c := range captures(f) {
		f.Add(c.Text)
	}
	f.Fuzz(func(t *testing.T, input string) {
		take := func(line []byte) {
			showLine(point.Received, string(line), false)
			p, err := decodeLine(string(line))
			if err != nil {
				return
			}
			if again, err := decodeLine(p.text); err != nil || again.response != p.response || again.name != p.name {
				t.Fatalf("%q decodes differently without what came before it: %v", line, err)
			}
			for _, form := range []string{formSigned, formBool, formMask, formText} {
				s := shape{Form: form, Decimals: len(p.name) % 2}
				if value := s.parseValue(p.response); !value.IsNull() && value.Type() != s.pointType() {
					t.Fatalf("%q as %+v is a %s", p.response, s, value.Type())
				}
			}
			if s, ok := parseShape(p.response); ok {
				o := &object{entry: entry{Shape: s, Searched: true}, node: &node{}}
				if point.Marshal(append(o.points(), point.Point{})).IsNull() {
					t.Fatalf("the type %q cannot be described", p.response)
				}
			}
			if !utf8.ValidString(prose(p.response) + joinCounted([]string{p.response, p.args})) {
				t.Fatalf("%q gave text that is not UTF-8", p.response)
			}
			parseErrorRow(p.response)
			parseRouteRow(p.response)
		}
		lines := wire.Lines{Max: maxLineBytes, Line: take, TooLong: func() {}}
		testkit.Must(t, lines.Feed([]byte(input+"\n")))
		// A right CRC, which the fuzzer would not find, lets it reach the fields.
		if end := strings.LastIndex(input, "#"); end > 0 && strings.Contains(input[:end], "$") {
			testkit.Must(t, lines.Feed([]byte(sealed(input[:end+1]))))
		}
	})
}

// FuzzTypedInput covers what users type: arguments and node ids.
func FuzzTypedInput(f *testing.F) {
	for _, seed := range []string{`[14, 5]`, `"a#\n$+e::f_eng_start:::#"`, `[true, "x", 1.50]`, "+1 888 555", "0xA11"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		testkit.Must(t, checkOnePacket(input))
		if text, err := formatArguments(point.Args{argArguments: point.JSON([]byte(input))}); err == nil {
			testkit.Must(t, checkField(text))
		}
		if id, valid := readTypedNodeID(input); valid {
			again, _ := parseNodeID(id.String())
			testkit.Equal(t, "id", again, id)
		}
	})
}

func FuzzMemory(f *testing.F) {
	f.Add([]byte(`{"format":1,"nodes":[{"node_id":"","objects":[{"name":"a","type":{"role":"w","bits":8,"form":"m"},"texts":{"1":"x","-1":"y"}}]}]}`))
	f.Fuzz(func(t *testing.T, document []byte) {
		m, _ := parseMemory(document)
		for _, known := range m.dictionary(&node{}) {
			o := &object{entry: known, node: &node{}, latest: point.Int(1)}
			if points, samples := o.points(), o.appendSamples(nil); len(samples) > len(points) {
				t.Fatalf("%+v has samples without points", known)
			}
		}
	})
}

func BenchmarkDecodeValue(b *testing.B) {
	o := &object{entry: entry{Name: "b1v", Shape: shape{Role: roleReadOnly, Form: formUnsigned, Decimals: 2}}}
	var samples []point.Sample
	b.ReportAllocs()
	for b.Loop() {
		p, _ := decodeLine("&103000a11:102004d21$-?v:0:b1v::::0:12.84#6866")
		o.latest = o.Shape.parseValue(p.response)
		samples = o.appendSamples(samples[:0])
	}
}
