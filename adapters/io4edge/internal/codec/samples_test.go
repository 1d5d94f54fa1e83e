package codec

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"pgregory.net/rapid"

	"edgebridge/adapters/io4edge/internal/pb"
)

// matchesGenerated decodes by hand what the generated code has decoded as want.
func matchesGenerated(want proto.Message, encoded []byte) error {
	var damaged bool
	f := Sample{encoded, &damaged}
	var (
		digital  DigitalSample
		floats   FloatSample
		row      RowSample
		can      CANSample
		telegram Telegram
		message  Bucket
		a, b     string
	)
	switch w := want.(type) {
	case *pb.DigitalASample:
		digital.Decode(f)
		a, b = fmt.Sprint(digital.Time, digital.Word, len(digital.Numbers) > 0 && digital.Numbers[0] != 0), fmt.Sprint(int64(w.Timestamp), w.Channel, w.Value)
	case *pb.DigitalCSample:
		digital.Decode(f)
		a, b = fmt.Sprint(digital.Time, digital.Word, digital.Valid), fmt.Sprint(int64(w.Timestamp), w.Values, w.ValueValid)
	case *pb.DigitalSample:
		digital.Decode(f)
		a, b = fmt.Sprint(digital.Time, digital.Word, digital.Numbers), fmt.Sprint(int64(w.Timestamp), w.Inputs, w.Diag)
	case *pb.AnalogASample:
		floats.Decode(f)
		a, b = fmt.Sprint(floats.Time, floats.Values[0]), fmt.Sprint(int64(w.Timestamp), w.Value)
	case *pb.MotionSample:
		floats.Decode(f)
		a, b = fmt.Sprint(floats), fmt.Sprint(FloatSample{int64(w.Timestamp), [3]float32{w.X, w.Y, w.Z}})
	case *pb.AnalogBSample:
		row.Decode(f)
		a, b = fmt.Sprint(row), fmt.Sprint(RowSample{int64(w.Timestamp), w.BaseChannel, w.Value})
	case *pb.CanSample:
		can.Decode(f)
		a, b = fmt.Sprint(can), fmt.Sprint(CANSample{
			int64(w.Timestamp), w.IsDataFrame, w.Frame.GetExtendedFrameFormat(), w.Frame.GetRemoteFrame(), w.Frame.GetMessageId(), w.Frame.GetData(), int32(w.ControllerState), int32(w.Error),
		})
	case *pb.MvbTelegram:
		telegram.Decode(f)
		a, b = fmt.Sprint(telegram), fmt.Sprintf("{%d %d %d %d %d %d %d}", int64(w.Timestamp), w.State, w.Type, w.Line, w.Address, w.Data, w.TelegramNr)
	case *pb.Response:
		isStream, err := message.Decode(encoded)
		s := w.Stream
		damaged = err != nil
		a, b = fmt.Sprint(isStream, message), fmt.Sprint(s != nil, Bucket{int64(s.GetDeliveryTimestampUs()), s.GetSequence(), []byte(s.GetSamples().GetTypeUrl()), s.GetSamples().GetValue(), false})
	default:
		return fmt.Errorf("%T has no decoder", want)
	}
	if a != b || damaged {
		return fmt.Errorf("%T decodes to %s (damaged: %t), want %s", want, a, damaged, b)
	}
	return nil
}

// drawEncoded writes a message as any encoder might: in any order, packed or not, with unknown fields.
func drawEncoded(t *rapid.T, message protoreflect.MessageDescriptor) []byte {
	parts := [][]byte{protowire.AppendString(protowire.AppendTag(nil, 99, protowire.BytesType), rapid.StringN(0, 3, -1).Draw(t, "unknown"))}
	for i := range message.Fields().Len() {
		field, most := message.Fields().Get(i), 1
		if field.IsList() {
			most = 4
		}
		for range rapid.IntRange(0, most).Draw(t, "count") {
			kind, value := drawField(t, field)
			if field.IsList() && rapid.Bool().Draw(t, "packed") {
				kind, value = protowire.BytesType, protowire.AppendBytes(nil, bytes.Repeat(value, 2))
			}
			parts = append(parts, append(protowire.AppendTag(nil, field.Number(), kind), value...))
		}
	}
	return slices.Concat(rapid.Permutation(parts).Draw(t, "order")...)
}

func drawField(t *rapid.T, field protoreflect.FieldDescriptor) (protowire.Type, []byte) {
	switch number := rapid.Uint64().Draw(t, "number"); field.Kind() {
	case protoreflect.MessageKind:
		return protowire.BytesType, protowire.AppendBytes(nil, drawEncoded(t, field.Message()))
	case protoreflect.BytesKind, protoreflect.StringKind:
		return protowire.BytesType, protowire.AppendString(nil, fmt.Sprint(number))
	case protoreflect.Fixed64Kind:
		return protowire.Fixed64Type, protowire.AppendFixed64(nil, number)
	case protoreflect.Fixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type, protowire.AppendFixed32(nil, uint32(number))
	case protoreflect.BoolKind:
		return protowire.VarintType, protowire.AppendVarint(nil, number%2)
	default:
		return protowire.VarintType, protowire.AppendVarint(nil, number)
	}
}

func TestSamplesDecodeAsTheGeneratedCodeDoes(t *testing.T) {
	for _, message := range []proto.Message{
		&pb.DigitalASample{}, &pb.DigitalCSample{}, &pb.DigitalSample{}, &pb.AnalogASample{}, &pb.AnalogBSample{}, &pb.MotionSample{}, &pb.CanSample{}, &pb.MvbTelegram{}, &pb.Response{},
	} {
		rapid.Check(t, func(t *rapid.T) {
			encoded := drawEncoded(t, message.ProtoReflect().Descriptor())
			if err := errors.Join(proto.Unmarshal(encoded, message), matchesGenerated(message, encoded)); err != nil {
				t.Fatal(err)
			}
			cut, damaged := encoded[:rapid.IntRange(0, len(encoded)).Draw(t, "cut")], false
			for f := (fields{rest: cut, damaged: &damaged}); f.next(); {
			}
			if refused := proto.Unmarshal(cut, message) != nil; damaged != refused {
				t.Fatalf("a cut message is damaged: %t, but refused by the generated code: %t", damaged, refused)
			}
		})
	}
}

func FuzzBucket(f *testing.F) {
	for _, c := range captures(f) {
		if c.From == "device" && strings.Contains(c.Case, "stream") {
			f.Add(c.Bytes()[HeaderSize:])
		}
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		var message Bucket
		isStream, err := message.Decode(payload)
		if generated := new(pb.Response); proto.Unmarshal(payload, generated) == nil && (err != nil || isStream != (generated.Stream != nil)) {
			t.Fatalf("%x is a stream: %t (%v), but the generated code reads %v", payload, isStream, err, generated)
		}
		for _, decode := range []func(Sample){new(FloatSample).Decode, new(RowSample).Decode, new(DigitalSample).Decode, new(CANSample).Decode, new(Telegram).Decode} {
			fresh := message
			if err := fresh.EachSample(decode); err != nil && !errors.As(err, new(InputError)) {
				t.Fatalf("unexplained error %v", err)
			}
		}
	})
}
