package spark

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/adapters/spark/internal/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
)

type members = map[string]json.RawMessage

type capturedBlock struct {
	ID, Type       uint32
	Groups         byte
	TypeName, Name string
	Fields         members
}

type meaning struct {
	capturedBlock
	Annotations        []string
	MsgID              uint16
	Opcode             int
	Error              *int
	Mode               int
	Blocks, Discovered []capturedBlock
	IDs                []uint32
	Lines              []meaning
	Data               string
	MaskMode           record.MaskMode
	Mask               record.Path
	MaskFields         []record.Path

	CRCOK, EchoCRCOK, Complete *bool
}

type capture struct {
	Case, From, Text string
	Means            *meaning
}

func readCaptures(t testing.TB) []capture {
	return testkit.ReadLines[capture](t, "testdata/captures.jsonl")
}

func (c capture) protocolDate() string {
	series, _, _ := strings.Cut(c.Case, ":")
	return map[string]string{"hex": "2020-10-08", "pb2022": "2022-09-05", "pb2024": "2024-07-07"}[series]
}

func mustSchema(t testing.TB, date string) *schema.Schema {
	types, err := schema.For(date)
	testkit.Must(t, err)
	return types
}

func capturedOp(dialect cbox.Dialect, opcode int) (op cbox.Op, known bool) {
	if dialect == cbox.Hex {
		op, known = map[int]cbox.Op{
			0: cbox.OpHello, 1: cbox.OpRead, 2: cbox.OpWrite, 3: cbox.OpCreate, 4: cbox.OpDelete, 5: cbox.OpList, 6: cbox.OpReadStored, 7: cbox.OpListStored,
			8: cbox.OpClear, 9: cbox.OpReboot, 10: cbox.OpFactoryReset, 11: cbox.OpListCompatible, 12: cbox.OpDiscover, 100: cbox.OpUpdateFirmware,
		}[opcode]
		return op, known
	}
	op, known = map[int]cbox.Op{
		1: cbox.OpHello, 10: cbox.OpRead, 11: cbox.OpList, 12: cbox.OpWrite, 13: cbox.OpCreate, 14: cbox.OpDelete, 15: cbox.OpDiscover,
		20: cbox.OpReadStored, 21: cbox.OpListStored, 30: cbox.OpReboot, 31: cbox.OpClear, 32: cbox.OpClearWiFi, 33: cbox.OpFactoryReset,
		40: cbox.OpUpdateFirmware, 51: cbox.OpListNames, 52: cbox.OpRename,
	}[opcode]
	return op, known
}

func TestEveryCapturedDeviceLineDecodesToItsMeaning(t *testing.T) {
	var asked []string
	checked := 0
	for _, c := range readCaptures(t) {
		if c.From != "device" {
			asked = strings.Fields(strings.ToUpper(c.Text))
			continue
		}
		checked++
		t.Run(c.Case, func(t *testing.T) {
			var annotations, lines []string
			stream := cbox.Stream{
				Annotation: func(text []byte) { annotations = append(annotations, string(text)) },
				Line:       func(line []byte) { lines = append(lines, string(line)) },
			}
			for i := range len(c.Text) {
				stream.Feed([]byte{c.Text[i]})
			}
			testkit.Equal(t, "annotations", fmt.Sprintf("%q", annotations), fmt.Sprintf("%q", c.Means.Annotations))
			answers := c.Means.Lines
			if c.Means.Complete != nil {
				testkit.Equal(t, "cut off", cbox.CutOff(cbox.Request{Line: []byte(asked[0])}, stream.Partial()), true)
			} else if c.Means.Error != nil {
				answers = []meaning{*c.Means}
			}
			if len(lines) != len(answers) {
				t.Fatalf("%d lines, want %d", len(lines), len(answers))
			}
			for i, want := range answers {
				checkAnswer(t, c.protocolDate(), asked, i, lines[i], want)
			}
		})
	}
	testkit.Equal(t, "device lines", checked, 162)
}

func checkAnswer(t *testing.T, date string, asked []string, nth int, line string, want meaning) {
	dialect := cbox.DialectOf(date)
	op, _ := capturedOp(dialect, want.Opcode)
	request := cbox.Request{ID: want.MsgID, Op: op}
	if want.EchoCRCOK != nil {
		echo, _, _ := strings.Cut(line, "|")
		request.Line = []byte(echo)
	} else if dialect == cbox.Hex {
		request.Line = []byte(asked[nth])
	}
	reply, ok := dialect.Decode(request, []byte(line))
	testkit.Equal(t, "is the answer", ok, true)
	if _, ok := dialect.Decode(dialect.Encode(9999, cbox.OpRead, cbox.Block{ID: 2}), []byte(line)); ok {
		t.Error("it is also taken for the answer to another request")
	}
	spoiled := *want.Error == 67 && dialect == cbox.Hex
	for _, annotation := range want.Annotations {
		if status, isLate := cbox.ParseLateError(annotation); isLate {
			reply.Status, spoiled = status, true
		}
	}
	testkit.Equal(t, "status", reply.Status, *want.Error)
	testkit.Equal(t, "spoiled", reply.Fault != "" || reply.AfterJunk, spoiled)
	if reply.Status != 0 && strings.Contains(dialect.Refusal(reply.Status).Message, "not known") {
		t.Errorf("status %d has no text", reply.Status)
	}
	blocks := slices.Concat(want.Blocks, want.Discovered)
	for _, id := range want.IDs {
		blocks = append(blocks, capturedBlock{ID: id})
	}
	if len(reply.Blocks) != len(blocks) {
		t.Fatalf("%d blocks, want %d", len(reply.Blocks), len(blocks))
	}
	types := mustSchema(t, date)
	for i, want := range blocks {
		got := reply.Blocks[i]
		testkit.Equal(t, "block", fmt.Sprint(got.ID, got.Type, got.Groups, got.Name), fmt.Sprint(want.ID, want.Type, want.Groups, want.Name))
		if want.TypeName != "" {
			checkBlock(t, types.Type(got.Type), got, want)
		}
	}
}

// checkBlock compares every point of the block, so also those that must be zero.
func checkBlock(t *testing.T, layout *schema.Type, got cbox.Block, want capturedBlock) {
	testkit.Equal(t, "type", layout.Name, want.TypeName)
	view := schema.View{Links: linksByID{}, Mask: got.Mask}
	for _, leaf := range layout.Leaves {
		expected := marshal(want.Fields)
		for name := range strings.SplitSeq(leaf.Route, "/") {
			expected = unmarshal[members](expected)[name]
		}
		checkValue(t, layout.Name+"/"+leaf.Route, leaf.Field, view.Read(leaf, got.Content).AppendJSON(nil), expected)
	}
	checkValue(t, layout.Name, schema.Field{Kind: schema.KindMessage, Message: &layout.Message}, view.Object(layout, got.Content).AppendJSON(nil), marshal(want.Fields))
}

func marshal[T any](value T) json.RawMessage {
	text, _ := json.Marshal(value)
	return text
}

// unmarshal gives the zero value for a member that is missing.
func unmarshal[T any](text json.RawMessage) (value T) {
	_ = json.Unmarshal(text, &value)
	return value
}

func checkValue(t *testing.T, where string, f schema.Field, got, want json.RawMessage) {
	var same bool
	switch {
	case string(want) == "null" || string(got) == "null":
		same = string(got) == string(want)
	case f.List:
		gotItems, wantItems := unmarshal[[]json.RawMessage](got), unmarshal[[]json.RawMessage](want)
		same, f.List = len(gotItems) == len(wantItems) && got[0] == '[', false
		for i := range min(len(gotItems), len(wantItems)) {
			checkValue(t, where, f, gotItems[i], wantItems[i])
		}
	case f.Kind == schema.KindMessage:
		gotMembers, unexplained := unmarshal[members](got), unmarshal[members](want)
		for _, member := range f.Message.Fields {
			if value, shown := gotMembers[member.Name]; shown {
				checkValue(t, where+"/"+member.Name, *member, value, unexplained[member.Name])
				delete(unexplained, member.Name)
			}
		}
		same = len(unexplained) == 0
	case want == nil && f.Oneof != "":
		same = false
	case f.Kind == schema.KindBool:
		same = string(got) == strconv.FormatBool(unmarshal[bool](want))
	case f.Kind == schema.KindEnum:
		same = string(got) == string(enumName(f, want))
	case f.Kind == schema.KindLink:
		same = string(got) == fmt.Sprintf(`"%d"`, unmarshal[uint32](want))
	case got[0] == '"':
		zero := map[schema.Kind]string{schema.KindIP: "0.0.0.0", schema.KindAddress: "0000000000000000"}[f.Kind]
		same = want == nil && unmarshal[string](got) == zero || string(got) == string(want)
	default:
		const roundedInCapture = 0.5e-6
		same = math.Abs(unmarshal[float64](got)-unmarshal[float64](want)) <= 0.5/f.Scale+roundedInCapture
	}
	if !same {
		t.Errorf("%s is %s, want %s", where, got, want)
	}
}

func enumName(f schema.Field, number json.RawMessage) json.RawMessage {
	return marshal(f.Enum[slices.IndexFunc(f.Enum, func(n schema.Named) bool { return n.Number == unmarshal[uint32](number) })].Name)
}

// anyLinks takes every id for a block.
type anyLinks struct{ linksByID }

func (anyLinks) LinkID(name string, _ uint32) (uint32, error) {
	id, err := strconv.ParseUint(name, 10, 32)
	return uint32(id), err
}

// The vendor's firmware took these very bytes, so they are what we must send.
func TestRequestsAreEncodedAsCaptured(t *testing.T) {
	// These show what firmware does with requests that the adapter never makes.
	neverMade := []string{"read-only fields", "with the type argument", "lower case", "CR LF", "without terminator", "mask alone",
		"both mask forms", "with a name", "second clock", "log annotation before"}
	checked := 0
	for _, c := range readCaptures(t) {
		dialect, want := cbox.DialectOf(c.protocolDate()), c.Means
		if c.From != "bridge" || want == nil || want.CRCOK != nil || want.Mode != 0 || slices.ContainsFunc(neverMade, func(part string) bool { return strings.Contains(c.Case, part) }) {
			continue
		}
		op, known := capturedOp(dialect, want.Opcode)
		if !known || want.Data != "" && want.Type < cbox.TypeDeprecated {
			continue
		}
		block := cbox.Block{ID: want.ID, Type: want.Type, Groups: want.Groups, Name: want.Name, Mask: record.Mask{Mode: want.MaskMode, Paths: want.MaskFields}}
		for _, number := range want.Mask {
			block.Mask.Paths = append(block.Mask.Paths, record.Path{number})
		}
		if want.Data != "" {
			number, _ := strconv.ParseUint(want.Data[2:]+want.Data[:2], 16, 16)
			block.Content = record.AppendVarint(nil, 1, number)
		} else if len(want.Fields) > 0 {
			layout, fields := mustSchema(t, c.protocolDate()).Type(want.Type), maps.Clone(want.Fields)
			for _, f := range layout.Fields {
				if number, given := fields[f.Name]; given && f.Kind == schema.KindEnum {
					fields[f.Name] = enumName(*f, number)
				}
			}
			var err error
			block.Content, err = layout.Encode(string(marshal(fields)), anyLinks{})
			testkit.Must(t, err)
		}
		testkit.Equal(t, c.Case, string(dialect.Encode(want.MsgID, op, block).Line), c.Text)
		checked++
	}
	testkit.Equal(t, "requests", checked, 120)
}

func TestCapturedHandshakesChooseTheDialect(t *testing.T) {
	seen := map[string]string{}
	for _, c := range readCaptures(t) {
		if strings.HasSuffix(c.Case, ": connect") {
			handshake, _ := cbox.ParseHandshake(c.Means.Annotations[0])
			info := describe(handshake)
			seen[c.Case] = strings.Join([]string{info["dialect"], info["model"], info["firmware_version"], info["reset_reason"], info["reset_detail"]}, ", ")
		}
	}
	testkit.Equal(t, "hex", seen["hex: connect"], "hex, Spark simulator, 450e58c0, none, none")
	testkit.Equal(t, "2022", seen["pb2022: connect"], "protobuf-flat, Spark simulator, bb57a2b3, none, none")
	testkit.Equal(t, "2024", seen["pb2024: connect"], "protobuf-named, Spark 3, 9d482728, firmware, reboot command")
	for date, want := range map[string]cbox.Dialect{
		"2022-02-28": cbox.Hex, "2022-03-15": cbox.NoMasks, "2022-06-21": cbox.FlatMasks, "2024-02-01": cbox.FlatMasks,
		"2024-02-02": cbox.NestedMasks, "2024-05-07": cbox.NestedMasks, "2024-05-08": cbox.Named,
	} {
		testkit.Equal(t, date, cbox.DialectOf(date), want)
	}
	old, ok := cbox.ParseHandshake("!BREWBLOX,a,b,2019-06-01,2019-05-01,1.2.1,photon,3c,99")
	testkit.Equal(t, "without a device id", fmt.Sprint(ok, " ", old.DeviceID, old.ResetReason, " ", old.ResetDetail), "true watchdog 99")
}

func TestTheAnswerToTheGreetingIsRecognised(t *testing.T) {
	captures, answers := readCaptures(t), 0
	for i, c := range captures {
		if c.From == "bridge" && c.Text == string(Protocol().Greetings[0]) {
			answers++
			testkit.Equal(t, c.Case, recognise([]byte(captures[i+1].Text)), true)
		}
	}
	testkit.Equal(t, "generations that were greeted", answers, 3)
	testkit.Equal(t, "an echo", recognise(Protocol().Greetings[0]), false)
}
