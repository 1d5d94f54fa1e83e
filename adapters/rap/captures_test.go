package rap

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

type capture struct {
	Case, From, Text string
	Means            struct {
		Kind, Reason, Cmd, Name, Args, Resp, CRC, Type string
		Idx, Seq, Stid                                 *uint64
		Snid, Dnid                                     *string
		Err                                            status
		Phone                                          uint64
		Result                                         json.RawMessage
	}
}

func captures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "testdata/captures.jsonl")
}

func fieldOf(number *uint64) hexField {
	if number == nil {
		return hexField{}
	}
	return given(*number)
}

func TestEveryCaptureDecodesAsGiven(t *testing.T) {
	reasons := map[string]error{
		"CRC does not match": errWrongCRC, "no CRC": errNoCRC, "CRC is not 4 hex digits": errMalformedCRC, "no #": errNoEnd,
		"5 fields": errFieldCount, "no sign": errNoSign, "idx is not hex": errNotHex,
	}
	all := captures(t)
	testkit.Equal(t, "captures", len(all), 156)
	for _, c := range all {
		t.Run(c.Case, func(t *testing.T) {
			p, err := decodeLine(c.Text)
			want := c.Means
			switch want.Kind {
			case "ignore":
				testkit.Equal(t, "ignored", errors.Is(err, errComment) || errors.Is(err, errNotAPacket), true)
				return
			case "invalid":
				testkit.Equal(t, "invalid for its reason", err != nil && errors.Is(err, reasons[want.Reason]), true)
				return
			}
			testkit.Must(t, err)
			expected := packet{
				text: p.text, skipped: p.skipped, from: p.from, isReply: want.Kind == "reply", routed: want.Snid != nil,
				command: want.Cmd, name: want.Name, args: want.Args, status: want.Err, response: want.Resp, crc: want.CRC,
				index: fieldOf(want.Idx), seq: fieldOf(want.Seq), task: fieldOf(want.Stid),
			}
			if expected.routed {
				expected.source, expected.destination = *want.Snid, *want.Dnid
			}
			testkit.Equal(t, "packet", p, expected)
			if p.routed && p.isReply {
				testkit.Equal(t, "source", p.from.String(), *want.Snid)
			}
			if want.Phone != 0 {
				testkit.Equal(t, "phone", p.from.phone(), "+"+strconv.FormatUint(want.Phone, 10))
			}
			if want.Result != nil {
				testkit.Equal(t, "result", string(resultOf(t, p, want.Type).AppendJSON(nil)), string(want.Result))
			}
		})
	}
}

// resultOf reads a response with the function that the adapter uses for its command.
func resultOf(t *testing.T, p packet, form string) point.Value {
	switch p.command {
	case cmdValue:
		s := shape{Role: roleReadOnly, Form: form}
		if s.isNumber() {
			s.Decimals = 1 // a value is read as written, whatever the places
		}
		return s.parseValue(p.response)
	case cmdType:
		s, ok := parseShape(p.response)
		testkit.Equal(t, "understood", ok, true)
		if !s.isVariable() {
			return point.Marshal(map[string]string{"t": s.Role})
		}
		return point.Marshal(struct {
			T string `json:"t"`
			B int    `json:"b"`
			P string `json:"p"`
			D int    `json:"d"`
		}{s.Role, s.Bits, s.Form, s.Decimals})
	case cmdLabel, cmdHelpText, cmdBitText, cmdStateText:
		return point.String(joinCounted([]string{p.response}))
	case cmdCall, cmdHelp:
		return point.String(joinLines([]string{p.response}))
	case cmdErrors:
		return point.Marshal(parseErrorRow(p.response))
	case cmdRoutes:
		row := point.Marshal(parseRouteRow(p.response)).String()
		return point.JSON([]byte(strings.NewReplacer("interface_mask", "if_mask", "interface", "if_name").Replace(row)))
	}
	if strings.HasSuffix(p.command, "t") || strings.HasSuffix(p.command, "P") {
		return point.String(prose(p.response))
	}
	number, _ := parseHex(p.response)
	return point.Uint(number)
}

func TestRequestsAreEncodedAsCaptured(t *testing.T) {
	checked := 0
	for _, c := range captures(t) {
		if want := c.Means; c.From == "bridge" && want.Kind == "request" {
			r := request{command: want.Cmd, name: want.Name, args: want.Args, index: fieldOf(want.Idx), seq: fieldOf(want.Seq), task: fieldOf(want.Stid)}
			style := crcOverPacket
			if want.CRC == "" {
				style = crcNone
			}
			testkit.Equal(t, c.Case, string(r.encode(want.Dnid, style)), c.Text)
			checked++
		}
	}
	testkit.Equal(t, "enough requests", checked > 55, true)
}

func TestCRCOfTheManualsExamples(t *testing.T) {
	for text, want := range map[string]uint16{"M": 0x35C0, "T": 0xFF01, "THE": 0x23B6, "THE,QUICK,BROWN,FOX,0123456789": 0xB96E} {
		testkit.Equal(t, text, checksum(text), want)
		testkit.Equal(t, "simulator: "+text, simCRC(text), formatHex(uint64(want)))
	}
}

// The device here is the captured lines alone, so the simulator has no part in it.
func TestSessionAgainstTheCaptures(t *testing.T) {
	t.Parallel()
	replies, last := map[string]string{}, ""
	for _, c := range captures(t) {
		if c.From == "bridge" {
			last = strings.TrimSpace(c.Text)
			replies[last] = ""
		} else if name, _, _ := strings.Cut(c.Case, "."); name != c.Case {
			replies[last] += c.Text
		}
	}
	b := newBench(t, newBoat(), func(line string, _ device) string {
		if reply, captured := replies[line]; captured {
			return reply
		}
		p, _ := decodeLine(line)
		return sealed("$-" + p.command + ":" + p.index.String() + ":" + p.name + "::::9:#")
	})
	rig := b.start("options: {task_ids: false, login: oper, password: example}")
	for path, value := range map[string]string{
		"b1v": "12.84", "b1a": "-23.5", "auto_start": "true", "eng_state": `"Cooling"`, "alarms": "18", "alarms/bit4": "true", "site_name": `"Dock 4: aft, port"`,
	} {
		rig.WaitValue(path, value)
	}
	rig.Call("f_eng_start", "").OK()
	testkit.Equal(t, "logged in", len(b.sent("$+e::f_login-oper::example:#8E40")) > 0, true)
	rig.Call("_device/routes", "").Is(`[{"interface_mask":1,"interface":"ser0","node_id":"102004d20"},{"interface_mask":2,"interface":"ser1","node_id":"103000a11"}]`)
	rig.Call("_device/errors", "0xD").Is(`[{"code":13,"message":"no such index"}]`)
	rig.Call("_device/help", "?v").Is(`"read a value"`)
}
