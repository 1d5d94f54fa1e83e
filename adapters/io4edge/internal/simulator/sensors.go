package simulator

import (
	"cmp"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

// wave is a sine that repeats exactly every five seconds.
func wave(at uint64, channel int) float32 {
	const period = 5_000_000
	return float32(0.8 * math.Sin(2*math.Pi*float64(at%period)/period+float64(channel)))
}

func newAnalogA(d *Device) function {
	settings := &pb.AnalogAConfig{SampleRate: 300}
	return function{
		getConfig: giving(settings),
		setConfig: taking(func(request *pb.AnalogAConfig) (proto.Message, status) {
			if request.SampleRate < 300 || request.SampleRate > 4000 {
				return nil, invalid
			}
			return replace(settings, request)
		}),
		get: func([]byte) (proto.Message, status) { return &pb.AnalogAValue{Value: wave(d.uptime(), 0)}, ok },
		stream: func([]byte) source {
			sample := &pb.AnalogASample{}
			return d.every(func() float64 { return 1e6 / float64(settings.SampleRate) }, func(at uint64) proto.Message {
				sample.Timestamp, sample.Value = at, wave(at, 0)
				return sample
			})
		},
	}
}

// newAnalogB has a channel 0 that goes far beyond any real module, for benchmarks.
func newAnalogB(d *Device) function {
	groups := []*pb.AnalogBGroup{
		{Channels: []int32{0}, SupportedGains: []int32{1, 2, 4, 8}, SupportedSampleRates: []float32{100, 1e3, 1e4, 5e4, 1e5, 2e5, 25e4, 5e5, 1e6}},
		{Channels: []int32{1, 2}, SupportedGains: []int32{1, 2, 4, 8}, SupportedSampleRates: []float32{62.5, 100, 1e3, 1e4, 1e5, 25e4, 5e5, 1e6}},
	}
	settings := &pb.AnalogBConfig{}
	for channel := range int32(3) {
		settings.ChannelConfig = append(settings.ChannelConfig, &pb.AnalogBChannel{Channel: channel, SampleRate: 100, Gain: 1})
	}
	groupSource := func(group *pb.AnalogBGroup) source {
		sample := &pb.AnalogBSample{BaseChannel: group.Channels[0], Value: make([]float32, len(group.Channels))}
		return d.every(func() float64 { return 1e6 / float64(settings.ChannelConfig[sample.BaseChannel].SampleRate) }, func(at uint64) proto.Message {
			for i, channel := range group.Channels {
				sample.Timestamp, sample.Value[i] = at, wave(at, int(channel))
			}
			return sample
		})
	}
	return function{
		describe: giving(&pb.AnalogBDescription{ChannelSpecification: groups}), getConfig: giving(settings),
		setConfig: taking(func(request *pb.AnalogBConfig) (proto.Message, status) {
			for _, c := range request.ChannelConfig {
				if !slices.ContainsFunc(groups, func(g *pb.AnalogBGroup) bool {
					return slices.Contains(g.Channels, c.Channel) && slices.Contains(g.SupportedGains, c.Gain) && slices.Contains(g.SupportedSampleRates, c.SampleRate)
				}) {
					return nil, invalid
				}
				settings.ChannelConfig[c.Channel] = c
			}
			return nil, ok
		}),
		get: func([]byte) (proto.Message, status) {
			now := d.uptime()
			return &pb.AnalogBValues{Value: []float32{wave(now, 0), wave(now, 1), wave(now, 2)}}, ok
		},
		stream: func([]byte) source { return either(groupSource(groups[1]), groupSource(groups[0])) },
	}
}

func either(first, second source) source {
	return func(now uint64) (proto.Message, uint64) {
		sample, firstNext := first(now)
		if sample != nil {
			return sample, 0
		}
		sample, next := second(now)
		return sample, min(next, firstNext)
	}
}

func newMotion(d *Device) function {
	settings := &pb.MotionConfig{SampleRateMillihz: 12_500, FullScaleG: 2, BandWidthRatio: 2}
	return function{
		getConfig: giving(settings),
		setConfig: taking(func(request *pb.MotionConfig) (proto.Message, status) {
			if request.SampleRateMillihz < 12_500 || request.SampleRateMillihz > 1_600_000 {
				return nil, invalid
			}
			return replace(settings, request)
		}),
		stream: func([]byte) source {
			return d.every(func() float64 { return 1e9 / float64(settings.SampleRateMillihz) }, func(at uint64) proto.Message {
				return &pb.MotionSample{Timestamp: at, X: wave(at, 0) / 10, Y: wave(3*at, 1) / 20, Z: 1 + wave(7*at, 2)/50}
			})
		},
	}
}

func newLEDs(*Device) function {
	colors := [][3]uint32{{255, 0, 0}, {0, 255, 0}, {0, 0, 255}, {255, 255, 255}, {255, 255, 0}, {0, 255, 255}, {128, 0, 128}, {255, 128, 0}, {}}
	leds := []*pb.LedState{{}, {}}
	return function{
		describe: giving(&pb.LedDescription{MaxChannels: 2, ChannelConfig: []*pb.LedChannel{{Channel: 0, Blink: true}, {Channel: 1}}}),
		get: taking(func(request *pb.LedChannel) (proto.Message, status) {
			if request.Channel >= uint32(len(leds)) {
				return nil, invalid
			}
			return leds[request.Channel], ok
		}),
		set: taking(func(request *pb.LedSet) (proto.Message, status) {
			if request.Channel >= uint32(len(leds)) || request.GetColor() >= uint32(len(colors)) {
				return nil, invalid
			}
			named := colors[request.GetColor()]
			leds[request.Channel] = &pb.LedState{Blink: request.Blink, Rgb: cmp.Or(request.Rgb, &pb.LedRgb{Red: named[0], Green: named[1], Blue: named[2]})}
			return nil, ok
		}),
	}
}
