package codec

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"edgebridge/adapters/io4edge/internal/capturetest"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/testkit"
)

func captures(t testing.TB) []capturetest.Capture {
	return testkit.ReadLines[capturetest.Capture](t, "../../testdata/captures.jsonl")
}

// ourNames are the names in the captures that our schema spells otherwise.
var ourNames = strings.NewReplacer(
	"functionSpecificConfiguration", "", "functionSpecificFunctionControl", "", "functionSpecificStreamControlStart", "options",
	"functionSpecificStreamData", "samples", "channelFilterMask", "mask", "channelMask", "mask", "_", "")

// numbered are the enums that our schema holds as plain numbers.
var numbered = map[string]string{
	"kA": "0", "kB": "1", "kProcessData16Bit": "0", "kProcessData32Bit": "1", "kProcessData64Bit": "2", "kMessageData": "12", "kDeviceStatus": "15", "RED": "0", "OFF": "8",
}

func decodeJSON[T map[string]json.RawMessage | []json.RawMessage](t *testing.T, raw json.RawMessage) (decoded T) {
	t.Helper()
	testkit.Must(t, json.Unmarshal(raw, &decoded))
	return decoded
}

// checkMeans compares both ways: each member of means with its field, and that no other field is set.
func checkMeans(t *testing.T, message protoreflect.Message, means json.RawMessage) {
	t.Helper()
	members := map[string]json.RawMessage{}
	for key, value := range decodeJSON[map[string]json.RawMessage](t, means) {
		members[strings.ToLower(ourNames.Replace(key))] = value
	}
	if p, isPayload := message.Interface().(*pb.Payload); isPayload {
		testkit.Equal(t, "type URL", `"`+p.TypeUrl+`"`, string(members["typeurl"]))
		checkPayload(t, p, members["value"])
		return
	}
	for fields, i := message.Descriptor().Fields(), 0; i < fields.Len(); i++ {
		field := fields.Get(i)
		key := ourNames.Replace(string(field.Name()))
		want, given := members[key]
		delete(members, key)
		switch {
		case !given || field.HasPresence() && !message.Has(field):
			testkit.Equal(t, "presence of "+key, message.Has(field), given)
		case field.IsList():
			list, items := message.Get(field).List(), decodeJSON[[]json.RawMessage](t, want)
			testkit.Equal(t, "length of "+key, list.Len(), len(items))
			for i := range min(list.Len(), len(items)) {
				checkValue(t, field, list.Get(i), items[i])
			}
		default:
			checkValue(t, field, message.Get(field), want)
		}
	}
	if len(members) > 0 {
		t.Errorf("%s lacks %s", message.Descriptor().Name(), members)
	}
}

func checkValue(t *testing.T, field protoreflect.FieldDescriptor, value protoreflect.Value, means json.RawMessage) {
	t.Helper()
	got, want := value.String(), strings.Trim(string(means), `"`)
	switch field.Kind() {
	case protoreflect.MessageKind:
		checkMeans(t, value.Message(), means)
		return
	case protoreflect.EnumKind:
		got = string(field.Enum().Values().ByNumber(value.Enum()).Name())
		if strings.HasPrefix(want, "BINARYIOTYPE") {
			_, want, _ = strings.Cut(want, "_")
		}
	case protoreflect.BytesKind:
		if got = string(value.Bytes()); field.Name() == "data" {
			got = hex.EncodeToString(value.Bytes())
		}
	case protoreflect.FloatKind:
		got, want = fmt.Sprint(value.Float()), strings.TrimSuffix(want, ".0")
	case protoreflect.Uint32Kind:
		if number, named := numbered[want]; named {
			want = number
		}
	}
	testkit.Equal(t, string(field.FullName()), got, want)
}

func checkPayload(t *testing.T, p *pb.Payload, means json.RawMessage) {
	t.Helper()
	if !strings.HasSuffix(p.TypeUrl, ".StreamData") && !strings.HasSuffix(p.TypeUrl, ".TelegramCollection") {
		inner := capturetest.InnerMessage(p.TypeUrl)
		testkit.Must(t, proto.Unmarshal(p.Value, inner))
		checkMeans(t, inner.ProtoReflect(), means)
		return
	}
	rest := p.Value
	for _, list := range decodeJSON[map[string]json.RawMessage](t, means) {
		for _, item := range decodeJSON[[]json.RawMessage](t, list) {
			encoded, size := protowire.ConsumeBytes(rest[1:])
			sample := capturetest.InnerMessage(p.TypeUrl)
			testkit.Must(t, proto.Unmarshal(encoded, sample))
			checkMeans(t, sample.ProtoReflect(), item)
			testkit.Must(t, matchesGenerated(sample, encoded))
			rest = rest[1+size:]
		}
	}
	testkit.Equal(t, "bytes after the last sample", len(rest), 0)
}

func TestEveryCapturedFrameDecodesToItsMeaning(t *testing.T) {
	all := captures(t)
	testkit.Equal(t, "frames", len(all), 219)
	for _, c := range all {
		t.Run(c.Case, func(t *testing.T) {
			message, frames := c.Outer(), 0
			_, err := new(Splitter).Feed(c.Bytes(), func(frame []byte) error {
				frames++
				return proto.Unmarshal(frame[HeaderSize:], message)
			})
			testkit.Must(t, err)
			testkit.Equal(t, "frames", frames, 1)
			checkMeans(t, message.ProtoReflect(), c.Means)
			if _, fromBlock := message.(*pb.Response); fromBlock {
				testkit.Must(t, matchesGenerated(message, c.Bytes()[HeaderSize:]))
			}
		})
	}
}
