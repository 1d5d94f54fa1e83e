package topics

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

var (
	tree = Tree{Prefix: "site/eb", Gateway: "gw"}
	noon = time.Date(2026, 12, 20, 11, 0, 0, 123_456_789, time.FixedZone("CET", 3600))
)

func TestPayloads(t *testing.T) {
	asJSON, plain := StateEncoder{}, StateEncoder{Plain: true}
	for want, got := range map[string][]byte{
		`{"value":14.2,"ts":"2026-12-20T10:00:00.123Z"}`:                 asJSON.Append(nil, &point.Sample{Value: point.Float32(14.2), Time: noon}),
		`{"value":null,"ts":"2026-12-20T10:00:01.123Z","quality":"bad"}`: asJSON.Append(nil, &point.Sample{Bad: true, Time: noon.Add(time.Second)}),
		`a "b"`: plain.Append(nil, &point.Sample{Value: point.String(`a "b"`)}),
		`""`:    plain.Append(nil, &point.Sample{Value: point.String("")}),
		`null`:  plain.Append(nil, &point.Sample{Value: point.Int(0), Bad: true}),
		`{"seq":7,"gap":false,"t0":"2026-12-20T10:00:00.123456Z","dt_us":[0,250],"values":[0.5,0.51]}`: AppendStream(nil, 7,
			point.Batch{Start: noon, Offsets: []int64{0, 250}, Values: []point.Value{point.Float(0.5), point.Float32(0.51)}}),
		`{"ts":"2026-12-20T10:00:00.123Z","up":true}`: AppendEvent(nil, point.Event{Time: noon, Fields: []point.Field{{Name: "up", Value: point.Bool(true)}}}),
		`{"id":"a1","ok":true,"value":21.5}`:          AppendResult(nil, point.Result{ID: point.String("a1"), Value: point.Float(21.5), HasValue: true}),
		`{"ok":false,"error":"rejected","message":"no","device_code":38}`: AppendResult(nil,
			point.Result{Err: point.Errorf(point.CodeRejected, "no").WithDeviceCode(38)}),
	} {
		testkit.Equal(t, "payload", string(got), want)
	}
	testkit.Equal(t, "result of a get of everything", tree.Result("d", ""), "site/eb/gw/d/result")
}

func TestEnvelopes(t *testing.T) {
	for payload, want := range map[string]string{
		" 21.5\n":                              "null 21.5 <nil>",
		"\ufeff" + `{"id":"a1","value":21.5}`:  "a1 21.5 <nil>",
		`{"value": {"a":1}}`:                   `null {"a":1} <nil>`,
		`{"id":9007199254740993}`:              "9007199254740993  <nil>",
		`{"value":1,"unit":"V"}`:               `null {"value":1,"unit":"V"} <nil>`,
		`{}`:                                   "null {} <nil>",
		`{"id":"a","value":1,"value":2}`:       `the key "value" is given twice`,
		`{"id":[1],"value":1}`:                 "an id is a string or a number",
		strings.Repeat("1", MaxCommandBytes+1): "larger than the limit",
	} {
		command, ok := tree.ParseCommand("site/eb/gw/dev/set/a/b", []byte(payload))
		testkit.Equal(t, "target", fmt.Sprint(ok, command.Device, " ", command.Verb, " ", command.Path), "truedev set a/b")
		testkit.Contains(t, fmt.Sprintf("%s %s %v", strings.Trim(command.ID.String(), `"`), command.Input, command.Refusal), want)
	}
	for _, topic := range []string{"site/eb/gw/dev/state/a", "site/eb/gw2/dev/set/a", "site/eb/gw/status"} {
		_, ok := tree.ParseCommand(topic, nil)
		testkit.Equal(t, topic+" is a command", ok, false)
	}
}

func TestResponseTopics(t *testing.T) {
	for topic, want := range map[string]bool{
		"replies/1": true, "site/eb/replies/1": true, "site/ebb/gw/status": true,
		"site/eb/gw/status": false, "site/eb/other/status": false, "site/eb/other/pump/set/run": false, "site/eb/gw/d/get": false,
		"replies/+": false, "replies/#": false, "$SYS/x": false, "a\x00": false, "": false,
	} {
		testkit.Equal(t, topic, tree.UsableResponseTopic(topic), want)
	}
}

func TestAnEnvelopeGivesBackItsParts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		id, value := point.Marshal(rapid.StringN(0, 30, 40).Draw(t, "id")), point.Marshal(rapid.SliceOfN(rapid.String(), 1, 3).Draw(t, "value"))
		command := NewCommand("d", point.VerbSet, "p", fmt.Appendf(nil, `{"value":%s, "id":%s}`, value, id))
		if command.Refusal != nil || command.ID != id || command.Input != value.String() {
			t.Fatalf("got %+v", command)
		}
	})
}

func FuzzParseCommand(f *testing.F) {
	f.Add("dev/set/a", []byte(`{"id":"a1","value":21.5}`))
	f.Add("dev/get", []byte("x"))
	f.Fuzz(func(t *testing.T, below string, payload []byte) {
		topic := tree.Root() + "/" + below
		command, ok := tree.ParseCommand(topic, payload)
		if result := AppendResult(nil, point.Result{ID: command.ID, Err: command.Refusal}); !json.Valid(result) {
			t.Fatalf("invalid result %s", result)
		}
		if ok && tree.UsableResponseTopic(topic) {
			t.Fatalf("a result could be sent to the command topic %q", topic)
		}
	})
}
