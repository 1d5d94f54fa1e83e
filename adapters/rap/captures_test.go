package rap

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

type capture struct {
	Case, From, Text string
	Means            struct {
		Type   string
		Result json.RawMessage
	}
}

func captures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "testdata/captures.jsonl")
}

func TestEveryCapturedResponseGivesItsResult(t *testing.T) {
	checked := 0
	for _, c := range captures(t) {
		if want := c.Means; want.Result != nil {
			p, err := codec.DecodeLine(c.Text)
			testkit.Must(t, err)
			testkit.Equal(t, c.Case, string(resultOf(t, p, want.Type).AppendJSON(nil)), string(want.Result))
			checked++
		}
	}
	testkit.Equal(t, "results", checked, 65)
}

// resultOf reads a response with the function that the adapter uses for its command.
func resultOf(t *testing.T, p codec.Packet, form string) point.Value {
	switch p.Command {
	case codec.CmdValue:
		s := codec.ObjectType{Role: codec.RoleReadOnly, Form: form}
		if s.IsNumber() {
			s.Decimals = 1 // a value is read as written, whatever the places
		}
		return parseValue(s, p.Response)
	case codec.CmdType:
		s, ok := codec.ParseObjectType(p.Response)
		testkit.Equal(t, "understood", ok, true)
		if !s.IsVariable() {
			return point.Marshal(map[string]string{"t": s.Role})
		}
		return point.Marshal(struct {
			T string `json:"t"`
			B int    `json:"b"`
			P string `json:"p"`
			D int    `json:"d"`
		}{s.Role, s.Bits, s.Form, s.Decimals})
	case codec.CmdLabel, codec.CmdHelpText, codec.CmdBitText, codec.CmdStateText:
		return point.String(codec.JoinCounted([]string{p.Response}))
	case codec.CmdCall, codec.CmdHelp:
		return point.String(codec.JoinLines([]string{p.Response}))
	case codec.CmdErrors:
		return point.Marshal(codec.ParseErrorRow(p.Response))
	case codec.CmdRoutes:
		row := point.Marshal(codec.ParseRouteRow(p.Response)).String()
		return point.JSON([]byte(strings.NewReplacer("interface_mask", "if_mask", "interface", "if_name").Replace(row)))
	}
	if strings.HasSuffix(p.Command, "t") || strings.HasSuffix(p.Command, "P") {
		return point.String(codec.DisplayText(p.Response))
	}
	number, _ := codec.ParseHex(p.Response)
	return point.Uint(number)
}

// The device here is the captured lines alone, so the simulator has no part in it.
func TestSessionAgainstTheCaptures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies, last := map[string]string{}, ""
		for _, c := range captures(t) {
			if c.From == "bridge" {
				last = strings.TrimSpace(c.Text)
				replies[last] = ""
			} else if name, _, _ := strings.Cut(c.Case, "."); name != c.Case {
				replies[last] += c.Text
			}
		}
		b := newTestNetwork(t, simulator.NewBoat(), func(line string, _ device) string {
			if reply, captured := replies[line]; captured {
				return reply
			}
			p, _ := codec.DecodeLine(line)
			return simulator.WithCRC("$-" + p.Command + ":" + p.Index.String() + ":" + p.Name + "::::9:#")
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
	})
}
