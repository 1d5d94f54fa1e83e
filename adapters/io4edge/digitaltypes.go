package io4edge

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

// newDigital refuses settings for channels that the block lacks, before any is written.
func newDigital(c *connection, count int) (*digital, error) {
	if count > maxChannels {
		return nil, fmt.Errorf("it claims %d channels, above the protocol's %d", count, maxChannels)
	}
	for _, o := range c.Channels {
		if *o.Channel >= count {
			return nil, fmt.Errorf("it has %d channels, counted from 0, so there is no channel %d", count, *o.Channel)
		}
	}
	d := &digital{connection: c, pins: make([]pin, count)}
	for channel := range d.pins {
		d.pins[channel].channel = channel
	}
	return d, nil
}

func describeDigital(ctx context.Context, c *connection) (*digital, error) {
	var description pb.ChannelCount
	if err := c.read(ctx, codec.Describe, nil, &description); err != nil {
		return nil, err
	}
	return newDigital(c, int(min(description.NumberOfChannels, math.MaxInt32)))
}

// readMasked returns the read of types A, B and C.
func (d *digital) readMasked(mask uint32) func(context.Context) (levels, error) {
	return func(ctx context.Context) (levels, error) {
		var reply pb.DigitalGetResponse
		err := d.read(ctx, codec.ControlGet, &pb.DigitalGet{All: &pb.ChannelMask{Mask: mask}}, &reply)
		if err == nil && reply.All == nil {
			err = d.failUndecodable(codec.Undecodable("an answer to " + string(codec.ControlGet)))
		}
		return diagnosed(reply.All.GetInputs(), reply.All.GetDiag()), err
	}
}

// inMask returns a mask in which each configured channel's bit is as wanted.
func (channels channelList) inMask(mask uint32, wanted func(channelOptions) bool) uint32 {
	for _, o := range channels {
		if mask &^= 1 << *o.Channel; wanted(o) {
			mask |= 1 << *o.Channel
		}
	}
	return mask
}

// sharedWatchdog returns the mask and milliseconds of a type with one time for all outputs.
func (channels channelList) sharedWatchdog(mask, milliseconds uint32) (uint32, uint32) {
	for _, o := range channels {
		if o.Watchdog != 0 {
			milliseconds = uint32(o.Watchdog.Milliseconds())
		}
	}
	return channels.inMask(mask, func(o channelOptions) bool { return o.Watchdog != 0 }), milliseconds
}

func (d *digital) setWatchdogs(mask, milliseconds uint32) {
	for i, p := range d.pins {
		if mask&p.bit() != 0 {
			d.pins[i].watchdog = time.Duration(milliseconds) * time.Millisecond
		}
	}
}

func openDigitalA(ctx context.Context, c *connection) (*function, error) {
	d, err := describeDigital(ctx, c)
	if err != nil {
		return nil, err
	}
	held, err := applyChannels(ctx, c, func(held *pb.DigitalAConfig, channels channelList) (*pb.DigitalAConfig, bool) {
		wanted := proto.CloneOf(held)
		wanted.OutputFrittingMask = channels.inMask(held.OutputFrittingMask, func(o channelOptions) bool { return o.Fritting })
		wanted.OutputWatchdogMask, wanted.OutputWatchdogTimeout = channels.sharedWatchdog(held.OutputWatchdogMask, held.OutputWatchdogTimeout)
		return wanted, !proto.Equal(wanted, held)
	})
	if err != nil {
		return nil, err
	}
	d.setWatchdogs(held.OutputWatchdogMask, held.OutputWatchdogTimeout)
	for i := range d.pins {
		// The device has no directions, so only the configuration can protect an input.
		o, listed := c.channel(i)
		d.pins[i].output = !listed || o.isOutput()
	}
	d.readAll = d.readMasked(d.mask())
	d.interpret = interpretA
	const everyChannel = 0xff // as the vendor's library asks
	f := d.function(&pb.ChannelMask{Mask: everyChannel | d.mask()})
	f.add(control{Point: c.action("exit_error", "leave the overcurrent state"), call: func(ctx context.Context, _ point.Args) (point.Outcome, error) {
		d.requesting.take()
		defer d.requesting.release()
		return point.Outcome{}, c.write(ctx, codec.ControlSet, &pb.DigitalSet{ExitError: &pb.Empty{}})
	}})
	return f, nil
}

func openDigitalB(ctx context.Context, c *connection) (*function, error) {
	var description pb.DigitalBDescription
	if err := c.read(ctx, codec.Describe, nil, &description); err != nil {
		return nil, err
	}
	d, start := &digital{connection: c}, &pb.DigitalBStart{}
	for _, channel := range description.ChannelConfig {
		if channel.Channel >= maxChannels || d.mask()&(1<<channel.Channel) != 0 {
			return nil, fmt.Errorf("it describes channel %d twice, or beyond the protocol's %d", channel.Channel, maxChannels)
		}
		output := channel.Direction == pb.DigitalBChannel_OUTPUT || channel.Direction == pb.DigitalBChannel_INPUT_OUTPUT
		d.pins = append(d.pins, pin{channel: int(channel.Channel), output: output})
		start.SubscribeChannel = append(start.SubscribeChannel, &pb.DigitalBSubscription{Channel: channel.Channel, SubscriptionType: pb.DigitalBSubscription_ON_ANY_EDGE})
	}
	d.readAll = d.readMasked(d.mask())
	d.interpret = interpretB
	return d.function(start), nil
}

// missingSettings returns the channel settings that the device does not yet hold.
func missingSettings[M proto.Message](held []M, configured []channelOptions, encode func(channelOptions) M) (changes []M) {
	for _, o := range configured {
		wanted := encode(o)
		if !slices.ContainsFunc(held, func(channel M) bool { return proto.Equal(channel, wanted) }) {
			changes = append(changes, wanted)
		}
	}
	return changes
}

// pinAt returns a channel's pin, or an unused one for a channel that the block has not described.
func (d *digital) pinAt(channel int32) *pin {
	if channel < 0 || int(channel) >= len(d.pins) {
		return new(pin)
	}
	return &d.pins[channel]
}

func openDigitalC(ctx context.Context, c *connection) (*function, error) {
	d, err := describeDigital(ctx, c)
	if err != nil {
		return nil, err
	}
	_, err = applyChannels(ctx, c, func(held *pb.DigitalCConfig, channels channelList) (*pb.DigitalCConfig, bool) {
		changes := missingSettings(held.ChannelConfig, channels, func(o channelOptions) *pb.DigitalCChannel {
			channel := &pb.DigitalCChannel{Channel: int32(*o.Channel), InitialValue: o.Initial}
			if o.isOutput() {
				channel.Mode = pb.DigitalCChannel_OUTPUT_PUSH_PULL
			}
			return channel
		})
		return &pb.DigitalCConfig{ChannelConfig: changes}, len(changes) > 0
	})
	if err != nil {
		return nil, err
	}
	held, err := applyChannels(ctx, c, func(held *pb.DigitalCConfig, channels channelList) (*pb.DigitalCConfig, bool) {
		mask, timeout := channels.sharedWatchdog(held.OutputWatchdogMask, held.OutputWatchdogTimeout)
		return &pb.DigitalCConfig{ChangeOutputWatchdog: true, OutputWatchdogMask: mask, OutputWatchdogTimeout: timeout},
			mask != held.OutputWatchdogMask || timeout != held.OutputWatchdogTimeout
	})
	if err != nil {
		return nil, err
	}
	d.setWatchdogs(held.OutputWatchdogMask, held.OutputWatchdogTimeout)
	for _, channel := range held.ChannelConfig {
		p := d.pinAt(channel.Channel)
		p.output, p.safe = channel.Mode == pb.DigitalCChannel_OUTPUT_PUSH_PULL, channel.InitialValue
	}
	d.faults = []string{"no_supply", "current_limit", "overload", "undervoltage", "overvoltage"}
	d.readAll = d.readMasked(0) // this type's request has no mask
	d.interpret = interpretC
	return d.function(&pb.ChannelMask{Mask: d.mask()}), nil
}

func openDigitalD(ctx context.Context, c *connection) (*function, error) {
	readAll := func(ctx context.Context) (levels, error) {
		var reply pb.DigitalLevels
		err := c.read(ctx, codec.ControlGet, nil, &reply)
		return diagnosed(reply.Inputs, reply.Diag), err
	}
	d, err := describeDigital(ctx, c)
	if refused(err) { // no vendor library describes this type, so firmware may not
		var first levels
		if first, err = readAll(ctx); err == nil {
			d, err = newDigital(c, len(first.diagnostics))
		}
	}
	if err != nil {
		return nil, err
	}
	held, err := applyChannels(ctx, c, func(held *pb.DigitalDConfig, channels channelList) (*pb.DigitalDConfig, bool) {
		for _, channel := range held.ChannelConfig {
			// A device may report its default as a number, which is no reason to reset an output.
			if o, _ := c.channel(int(channel.Channel)); o.OverloadRecovery == 0 {
				channel.OverloadRecoveryTimeoutMs = 0
			}
		}
		changes := missingSettings(held.ChannelConfig, channels, encodeChannelD)
		return &pb.DigitalDConfig{ChannelConfig: changes}, len(changes) > 0
	})
	if err != nil {
		return nil, err
	}
	for _, channel := range held.ChannelConfig {
		p := d.pinAt(channel.Channel)
		p.output = channel.Mode == pb.DigitalDChannel_OUTPUT_HIGH_ACTIVE || channel.Mode == pb.DigitalDChannel_OUTPUT_LOW_ACTIVE
		p.safe, p.watchdog = channel.InitialValue, time.Duration(channel.WatchdogTimeoutMs)*time.Millisecond
	}
	d.faults, d.readAll = []string{"no_supply", "overload"}, readAll
	d.interpret = interpretD
	return d.function(nil), nil
}

func encodeChannelD(o channelOptions) *pb.DigitalDChannel {
	channel := &pb.DigitalDChannel{
		Channel: int32(*o.Channel), InitialValue: o.Initial, FrittingEnable: o.Fritting,
		WatchdogTimeoutMs: int32(o.Watchdog.Milliseconds()), OverloadRecoveryTimeoutMs: int32(o.OverloadRecovery.Milliseconds()),
	}
	switch {
	case o.isOutput() && o.ActiveLow:
		channel.Mode = pb.DigitalDChannel_OUTPUT_LOW_ACTIVE
	case o.isOutput():
		channel.Mode = pb.DigitalDChannel_OUTPUT_HIGH_ACTIVE
	case o.ActiveLow:
		channel.Mode = pb.DigitalDChannel_INPUT_LOW_ACTIVE
	}
	return channel
}

func interpretA(s *codec.DigitalSample) levels {
	l := levels{mask: 1 << s.Word, edges: 1 << s.Word}
	if len(s.Numbers) > 0 && s.Numbers[0] != 0 {
		l.high = l.mask
	}
	return l
}

func interpretB(s *codec.DigitalSample) levels { return diagnosed(s.Word, nil) }

func interpretC(s *codec.DigitalSample) levels {
	return levels{mask: math.MaxUint32, high: s.Word, invalid: ^s.Valid}
}

func interpretD(s *codec.DigitalSample) levels { return diagnosed(s.Word, s.Numbers) }
