package spark

import (
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"

	"go.uber.org/goleak"
	"google.golang.org/protobuf/encoding/protowire"
	"pgregory.net/rapid"

	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// dialectDates has a protocol date for each way of writing, and each writable field exists at one of them.
var dialectDates = []string{"2020-10-08", "2021-12-01", "2022-05-25", "2022-09-05", "2023-07-20", "2024-03-11", "2024-07-07"}

// drawContent draws a message with any of its fields, and some that no schema knows.
func drawContent(t *rapid.T, m *schema.Message) (content []byte) {
	for _, f := range m.Fields {
		most := 1
		if f.List {
			most = 2
		}
		for range rapid.IntRange(0, most).Draw(t, "count") {
			content = protowire.AppendTag(content, f.Number, f.WireType())
			switch {
			case f.Kind == schema.KindMessage:
				content = protowire.AppendBytes(content, drawContent(t, f.Message))
			case f.WireType() == protowire.BytesType:
				content = protowire.AppendBytes(content, rapid.SliceOfN(rapid.Byte(), 0, 4).Draw(t, "bytes"))
			case f.WireType() == protowire.Fixed64Type:
				content = protowire.AppendFixed64(content, rapid.Uint64().Draw(t, "address"))
			default:
				content = protowire.AppendVarint(content, uint64(rapid.Uint32().Draw(t, "number")))
			}
		}
	}
	content = protowire.AppendFixed32(protowire.AppendTag(content, 77, protowire.Fixed32Type), rapid.Uint32().Draw(t, "unknown"))
	return protowire.AppendBytes(protowire.AppendTag(content, 300, protowire.BytesType), rapid.SliceOfN(rapid.Byte(), 0, 3).Draw(t, "unknown"))
}

// drawValue draws JSON that the field must accept, spelt as it reads back.
func drawValue(t *rapid.T, f schema.Field, links func(schema.Field) []string) json.RawMessage {
	switch {
	case f.List:
		items := make([]json.RawMessage, rapid.IntRange(0, 2).Draw(t, "length"))
		if f.List = false; f.Merged { // two entries might share a name
			items = items[:min(len(items), 1)]
		}
		for i := range items {
			items[i] = drawValue(t, f, links)
		}
		return capturetest.Marshal(items)
	case f.Kind == schema.KindMessage:
		object, groups := capturetest.Members{}, map[string]bool{}
		for _, member := range rapid.Permutation(f.Message.Fields).Draw(t, "order") {
			if member.Writable && (member.Oneof == "" || !groups[member.Oneof]) {
				object[member.Name], groups[member.Oneof] = drawValue(t, *member, links), true
			}
		}
		return capturetest.Marshal(object)
	case f.Kind == schema.KindBool:
		return capturetest.Marshal(rapid.Bool().Draw(t, "bool"))
	case f.Kind == schema.KindEnum:
		return capturetest.Marshal(rapid.SampledFrom(f.Limits().Options).Draw(t, "option"))
	case f.Kind == schema.KindLink:
		return capturetest.Marshal(rapid.SampledFrom(links(f)).Draw(t, "link"))
	case f.Kind == schema.KindAddress:
		return capturetest.Marshal(fmt.Sprintf("%016X", rapid.Uint64().Draw(t, "address")))
	case f.Kind == schema.KindHex:
		return capturetest.Marshal(fmt.Sprintf("%X", rapid.SliceOfN(rapid.Byte(), f.Size, f.Size).Draw(t, "hex")))
	case f.Kind == schema.KindString:
		return capturetest.Marshal(rapid.StringOfN(rapid.RuneFrom([]rune("aF <>|,\"\n°")), 0, 7, 15).Draw(t, "text"))
	case f.Scale == 1:
		return capturetest.Marshal(rapid.Int64Range(int64(f.Min), int64(f.Max)).Draw(t, "whole"))
	default:
		return capturetest.Marshal(float64(rapid.Int64Range(int64(math.Ceil(f.Min*1000)), int64(f.Max*1000)).Draw(t, "thousandths")) / 1000)
	}
}

// target is one writable field of a block on a device that has a block of every type.
type target struct {
	id     uint32
	layout *schema.Type
	leaf   *schema.Leaf
}

type trial struct {
	Content []byte
	Groups  byte
	Value   string
}

type everyTypeDevice struct {
	device  *fakeDevice
	rig     *bridgetest.Rig
	blocks  *catalog
	targets []target
}

func startWithEveryType(t *testing.T, date string) *everyTypeDevice {
	s := &everyTypeDevice{device: newFakeDevice(date), blocks: newCatalog(nil, mustSchema(t, date), codec.DialectOf(date), nil)}
	for _, layout := range s.blocks.schema.Types {
		if layout.ID >= codec.TypeDeprecated { // one bare number, with nothing beside it to spoil
			continue
		}
		s.device.put(codec.Block{ID: layout.ID, Type: layout.ID, Groups: 1})
		s.blocks.add(layout.ID, layout.ID, "")
		for _, leaf := range layout.Leaves {
			if leaf.Writable {
				s.targets = append(s.targets, target{layout.ID, layout, leaf})
			}
		}
	}
	s.rig = s.device.start(t, "options: {set_clock: false}")
	return s
}

func (s *everyTypeDevice) links(f schema.Field) []string {
	names := append([]string{noLink}, slices.Sorted(maps.Keys(s.blocks.byName))...)
	f.List = false
	return slices.DeleteFunc(names, func(name string) bool {
		_, err := f.Encode(strconv.Quote(name), s.blocks)
		return err != nil
	})
}

func (s *everyTypeDevice) trials(at target) *rapid.Generator[trial] {
	return rapid.Custom(func(t *rapid.T) trial {
		return trial{drawContent(t, &at.layout.Message), rapid.Byte().Draw(t, "groups"), string(drawValue(t, at.leaf.Field, s.links))}
	})
}

func (s *everyTypeDevice) try(t rapid.TB, at target, try trial) {
	path := fmt.Sprintf("%d/%s", at.id, at.leaf.Route)
	// The bridge has not seen this content, so a write from its last reading would show.
	s.device.put(codec.Block{ID: at.id, Type: at.layout.ID, Groups: try.Groups, Content: try.Content})
	if result := <-s.rig.Submit(point.VerbSet, path, try.Value); result.Err != nil {
		t.Fatalf("%s %s = %s: %v", at.layout.Name, path, try.Value, result.Err)
	}
	after := s.device.get(at.id)
	before, now := try.Content, after.Content
	if with := at.leaf.With; with != 0 {
		if flag, _ := record.Last(now, with); flag.Bits != 1 {
			t.Fatalf("%s was written without the flag that makes it count", path)
		}
		_, before, _ = partition(before, with)
		_, now, _ = partition(now, with)
	}
	if was, is := allBut(before, at.leaf.Path), allBut(now, at.leaf.Path); was != is {
		t.Fatalf("%s %s = %s changed the other fields\nfrom %s\nto   %s", at.layout.Name, path, try.Value, was, is)
	}
	if after.Type != at.layout.ID || s.blocks.dialect == codec.Hex && after.Groups != try.Groups {
		t.Fatalf("%s changed the type to %d or the groups to %d", path, after.Type, after.Groups)
	}
	held := schema.View{Links: s.blocks, SettingsOnly: true}.Read(at.leaf, after.Content).AppendJSON(nil)
	if !sameJSON(held, json.RawMessage(try.Value)) {
		t.Fatalf("%s %s holds %s, want %s", at.layout.Name, path, held, try.Value)
	}
}

// sameJSON ignores the order of members and the spelling of numbers and escapes.
func sameJSON(a, b json.RawMessage) bool {
	switch a[0] {
	case '[':
		return slices.EqualFunc(capturetest.Unmarshal[[]json.RawMessage](a), capturetest.Unmarshal[[]json.RawMessage](b), sameJSON)
	case '{':
		left, right := capturetest.Unmarshal[capturetest.Members](a), capturetest.Unmarshal[capturetest.Members](b)
		for name, value := range left {
			if right[name] == nil || !sameJSON(value, right[name]) {
				return false
			}
		}
		return len(left) == len(right)
	case '"':
		return capturetest.Unmarshal[string](a) == capturetest.Unmarshal[string](b)
	default:
		return string(a) == string(b) || a[0] < 'a' && capturetest.Unmarshal[float64](a) == capturetest.Unmarshal[float64](b)
	}
}

func TestASetLeavesAllOtherFieldsAsTheyWere(t *testing.T) {
	for i, date := range dialectDates {
		t.Run(date, func(t *testing.T) {
			if i > 0 && i < len(dialectDates)-1 {
				testkit.Exhaustive(t)
			}
			t.Parallel()
			s := startWithEveryType(t, date)
			if len(s.targets) < 80 {
				t.Fatalf("only %d writable fields", len(s.targets))
			}
			for i, at := range s.targets {
				for seed := range 4 {
					s.try(t, at, s.trials(at).Example(4*i+seed))
				}
			}
			rapid.Check(t, func(t *rapid.T) {
				at := s.targets[rapid.IntRange(0, len(s.targets)-1).Draw(t, "field")]
				s.try(t, at, s.trials(at).Draw(t, "trial"))
			})
			t.Logf("%d writable fields", len(s.targets))
		})
	}
}

func TestASetThatTheDeviceIgnoresIsAMismatch(t *testing.T) {
	for _, date := range dialectDates {
		t.Run(date, func(t *testing.T) {
			t.Parallel()
			s := startWithEveryType(t, date)
			cases := []struct{ path, old, ignored string }{
				{"303/storedSetting", "20", "21.5"},
				{"303/storedSetting", "20", "20.0002"}, // less than a step apart, but another stored number
				{"303/filter", `"15s"`, `"45s"`},
				{"303/sensorId", `"302"`, "none"},
				{"304/enabled", "true", "false"},
				{"304/ti", "600", "601"},
				{"307/period", "4000000", "4000000.1"},
				{"301/fluctuations", `[{"amplitude":1,"period":2}]`, `[{"amplitude":1}]`}, // the period was to become 0
			}
			for _, c := range cases {
				s.device.locked(func() { s.device.ignoresWrites = false })
				s.rig.Set(c.path, c.old).Is(c.old)
				s.device.locked(func() { s.device.ignoresWrites = true })
				s.rig.Set(c.path, c.ignored).Fails(point.CodeMismatch, "now holds "+c.old)
				s.rig.WaitValue(c.path, c.old)
			}
		})
	}
}

func TestOtherSpellingsOfAValueAreNoMismatch(t *testing.T) {
	device := newFakeDevice("2024-07-07", codec.Block{ID: 100, Type: 302, Name: "probe"}, codec.Block{ID: 101, Type: 303, Name: "beer"}, codec.Block{ID: 102, Type: 322, Name: "logic"})
	rig := device.start(t, "")
	for _, c := range []struct{ path, typed, state string }{
		{"beer/sensorId", "100", `"probe"`},
		{"beer/sensorId", `""`, `"none"`},
		{"beer/storedSetting", "20.00001", "20"},
		{"probe/address", "28-aa-bb-cc-dd-ee-ff-01", `"28AABBCCDDEEFF01"`},
		{"logic/analog", `[{"op":"VALUE_GE","result":"true","id":101,"rhs":2.50}]`, `[{"op":"value_ge","result":"false","id":"beer","rhs":2.5}]`},
	} {
		rig.Set(c.path, c.typed).OK()
		rig.WaitValue(c.path, c.state)
	}
}

func TestBadValuesAreRefusedBeforeTheDevice(t *testing.T) {
	s := startWithEveryType(t, "2024-07-07")
	for _, c := range []struct{ path, value, cause string }{
		{"303/storedSetting", "2048", "maximum of 2047"},
		{"307/storedSetting", "101", "maximum of 100"},
		{"304/ti", "65536", "maximum of 65535"},
		{"318/storedState", "unknown", "not one of"},
		{"303/sensorId", "304", "needs TempSensor"},
		{"311/targetId", "302", "needs SetpointSensorPair"},
		{"303/sensorId", "999", "no block"},
		{"302/address", "28AA", "16 hex digits"},
		{"314/name", `"` + string(slices.Repeat([]byte("ü"), 20)) + `"`, "39 bytes"},
		{"314/name", `"a\u0000b"`, "NUL"},
		{"311/points", `{"time":1}`, "JSON list"},
		{"311/points", `[{"time":1}]`, "entry 1: give exactly one of: temperature"},
		{"311/points", `[{"time":1,"temperatur":2}]`, `did you mean "temperature"`},
		{"311/points", `[{"time":1,"time":2,"temperature":2}]`, "twice"},
		{"311/points", `[{"time":-1,"temperature":2}]`, "time: -1 is below"},
		{"311/points", `[{"time":1,"temperature":null}]`, "null"},
		{"314/widgets", `[{"name":"beer"}]`, "pos is missing"},
		{"324/sensors", `[302,302,302,302,302,302,302,302,302]`, "at most 8"},
		{"326/instructions", `[{"wait":{},"restart":{}}]`, "exactly one"},
		{"326/instructions", `[{"set_setpoint":{"target":303}}]`, "exactly one of: setting, settingVariable"},
	} {
		s.rig.Set(c.path, c.value).Fails(point.CodeInvalidValue, c.cause)
	}
	s.rig.Set("307/desiredSetting", "5").Fails(point.CodeReadOnly)
	s.device.locked(func() { testkit.Equal(t, "writes", s.device.writes, 0) })
}

func TestAHexSetNeverZeroesASettingThatCouldNotBeRead(t *testing.T) {
	const withoutDesiredSetting = "\x9a\x06\x01\x09"
	device := newFakeDevice("2020-10-08", codec.Block{ID: 100, Type: 307, Groups: 1, Content: []byte(withoutDesiredSetting)})
	rig := device.start(t, "")
	rig.Set("100/period", "4").Fails(point.CodeRejected, "nothing was written", "100/desiredSetting")
	device.locked(func() { testkit.Equal(t, "writes", device.writes, 0) })
}
