package io4edge

import (
	"cmp"
	"context"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

var (
	motionRates  = []float64{12.5, 25, 50, 100, 200, 400, 800, 1600}
	motionRanges = []int{2, 4, 8, 16}
)

const millihertz = 1000

// completeMotion fills in what a sensor that has never been configured may report as 0.
func completeMotion(settings *pb.MotionConfig) *pb.MotionConfig {
	settings.SampleRateMillihz = cmp.Or(settings.SampleRateMillihz, uint32(motionRates[0]*millihertz))
	settings.FullScaleG, settings.BandWidthRatio = cmp.Or(settings.FullScaleG, 2), cmp.Or(settings.BandWidthRatio, 2)
	return settings
}

func openMotion(ctx context.Context, c *connection) (*function, error) {
	f := &function{}
	var axes []*batcher
	for _, axis := range []string{"x", "y", "z"} {
		p := c.point(point.KindStream, axis, "acceleration "+axis, point.TypeFloat)
		p.Unit = "g"
		f.add(control{Point: p})
		axes = append(axes, &batcher{path: p.Path})
	}
	hertz := func(held *pb.MotionConfig) float64 { return float64(held.SampleRateMillihz) / millihertz }
	rateOf := func(held *pb.MotionConfig) point.Value { return point.Float(hertz(held)) }
	rangeOf := func(held *pb.MotionConfig) point.Value { return point.Int(int64(held.FullScaleG)) }
	settings := configurable[*pb.MotionConfig]{c, func(held *pb.MotionConfig) {
		for _, axis := range axes {
			axis.expectRate(hertz(held))
		}
		c.host.Update(c.sample("sample_rate", rateOf(held)), c.sample("full_scale", rangeOf(held)))
	}}
	_, err := settings.apply(ctx, func(held *pb.MotionConfig) (*pb.MotionConfig, bool) {
		wanted := proto.CloneOf(held)
		wanted.SampleRateMillihz = cmp.Or(uint32(c.wanted("sample_rate", c.SampleRate)*millihertz), held.SampleRateMillihz)
		wanted.FullScaleG = cmp.Or(int32(c.wanted("full_scale", float64(c.FullScale))), held.FullScaleG)
		wanted.BandWidthRatio = cmp.Or(int32(c.BandwidthRatio), held.BandWidthRatio)
		wanted.HighPassFilterEnable = valueOr(c.HighPass, held.HighPassFilterEnable)
		differs := !proto.Equal(wanted, held)
		return completeMotion(wanted), differs
	})
	rate, fullScale := c.sampleRate("", "", point.TypeFloat), c.state("full_scale", "full scale", point.TypeInt, point.CategoryConfig)
	rate.Help, fullScale.Help, fullScale.Unit, fullScale.Limits = "one of "+listed(motionRates), "one of "+listed(motionRanges), "g", point.Range(2, 16)
	f.poll, f.stream = settings.refresh, floatStream(axes...)
	f.add(settings.setting(rate, func(held *pb.MotionConfig, rate float64) (*pb.MotionConfig, error) {
		held.SampleRateMillihz = uint32(rate * millihertz)
		return completeMotion(held), oneOf(rate, motionRates)
	}, rateOf), settings.setting(fullScale, func(held *pb.MotionConfig, g float64) (*pb.MotionConfig, error) {
		held.FullScaleG = int32(g)
		return completeMotion(held), oneOf(int(g), motionRanges)
	}, rangeOf))
	return f, err
}
