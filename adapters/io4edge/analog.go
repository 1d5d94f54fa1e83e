package io4edge

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

const slowestAnalogA, fastestAnalogA = 300, 4000

// analogInput has no unit, because only the wiring says whether it is volts or milliamperes.
func (b *block) analogInput(name, label string) point.Point {
	p := b.point(point.KindStream, name, label, point.TypeFloat)
	p.Help = "-1 to 1 of full scale, unless a rule scales it"
	return p
}

func (b *block) sampleRate(prefix, label string, as point.Type) point.Point {
	p := b.state(prefix+"sample_rate", label+"sample rate", as, point.CategoryConfig)
	p.Unit = "Hz"
	return p
}

// pollAnalog reads the settings, and the values unless the stream brings them.
func (c *connection) pollAnalog(settings, values point.Step) point.Step {
	return func(ctx context.Context) error {
		if err := settings(ctx); err != nil || c.streaming.Load() {
			return err
		}
		return values(ctx)
	}
}

// floatStream takes samples of up to three values, one for each batcher.
func floatStream(batchers ...*batcher) *stream {
	var sample codec.FloatSample
	return &stream{batchers: batchers, take: func(encoded codec.Sample) {
		sample.Decode(encoded)
		for i, t := range batchers {
			t.add(sample.Time, point.Float32(sample.Values[i]))
		}
	}}
}

func openAnalogA(ctx context.Context, c *connection) (*function, error) {
	values := &batcher{path: c.path("value")}
	rateOf := func(held *pb.AnalogAConfig) point.Value { return point.Int(int64(held.SampleRate)) }
	settings := configurable[*pb.AnalogAConfig]{c, func(held *pb.AnalogAConfig) {
		values.expectRate(float64(held.SampleRate))
		c.host.Update(c.sample("sample_rate", rateOf(held)))
	}}
	held, err := settings.apply(ctx, func(held *pb.AnalogAConfig) (*pb.AnalogAConfig, bool) {
		rate := uint32(c.wanted("sample_rate", c.SampleRate, float64(held.SampleRate)))
		return &pb.AnalogAConfig{SampleRate: rate}, rate != held.SampleRate
	})
	if err != nil {
		return nil, err
	}
	values.expectRate(float64(held.SampleRate))
	readValue := func(ctx context.Context) error {
		var reply pb.AnalogAValue
		err := c.read(ctx, codec.ControlGet, nil, &reply)
		if err == nil {
			c.host.Update(c.sample("value", point.Float32(reply.Value)))
		}
		return err
	}
	rate := c.sampleRate("", "", point.TypeInt)
	rate.Limits = point.Range(slowestAnalogA, fastestAnalogA)
	return &function{poll: c.pollAnalog(settings.refresh, readValue), stream: floatStream(values), controls: []control{
		{Point: c.analogInput("value", "value"), get: readValue},
		settings.setting(rate, func(_ *pb.AnalogAConfig, rate float64) (*pb.AnalogAConfig, error) {
			return &pb.AnalogAConfig{SampleRate: uint32(rate)}, nil
		}, rateOf),
	}}, nil
}

// analogB is a block of several channels, in groups that share a sample rate.
type analogB struct {
	configurable[*pb.AnalogBConfig]
	groups []*pb.AnalogBGroup
	// batchers is indexed by channel, and nil where the block has none.
	batchers [maxChannels]*batcher
	decoded  codec.RowSample
}

func openAnalogB(ctx context.Context, c *connection) (*function, error) {
	var description pb.AnalogBDescription
	if err := c.read(ctx, codec.Describe, nil, &description); err != nil {
		return nil, err
	}
	a := &analogB{groups: description.ChannelSpecification}
	a.configurable = configurable[*pb.AnalogBConfig]{c, a.reportSettings}
	f := &function{poll: c.pollAnalog(a.refresh, a.readValues), stream: &stream{request: &pb.ChannelMask{Mask: 1<<maxChannels - 1}, take: a.take}}
	for _, group := range a.groups {
		for _, channel := range group.Channels {
			if channel < 0 || channel >= maxChannels || a.batchers[channel] != nil {
				return nil, fmt.Errorf("it describes channel %d twice, or beyond the protocol's %d", channel, maxChannels)
			}
			a.batchers[channel] = &batcher{path: c.path(channelName(int(channel)))}
			f.stream.batchers = append(f.stream.batchers, a.batchers[channel])
			f.add(a.controls(group, channel)...)
		}
	}
	if err := a.checkOptions(); err != nil {
		return nil, err
	}
	held, err := a.apply(ctx, a.changes)
	a.expectRates(held)
	return f, err
}

func (a *analogB) batcher(channel int) *batcher {
	if channel < 0 || channel >= maxChannels {
		return nil
	}
	return a.batchers[channel]
}

func (a *analogB) checkOptions() error {
	for _, o := range a.Channels {
		if a.batcher(*o.Channel) == nil {
			return fmt.Errorf("it has no channel %d", *o.Channel)
		}
	}
	for _, group := range a.groups {
		var shared float64
		for _, channel := range group.Channels {
			o, _ := a.channel(int(channel))
			rate := cmp.Or(o.SampleRate, shared, a.configuredRate(group))
			if err := oneOf(float32(rate), group.SupportedSampleRates); rate != 0 && err != nil {
				return fmt.Errorf("the sample_rate of channel %d is not to be had: %w", channel, err)
			}
			if err := oneOf(int32(o.Gain), group.SupportedGains); o.Gain != 0 && err != nil {
				return fmt.Errorf("the gain of channel %d is not to be had: %w", channel, err)
			}
			if shared != 0 && rate != shared {
				return fmt.Errorf("the channels %s share one sample rate, but are configured with several", listed(group.Channels))
			}
			shared = rate
		}
	}
	return nil
}

// configuredRate is that of any of the group's channels, else the block's, else 0.
func (a *analogB) configuredRate(group *pb.AnalogBGroup) float64 {
	for _, channel := range group.Channels {
		if o, _ := a.channel(int(channel)); o.SampleRate != 0 {
			return o.SampleRate
		}
	}
	return a.SampleRate
}

func settingsOfChannel(held *pb.AnalogBConfig, channel int32) *pb.AnalogBChannel {
	if at := slices.IndexFunc(held.ChannelConfig, func(c *pb.AnalogBChannel) bool { return c.Channel == channel }); at >= 0 {
		return held.ChannelConfig[at]
	}
	return &pb.AnalogBChannel{Channel: channel}
}

func (a *analogB) changes(held *pb.AnalogBConfig) (*pb.AnalogBConfig, bool) {
	request := &pb.AnalogBConfig{}
	for _, group := range a.groups {
		for _, channel := range group.Channels {
			now, name := settingsOfChannel(held, channel), channelName(int(channel))
			o, _ := a.channel(int(channel))
			wanted := &pb.AnalogBChannel{
				Channel:    channel,
				SampleRate: float32(cmp.Or(a.rememberedRate(group), a.configuredRate(group), float64(now.SampleRate))),
				Gain:       int32(a.wanted(name+"/gain", float64(o.Gain), float64(now.Gain))),
			}
			if !proto.Equal(wanted, now) {
				wanted.Gain = cmp.Or(wanted.Gain, 1)
				request.ChannelConfig = append(request.ChannelConfig, wanted)
			}
		}
	}
	return request, len(request.ChannelConfig) > 0
}

func (a *analogB) ratePoint(channel int32) point.Point {
	return a.sampleRate(channelName(int(channel))+"/", channelLabel(int(channel))+" ", point.TypeFloat)
}

// rememberedRate is what a command chose for a group, or 0 if a rule now forbids that for any of its channels.
func (a *analogB) rememberedRate(group *pb.AnalogBGroup) (rate float64) {
	for _, channel := range group.Channels {
		if rate = a.wanted(channelName(int(channel)) + "/sample_rate"); rate == 0 {
			break
		}
	}
	return rate
}

func (a *analogB) controls(group *pb.AnalogBGroup, channel int32) []control {
	name, label := channelName(int(channel)), channelLabel(int(channel))
	ratePoint, gainPoint := a.ratePoint(channel), a.state(name+"/gain", label+" gain", point.TypeInt, point.CategoryConfig)
	ratePoint.Help, gainPoint.Help = "one of "+listed(group.SupportedSampleRates), "one of "+listed(group.SupportedGains)
	rate := a.setting(ratePoint, func(held *pb.AnalogBConfig, rate float64) (*pb.AnalogBConfig, error) {
		request := &pb.AnalogBConfig{}
		for _, member := range group.Channels {
			if float32(rate) != settingsOfChannel(held, member).SampleRate {
				if err := point.RulesOf(a.host).CheckWrite(a.ratePoint(member), point.Float(rate)); err != nil {
					return nil, fmt.Errorf("the channels %s share their sample rate: %w", listed(group.Channels), err)
				}
			}
			request.ChannelConfig = append(request.ChannelConfig, &pb.AnalogBChannel{Channel: member, SampleRate: float32(rate), Gain: cmp.Or(settingsOfChannel(held, member).Gain, 1)})
		}
		return request, oneOf(float32(rate), group.SupportedSampleRates)
	}, func(held *pb.AnalogBConfig) point.Value {
		return point.Float32(settingsOfChannel(held, channel).SampleRate)
	})
	setOne := rate.set
	rate.set = func(ctx context.Context, value point.Value) (point.Outcome, error) {
		outcome, err := setOne(ctx, value)
		for _, member := range group.Channels {
			if remembered := a.wanted(name + "/sample_rate"); remembered != 0 {
				a.rememberSetting(a.path(channelName(int(member))+"/sample_rate"), remembered)
			}
		}
		return outcome, err
	}
	gain := a.setting(gainPoint, func(held *pb.AnalogBConfig, gain float64) (*pb.AnalogBConfig, error) {
		wanted := settingsOfChannel(held, channel)
		wanted.Gain = int32(max(0, min(gain, math.MaxInt32)))
		return &pb.AnalogBConfig{ChannelConfig: []*pb.AnalogBChannel{wanted}}, oneOf(wanted.Gain, group.SupportedGains)
	}, func(held *pb.AnalogBConfig) point.Value {
		return point.Int(int64(settingsOfChannel(held, channel).Gain))
	})
	return []control{{Point: a.analogInput(name, label), get: a.readValues}, rate, gain}
}

func (a *analogB) expectRates(held *pb.AnalogBConfig) {
	for _, channel := range held.ChannelConfig {
		if t := a.batcher(int(channel.Channel)); t != nil {
			t.expectRate(float64(channel.SampleRate))
		}
	}
}

func (a *analogB) reportSettings(held *pb.AnalogBConfig) {
	a.expectRates(held)
	for _, channel := range held.ChannelConfig {
		if name := channelName(int(channel.Channel)); a.batcher(int(channel.Channel)) != nil {
			a.host.Update(a.sample(name+"/sample_rate", point.Float32(channel.SampleRate)), a.sample(name+"/gain", point.Int(int64(channel.Gain))))
		}
	}
}

func (a *analogB) readValues(ctx context.Context) error {
	var reply pb.AnalogBValues
	if err := a.read(ctx, codec.ControlGet, nil, &reply); err != nil {
		return err
	}
	for channel, value := range reply.Value {
		if t := a.batcher(channel); t != nil {
			a.host.Update(point.Sample{Path: t.path, Value: point.Float32(value)})
		}
	}
	return nil
}

func (a *analogB) take(encoded codec.Sample) {
	a.decoded.Decode(encoded)
	for i, value := range a.decoded.Values {
		if t := a.batcher(int(a.decoded.First) + i); t != nil {
			t.add(a.decoded.Time, point.Float32(value))
		} else {
			a.host.CountFault(point.FaultDecode) // a channel that the block has not described
		}
	}
}
