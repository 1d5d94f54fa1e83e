package io4edge

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestSequenceGaps(t *testing.T) {
	const empty = 1 << 32
	for want, numbers := range map[string][]uint64{
		"...": {math.MaxUint32, 0, 1}, ".x.": {7, 9, 10}, ".x": {7, 7}, "....": {7, 7 | empty, 8 | empty, 8}, "..x": {7, 8 | empty, 10},
	} {
		var s stream
		got := ""
		for _, number := range numbers {
			got += map[bool]string{false: ".", true: "x"}[s.followsGap(&codec.Bucket{Sequence: uint32(number), Samples: make([]byte, 1-number>>32)})]
		}
		testkit.Equal(t, fmt.Sprint("gaps in ", numbers), got, want)
	}
}

// batchCheckingHost is a host that only checks batches.
type batchCheckingHost struct {
	point.Host
	t       testing.TB
	samples int
}

func (s *batchCheckingHost) Stream(batch point.Batch) {
	if s.samples += len(batch.Values); len(batch.Offsets) != len(batch.Values) {
		s.t.Errorf("%d times for %d values", len(batch.Offsets), len(batch.Values))
	}
}
func (*batchCheckingHost) Update(...point.Sample) {}
func (*batchCheckingHost) Event(point.Event)      {}
func (*batchCheckingHost) CountFault(point.Fault) {}

// receivers returns a connection of each type that has a stream, as it is once streaming.
func receivers(host point.Host) map[string]*connection {
	all := map[string]*connection{}
	add := func(blockType string, build func(*connection) *stream) {
		c := &connection{block: newBlock(blockOptions{Name: "b", Type: blockType}), host: host, exchange: wire.NewExchange[*pb.Response](nil), typeConfirmed: make(chan struct{})}
		c.stream.Store(build(c))
		all[blockType] = c
	}
	for blockType, interpret := range map[string]func(*codec.DigitalSample) levels{"binaryIoTypeA": interpretA, "binaryIoTypeB": interpretB, "binaryIoTypeC": interpretC, "binaryIoTypeD": interpretD} {
		add(blockType, func(c *connection) *stream {
			d, _ := newDigital(c, 8)
			d.faults, d.interpret = []string{"no_supply"}, interpret
			return d.function(nil).stream
		})
	}
	add("analogInTypeA", func(*connection) *stream { return floatStream(&batcher{}) })
	add("motionSensor", func(*connection) *stream { return floatStream(&batcher{}, &batcher{}, &batcher{}) })
	add("analogInTypeB", func(c *connection) *stream {
		a := &analogB{configurable: configurable[*pb.AnalogBConfig]{connection: c}, batchers: [maxChannels]*batcher{{}, {}}}
		return &stream{batchers: a.batchers[:2], take: a.take}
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
			f.Add(c.Bytes(), uint8(3))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, split uint8) {
		Protocol().Recognise(data)
		showCore(point.Received, data)
		for _, c := range receivers(&batchCheckingHost{t: t}) {
			var frames codec.Splitter
			for piece := range slices.Chunk(data, 1+int(split)) {
				_, err := frames.Feed(piece, func(frame []byte) error { return c.dispatch(frame[codec.HeaderSize:]) })
				if _, bad := errors.AsType[codec.InputError](err); err != nil && !bad && !strings.Contains(err.Error(), "holds a block of the type") {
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
	return codec.Frame(encoded)
}

func TestNumericStreamsDoNotAllocate(t *testing.T) {
	host := &batchCheckingHost{t: t}
	c := receivers(host)["analogInTypeB"]
	message := encodeBucket("analogInTypeB.StreamData", 0, 9, &pb.AnalogBSample{Timestamp: 5, Value: []float32{1, 2}})
	testkit.Equal(t, "allocations", testing.AllocsPerRun(9, func() { _ = c.dispatch(message[codec.HeaderSize:]) }), 0)
	testkit.Equal(t, "samples", host.samples, 20)
}

func BenchmarkStream(b *testing.B) {
	for blockType, sample := range map[string]proto.Message{
		"analogInTypeA": &pb.AnalogASample{Timestamp: 5, Value: 0.5},
		"analogInTypeB": &pb.AnalogBSample{Timestamp: 5, Value: []float32{0.5}},
		"mvbSniffer":    &pb.MvbTelegram{Timestamp: 5, Type: 2, Address: 291, Data: make([]byte, 8), TelegramNr: 1e6},
	} {
		b.Run(blockType, func(b *testing.B) {
			host := &batchCheckingHost{t: b}
			c, message := receivers(host)[blockType], encodeBucket(blockType+".StreamData", 0, 9, slices.Repeat([]proto.Message{sample}, 400)...)
			for b.ReportAllocs(); b.Loop(); {
				if err := c.dispatch(message[codec.HeaderSize:]); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(host.samples)/b.Elapsed().Seconds(), "samples/s")
		})
	}
}
