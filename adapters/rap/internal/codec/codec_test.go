package codec

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
)

func TestLinesBeyondTheCaptures(t *testing.T) {
	value := simulator.WithCRC("$-?v:0:b1v::::0:12.84#")
	for line, want := range map[string]error{
		"103000a11:102004d21" + value:                errHeader, // its "&" is lost
		"&103000a1z:102004d21" + value:               errHeader,
		"&103000a11102004d21" + value:                errHeader,
		"noise # " + value:                           errNotAPacket,
		simulator.WithCRC("$-?v:zz:b\x01:::q:1:#"):   nil, // a complaint may repeat damaged fields
		simulator.WithCRC("$-?d:0:b1v::::0:4,5 $s#"): nil,
		simulator.WithCRC("$-?v:0:b1v::::0#"):        errFieldCount,
		simulator.WithCRC("$-?v:0:b1v::::10000:1#"):  errNotHex,
		strings.Repeat("$-", 2000) + "#00":           errMalformedCRC,
	} {
		if _, err := DecodeLine(line); !errors.Is(err, want) {
			t.Errorf("%.60q gave %v, want %v", line, err, want)
		}
	}
	p, err := DecodeLine("&103000a11:1$-?v:1:b1" + value)
	testkit.Must(t, err)
	testkit.Equal(t, "took the header of a packet that was cut off", p.Routed, false)
}

func TestNodeIDsAsTyped(t *testing.T) {
	for text, want := range map[string]string{
		"103000a11": "103000a11", " 0x0103000A11 ": "103000a11", "+18885551212": "fffffffb9a555b94", "+1 (888) 555-1212": "fffffffb9a555b94",
		"FFFFFFFB9A555B94": "fffffffb9a555b94", "": "", "*": "", "+": "", "+0": "", "-5": "", "+44 (0)20 7946 0000": "", "1ffffffffffffffff": "",
	} {
		id, valid := ParseTypedNodeID(text)
		if valid != (want != "") || valid && id.String() != want {
			t.Errorf("%q gave %s, %t; want %q", text, id, valid, want)
		}
	}
}

// checkOnePacket fails unless text that passes the check comes out as the arguments of one request.
func checkOnePacket(text string) error {
	if CheckField(text) != nil {
		return nil
	}
	line := string(Request{Command: CmdSet, Name: "site_name", Args: text}.Encode(nil, CRCOverPacket))
	args, ok := simulator.ArgumentsOf(strings.TrimSuffix(line, "\n"))
	if !ok || args != text || strings.Count(line, "\n") != 1 || strings.Count(line, "$") != 1 {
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
		line := []byte(simulator.WithCRC(fmt.Sprintf("$-?d:1A:b1v::::0:%X,%s#", len(text), text)))
		p, err := DecodeLine(string(line))
		if err != nil || CountedText(p.Response) != text {
			t.Fatalf("%q gave %+v, %v", line, p, err)
		}
		line[rapid.IntRange(0, len(line)-6).Draw(t, "at")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if p, err := DecodeLine(string(line)); err == nil && p.IsReply {
			t.Fatalf("the damaged line %q was taken", line)
		}
	})
}

func TestBareTextKeepsWhatIsNoCount(t *testing.T) {
	testkit.Equal(t, "a result that only looks counted", BareText("14,5"), "14,5")
	testkit.Equal(t, "a result of zero", BareText("0"), "0")
}

// FuzzDecodeLine covers a line's way to a packet, a text or a row.
func FuzzDecodeLine(f *testing.F) {
	for _, c := range captures(f) {
		f.Add(c.Text)
	}
	f.Fuzz(func(t *testing.T, input string) {
		// A right CRC, which the fuzzer would not find, lets it reach the fields.
		if end := strings.LastIndex(input, "#"); end > 0 && strings.Contains(input[:end], "$") {
			input += "\n" + simulator.WithCRC(input[:end+1])
		}
		for line := range strings.Lines(input) {
			p, err := DecodeLine(line)
			if err != nil {
				continue
			}
			if again, err := DecodeLine(p.Text); err != nil || again.Response != p.Response || again.Name != p.Name {
				t.Fatalf("%q decodes differently without what came before it: %v", line, err)
			}
			route := ParseRouteRow(p.Response)
			for _, text := range []string{DisplayText(p.Response), JoinCounted([]string{p.Response, p.Args}), ParseErrorRow(p.Response).Message, route.Interface, route.Text} {
				if !utf8.ValidString(text) {
					t.Fatalf("%q gave text that is not UTF-8", p.Response)
				}
			}
		}
	})
}

// FuzzTypedInput covers what users type: text for a field, and node ids.
func FuzzTypedInput(f *testing.F) {
	for _, seed := range []string{`[14, 5]`, "a#\n$+e::f_eng_start:::#", "+1 888 555", "0xA11"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		testkit.Must(t, checkOnePacket(input))
		if id, valid := ParseTypedNodeID(input); valid {
			again, _ := ParseNodeID(id.String())
			testkit.Equal(t, "id", again, id)
		}
	})
}
