package io4edge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"pgregory.net/rapid"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// agreesWithGenerated decodes by hand what the generated code has decoded as want.
func agreesWithGenerated(want proto.Message, encoded []byte) error {
	var damaged bool
	f := fields{rest: encoded, damaged: &damaged}
	var (
		digital  digitalSample
		floats   floatSample
		row      rowSample
		can      canSample
		telegram telegram
		message  bucket
		a, b     string
	)
	switch w := want.(type) {
	case *pb.DigitalASample:
		digital.decode(f)
		a, b = fmt.Sprint(digital.time, digital.word, len(digital.numbers) > 0 && digital.numbers[0] != 0), fmt.Sprint(int64(w.Timestamp), w.Channel, w.Value)
	case *pb.DigitalCSample:
		digital.decode(f)
		a, b = fmt.Sprint(digital.time, digital.word, digital.valid), fmt.Sprint(int64(w.Timestamp), w.Values, w.ValueValid)
	case *pb.DigitalSample:
		digital.decode(f)
		a, b = fmt.Sprint(digital.time, digital.word, digital.numbers), fmt.Sprint(int64(w.Timestamp), w.Inputs, w.Diag)
	case *pb.AnalogASample:
		floats.decode(f)
		a, b = fmt.Sprint(floats.time, floats.values[0]), fmt.Sprint(int64(w.Timestamp), w.Value)
	case *pb.MotionSample:
		floats.decode(f)
		a, b = fmt.Sprint(floats), fmt.Sprint(floatSample{int64(w.Timestamp), [3]float32{w.X, w.Y, w.Z}})
	case *pb.AnalogBSample:
		row.decode(f)
		a, b = fmt.Sprint(row), fmt.Sprint(rowSample{int64(w.Timestamp), w.BaseChannel, w.Value})
	case *pb.CanSample:
		can.decode(f)
		a, b = fmt.Sprint(can), fmt.Sprint(canSample{
			int64(w.Timestamp), w.IsDataFrame, w.Frame.GetExtendedFrameFormat(), w.Frame.GetRemoteFrame(), w.Frame.GetMessageId(), w.Frame.GetData(), int32(w.ControllerState), int32(w.Error),
		})
	case *pb.MvbTelegram:
		telegram.decode(f)
		a, b = fmt.Sprint(telegram), fmt.Sprintf("{%d %d %d %d %d %d %d}", int64(w.Timestamp), w.State, w.Type, w.Line, w.Address, w.Data, w.TelegramNr)
	case *pb.Response:
		isStream, s := message.decode(f), w.Stream
		a, b = fmt.Sprint(isStream, message), fmt.Sprint(s != nil, bucket{int64(s.GetDeliveryTimestampUs()), s.GetSequence(), []byte(s.GetSamples().GetTypeUrl()), s.GetSamples().GetValue()})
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
			if err := errors.Join(proto.Unmarshal(encoded, message), agreesWithGenerated(message, encoded)); err != nil {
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

func TestFramesSurviveAnySplit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var wire []byte
		var want, got []string
		for _, payload := range rapid.SliceOf(rapid.SliceOf(rapid.SampledFrom([]byte{0xfe, 0xed, 0, 7}))).Draw(t, "payloads") {
			wire, want = append(wire, frame(payload)...), append(want, string(payload))
		}
		var frames splitter
		for len(wire) > 0 {
			size := rapid.IntRange(1, len(wire)).Draw(t, "read")
			if _, err := frames.feed(wire[:size], func(frame []byte) error {
				got = append(got, string(frame[headerSize:]))
				return nil
			}); err != nil {
				t.Fatal(err)
			}
			wire = wire[size:]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestFrameLimitIsOneMiB(t *testing.T) {
	size, err := frameSize([]byte("\xfe\xed\x00\x00\x10\x00"))
	testkit.Must(t, err)
	testkit.Equal(t, "size", size, headerSize+1<<20)
	_, err = frameSize([]byte("\xfe\xed\x01\x00\x10\x00"))
	testkit.Contains(t, fmt.Sprint(err), "1048577 bytes, above the limit of 1 MiB")
}

func TestRecognisesTheAnswerToItsGreeting(t *testing.T) {
	for _, c := range captures(t) {
		if c.Case == "core/identify-hardware.request" {
			testkit.Equal(t, "greeting", string(Protocol().Greetings[0]), string(c.bytes()))
		}
		isAnswer := c.Case == "core/identify-hardware.reply" || c.Case == "core/identify-hardware-unprogrammed.reply"
		if c.Block == "core" && c.From == "device" || c.Case == "core/identify-hardware.request" {
			testkit.Equal(t, c.Case, recognise(append([]byte("noise\xfe\xed"), c.bytes()...)), isAnswer)
		}
	}
}

func TestClockKeepsSpacingAndFollowsDrift(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const step, perBatch, wallBase = 250, 1000, 1_800_000_000e6
		drift, start := rapid.Float64Range(-150e-6, 150e-6).Draw(t, "drift"), rapid.Int64Range(1, 1e14).Draw(t, "uptime")
		delays := rapid.SliceOfN(rapid.Int64Range(0, 80_000), 20, 20).Draw(t, "delays")
		delays[rapid.IntRange(0, 19).Draw(t, "quickest")] = 0
		var c clock
		var before, miss int64
		for batch := range int64(4 * 600) { // ten minutes
			last := start + (batch+1)*step*perBatch
			happened := int64(float64(last-start) * (1 + drift))
			arrival := happened + delays[batch%20]
			if c.observe(last, last, instant{arrival, wallBase + arrival + batch%3}) {
				t.Fatal("the clock jumped")
			}
			if spacing := c.unixMicro(last-step*(perBatch-1)) - before; batch > 0 && (spacing < step-1 || spacing > step+1) {
				t.Fatalf("batch %d starts %d µs after the one before", batch, spacing)
			}
			before = c.unixMicro(last)
			miss = before - wallBase - happened
		}
		if math.Abs(float64(miss)) > 5000 {
			t.Fatalf("the time is off by %d µs", miss)
		}
	})
}

func TestClockFollowsSteps(t *testing.T) {
	var c clock
	observe := func(uptime, monotonic, wall int64, jumps bool) {
		t.Helper()
		testkit.Equal(t, "jumped", c.observe(uptime, uptime, instant{monotonic, wall}), jumps)
		testkit.Equal(t, "time", c.unixMicro(uptime), wall)
	}
	observe(50e6, 0, 1000e6, false)
	observe(51e6, 1e6, 9001e6, false) // the gateway's clock was set
	observe(1e6, 2e6, 9002e6, true)   // the device restarted
	observe(90e6, 3e6, 9003e6, true)  // its clock leapt
}

func TestSequenceGaps(t *testing.T) {
	const empty = 1 << 32
	for want, numbers := range map[string][]uint64{
		"...": {math.MaxUint32, 0, 1}, ".x.": {7, 9, 10}, ".x": {7, 7}, "....": {7, 7 | empty, 8 | empty, 8}, "..x": {7, 8 | empty, 10},
	} {
		var s stream
		got := ""
		for _, number := range numbers {
			got += map[bool]string{false: ".", true: "x"}[s.skips(&bucket{sequence: uint32(number), samples: make([]byte, 1-number>>32)})]
		}
		testkit.Equal(t, fmt.Sprint("gaps in ", numbers), got, want)
	}
}

func TestHexReadsAsToolsPrintIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.Byte(), 1, 8).Draw(t, "data")
		text := fmt.Sprintf(rapid.SampledFrom([]string{"%x", "%X", "% X", "%#x", "% #x", " %x\n"}).Draw(t, "format"), data)
		if got, err := parseHex(text); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("%q gave %x, %v", text, got, err)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte(`[{"can_id":"0x123","data":"de ad"},{"can_id":70000,"extended":true,"remote":true}]`))
	f.Fuzz(func(t *testing.T, list []byte) {
		frames, _ := parseFrames(list)
		for _, frame := range frames {
			if len(frame.Data) > 8 || frame.MessageId >= 1<<29 || frame.MessageId >= 1<<11 && !frame.ExtendedFrameFormat {
				t.Errorf("%v cannot be on a bus", frame)
			}
		}
	})
}

// sink is a host that only checks batches.
type sink struct {
	point.Host
	t       testing.TB
	samples int
}

func (s *sink) Stream(batch point.Batch) {
	if s.samples += len(batch.Values); len(batch.Offsets) != len(batch.Values) {
		s.t.Errorf("%d times for %d values", len(batch.Offsets), len(batch.Values))
	}
}
func (*sink) Update(...point.Sample) {}
func (*sink) Event(point.Event)      {}
func (*sink) CountFault(point.Fault) {}

// receivers returns a connection of each type that has a stream, as it is once streaming.
func receivers(host point.Host) map[string]*connection {
	all := map[string]*connection{}
	add := func(blockType string, build func(*connection) *stream) {
		c := &connection{block: newBlock(blockOptions{Name: "b", Type: blockType}), host: host, exchange: wire.NewExchange[*pb.Response](nil), typeShown: make(chan struct{})}
		c.stream.Store(build(c))
		all[blockType] = c
	}
	for blockType, interpret := range map[string]func(*digitalSample) levels{"binaryIoTypeA": interpretA, "binaryIoTypeB": interpretB, "binaryIoTypeC": interpretC, "binaryIoTypeD": interpretD} {
		add(blockType, func(c *connection) *stream {
			d, _ := newDigital(c, 8)
			d.faults, d.interpret = []string{"no_supply"}, interpret
			return d.function(nil).stream
		})
	}
	add("analogInTypeA", func(*connection) *stream { return floatStream(&track{}) })
	add("motionSensor", func(*connection) *stream { return floatStream(&track{}, &track{}, &track{}) })
	add("analogInTypeB", func(c *connection) *stream {
		a := &analogB{configurable: configurable[*pb.AnalogBConfig]{connection: c}, tracks: [maxChannels]*track{{}, {}}}
		return &stream{tracks: a.tracks[:2], take: a.take}
	})
	add("canL2", func(c *connection) *stream {
		f, _ := openCAN(context.Background(), c)
		return f.stream
	})
	add("mvbSniffer", func(c *connection) *stream {
		f, _ := openMVB(context.Background(), c)
		return f.stream
	})
	add("eeprom", func(c *connection) *stream {
		f, _ := openRaw(context.Background(), c)
		return f.stream
	})
	return all
}

func FuzzReceive(f *testing.F) {
	for _, c := range captures(f) {
		if c.From == "device" && (strings.Contains(c.Case, "stream") || strings.Contains(c.Case, "identify")) {
			f.Add(c.bytes(), uint8(3))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, split uint8) {
		recognise(data)
		showCore(point.Received, data)
		for _, c := range receivers(&sink{t: t}) {
			var frames splitter
			for piece := range slices.Chunk(data, 1+int(split)) {
				_, err := frames.feed(piece, func(frame []byte) error { return c.dispatch(frame[headerSize:]) })
				if _, bad := errors.AsType[badInput](err); err != nil && !bad && !strings.Contains(err.Error(), "holds a block of the type") {
					t.Errorf("unexplained error %v", err)
				}
				if err != nil {
					break
				}
			}
		}
	})
}

func encodeBucket(url string, sequence uint32, delivered uint64, samples ...proto.Message) []byte {
	var content []byte
	for _, sample := range samples {
		encoded, _ := proto.Marshal(sample)
		content = protowire.AppendBytes(protowire.AppendTag(content, 1, protowire.BytesType), encoded)
	}
	encoded, _ := proto.Marshal(&pb.Response{Stream: &pb.Bucket{DeliveryTimestampUs: delivered, Sequence: sequence, Samples: &pb.Payload{TypeUrl: url, Value: content}}})
	return frame(encoded)
}

func TestNumericStreamsDoNotAllocate(t *testing.T) {
	host := &sink{t: t}
	c := receivers(host)["analogInTypeB"]
	message := encodeBucket("analogInTypeB.StreamData", 0, 9, &pb.AnalogBSample{Timestamp: 5, Value: []float32{1, 2}})
	testkit.Equal(t, "allocations", testing.AllocsPerRun(9, func() { _ = c.dispatch(message[headerSize:]) }), 0)
	testkit.Equal(t, "samples", host.samples, 20)
}

func BenchmarkStream(b *testing.B) {
	for blockType, sample := range map[string]proto.Message{
		"analogInTypeA": &pb.AnalogASample{Timestamp: 5, Value: 0.5},
		"analogInTypeB": &pb.AnalogBSample{Timestamp: 5, Value: []float32{0.5}},
		"mvbSniffer":    &pb.MvbTelegram{Timestamp: 5, Type: 2, Address: 291, Data: make([]byte, 8), TelegramNr: 1e6},
	} {
		b.Run(blockType, func(b *testing.B) {
			host := &sink{t: b}
			c, message := receivers(host)[blockType], encodeBucket(blockType+".StreamData", 0, 9, slices.Repeat([]proto.Message{sample}, 400)...)
			for b.ReportAllocs(); b.Loop(); {
				if err := c.dispatch(message[headerSize:]); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(host.samples)/b.Elapsed().Seconds(), "samples/s")
		})
	}
}
