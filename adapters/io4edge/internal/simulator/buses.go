package simulator

import (
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

// newCAN hears an engine's speed ten times a second, once it has a bit rate.
func newCAN(d *Device) function {
	settings := &pb.CanConfig{}
	return function{
		getConfig: giving(settings), get: giving(&pb.CanStatus{}),
		setConfig: taking(func(request *pb.CanConfig) (proto.Message, status) { return replace(settings, request) }),
		set: taking(func(request *pb.CanSend) (proto.Message, status) {
			switch {
			case settings.Baud == 0 || settings.ListenOnly:
				return nil, pb.Response_UNSPECIFIC_ERROR
			case len(request.Frame) > 31:
				return nil, pb.Response_TEMPORARILY_UNAVAILABLE
			}
			d.calls++
			return nil, ok
		}),
		stream: func(options []byte) source {
			var filter pb.CanStart
			_ = proto.Unmarshal(options, &filter) // a faulty filter is none
			return d.every(func() float64 { return 100_000 }, func(at uint64) proto.Message {
				frame := &pb.CanFrame{MessageId: 0x181, Data: binary.BigEndian.AppendUint16(nil, uint16(1500+500*wave(at, 0)))}
				if settings.Baud == 0 || (frame.MessageId^filter.AcceptanceCode)&filter.AcceptanceMask != 0 {
					return nil
				}
				return &pb.CanSample{Timestamp: at, IsDataFrame: true, Frame: frame}
			})
		},
	}
}

// newSniffer hears 100 telegrams a second on the bus, and 20,000 on its internal
// loop. Each carries its own number as data.
func newSniffer(d *Device) function {
	period := 10_000.0
	return function{
		set: taking(func(request *pb.MvbGenerator) (proto.Message, status) {
			switch request.GeneratorPattern {
			case "2":
				period = 10_000
			case "3":
				period = 50
			}
			return nil, ok
		}),
		stream: func(options []byte) source {
			var start pb.MvbStart
			_ = proto.Unmarshal(options, &start) // a faulty filter lets nothing through
			telegram := &pb.MvbTelegram{Type: 2}
			return d.every(func() float64 { return period }, func(at uint64) proto.Message {
				telegram.TelegramNr++
				telegram.Timestamp, telegram.Address = at, int32(0x100+telegram.TelegramNr%16)
				telegram.Data = binary.BigEndian.AppendUint64(telegram.Data[:0], telegram.TelegramNr)
				if !slices.ContainsFunc(start.Filter, func(f *pb.MvbFilter) bool {
					return f.FCodeMask>>telegram.Type&1 != 0 && (uint32(telegram.Address)^f.Address)&f.Mask == 0
				}) {
					return nil
				}
				return telegram
			})
		},
	}
}
