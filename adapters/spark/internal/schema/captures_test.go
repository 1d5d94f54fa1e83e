package schema_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
)

func readCaptures(t testing.TB) []capturetest.Capture {
	return testkit.ReadLines[capturetest.Capture](t, "../../testdata/captures.jsonl")
}

func schemaOf(t testing.TB, date string) *schema.Schema {
	types, err := schema.For(date)
	testkit.Must(t, err)
	return types
}

func TestEveryCapturedBlockHasItsValues(t *testing.T) {
	checked := 0
	for _, c := range capturetest.DeviceMessages(readCaptures(t)) {
		t.Run(c.Case, func(t *testing.T) {
			types, nth := schemaOf(t, c.ProtocolDate()), 0
			stream := codec.Stream{Annotation: func([]byte) {}, Line: func(line []byte) {
				reply, _ := c.Dialect().Decode(c.Request(nth, string(line)), line)
				for i, want := range slices.Concat(c.Answers()[nth].Blocks, c.Answers()[nth].Discovered) {
					if want.TypeName != "" {
						checkBlock(t, types.Type(reply.Blocks[i].Type), reply.Blocks[i], want)
						checked++
					}
				}
				nth++
			}}
			stream.Feed([]byte(c.Text))
		})
	}
	testkit.Equal(t, "blocks", checked, 178)
}

// checkBlock compares every point of the block, so also those that must be zero.
func checkBlock(t *testing.T, layout *schema.Type, got codec.Block, want capturetest.Block) {
	testkit.Equal(t, "type", layout.Name, want.TypeName)
	view := schema.View{Links: anyLinks{}, Mask: got.Mask}
	for _, leaf := range layout.Leaves {
		expected := capturetest.Marshal(want.Fields)
		for name := range strings.SplitSeq(leaf.Route, "/") {
			expected = capturetest.Unmarshal[capturetest.Members](expected)[name]
		}
		checkValue(t, layout.Name+"/"+leaf.Route, leaf.Field, view.Read(leaf, got.Content).AppendJSON(nil), expected)
	}
	checkValue(t, layout.Name, schema.Field{Kind: schema.KindMessage, Message: &layout.Message}, view.Object(layout, got.Content).AppendJSON(nil), capturetest.Marshal(want.Fields))
}

func checkValue(t *testing.T, where string, f schema.Field, got, want json.RawMessage) {
	var same bool
	switch {
	case string(want) == "null" || string(got) == "null":
		same = string(got) == string(want)
	case f.List:
		gotItems, wantItems := capturetest.Unmarshal[[]json.RawMessage](got), capturetest.Unmarshal[[]json.RawMessage](want)
		same, f.List = len(gotItems) == len(wantItems) && got[0] == '[', false
		for i := range min(len(gotItems), len(wantItems)) {
			checkValue(t, where, f, gotItems[i], wantItems[i])
		}
	case f.Kind == schema.KindMessage:
		gotMembers, unexplained := capturetest.Unmarshal[capturetest.Members](got), capturetest.Unmarshal[capturetest.Members](want)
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
		same = string(got) == strconv.FormatBool(capturetest.Unmarshal[bool](want))
	case f.Kind == schema.KindEnum:
		same = string(got) == string(enumName(f, want))
	case f.Kind == schema.KindLink:
		same = string(got) == fmt.Sprintf(`"%d"`, capturetest.Unmarshal[uint32](want))
	case got[0] == '"':
		zero := map[schema.Kind]string{schema.KindIP: "0.0.0.0", schema.KindAddress: "0000000000000000"}[f.Kind]
		same = want == nil && capturetest.Unmarshal[string](got) == zero || string(got) == string(want)
	default:
		const roundedInCapture = 0.5e-6
		same = math.Abs(capturetest.Unmarshal[float64](got)-capturetest.Unmarshal[float64](want)) <= 0.5/f.Scale+roundedInCapture
	}
	if !same {
		t.Errorf("%s is %s, want %s", where, got, want)
	}
}

func enumName(f schema.Field, number json.RawMessage) json.RawMessage {
	return capturetest.Marshal(f.Enum[slices.IndexFunc(f.Enum, func(n schema.Named) bool { return n.Number == capturetest.Unmarshal[uint32](number) })].Name)
}

// anyLinks takes every id for a block.
type anyLinks struct{}

func (anyLinks) LinkName(id uint32) string { return strconv.FormatUint(uint64(id), 10) }

func (anyLinks) LinkID(name string, _ uint32) (uint32, error) {
	id, err := strconv.ParseUint(name, 10, 32)
	return uint32(id), err
}

// The vendor's firmware took these very bytes, so they are what we must send.
func TestRequestsAreEncodedAsCaptured(t *testing.T) {
	requests := capturetest.AdapterRequests(readCaptures(t))
	testkit.Equal(t, "requests", len(requests), 120)
	for _, c := range requests {
		want, block := c.Means, c.Means.RequestBlock()
		if len(want.Fields) > 0 && want.Data == "" {
			layout, fields := schemaOf(t, c.ProtocolDate()).Type(want.Type), maps.Clone(want.Fields)
			for _, f := range layout.Fields {
				if number, given := fields[f.Name]; given && f.Kind == schema.KindEnum {
					fields[f.Name] = enumName(*f, number)
				}
			}
			var err error
			block.Content, err = layout.Encode(string(capturetest.Marshal(fields)), anyLinks{})
			testkit.Must(t, err)
		}
		op, _ := capturetest.Op(c.Dialect(), want.Opcode)
		testkit.Equal(t, c.Case, string(c.Dialect().Encode(want.MsgID, op, block).Line), c.Text)
	}
}
