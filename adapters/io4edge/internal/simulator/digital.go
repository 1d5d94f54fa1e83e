package simulator

import (
	"cmp"
	"math/bits"
	"slices"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/pb"
)

const (
	// doorEvery is how often, in microseconds, the last channel of a block changes by itself.
	doorEvery = 3_000_000
	// history is how many changes a stream may fall behind.
	history = 4096
)

type change struct {
	at              uint64
	levels, flipped uint32
}

// pins is what the four binaryIo types share.
type pins struct {
	*Device
	count int
	// door is the bit of the input that moves, if there is one.
	door, outputs, safe, levels uint32
	// watchdog and expires are in microseconds, by channel; 0 is none.
	watchdog, expires [32]uint64
	doorMoves         uint64

	changes []change
	dropped int
	wake    chan struct{}
}

func newPins(d *Device, count int, outputs, door uint32) *pins {
	return &pins{Device: d, count: count, outputs: outputs, door: door, doorMoves: d.uptime() + doorEvery, wake: make(chan struct{})}
}

func (p *pins) move(at uint64, mask, levels uint32) {
	flipped := (p.levels ^ levels) & mask
	if flipped == 0 {
		return
	}
	p.levels ^= flipped
	if p.changes = append(p.changes, change{at, p.levels, flipped}); len(p.changes) > history {
		p.changes, p.dropped = p.changes[1:], p.dropped+1
	}
	close(p.wake)
	p.wake = make(chan struct{})
}

// advance lets all happen that is due, and returns when the next thing is.
func (p *pins) advance(now uint64) uint64 {
	for {
		next, channel := p.doorMoves, -1
		for i, expires := range p.expires {
			if expires != 0 && expires < next {
				next, channel = expires, i
			}
		}
		switch {
		case next > now:
			return next
		case channel < 0:
			p.move(next, p.door, ^p.levels)
			p.doorMoves += doorEvery
		default:
			p.move(next, 1<<channel, p.safe)
			p.expires[channel] = 0
		}
	}
}

func (p *pins) set(request *pb.DigitalSet) (proto.Message, status) {
	mask, levels := request.All.GetMask(), request.All.GetValues()
	if single := request.Single; single != nil {
		if mask = 1 << single.Channel; single.State {
			levels = mask
		}
	}
	if mask&^p.outputs != 0 || request.Single != nil && mask == 0 {
		return nil, invalid
	}
	now := p.uptime()
	p.advance(now)
	p.move(now, mask, levels)
	for channel, timeout := range p.watchdog {
		if mask&(1<<channel) != 0 && timeout != 0 {
			p.expires[channel] = now + timeout
		}
	}
	return nil, ok
}

func (p *pins) guard(mask, milliseconds uint32) {
	for channel := range p.watchdog {
		p.watchdog[channel] = uint64(mask>>channel&1*milliseconds) * 1000
	}
}

// configure puts a channel to its initial level, as a real one does.
func (p *pins) configure(channel int32, output, initial bool) {
	bit := uint32(1) << channel
	if p.outputs &^= bit; output {
		p.outputs |= bit
	}
	if p.safe &^= bit; initial {
		p.safe |= bit
	}
	p.move(p.uptime(), bit, p.safe)
}

func (p *pins) read() uint32 {
	p.advance(p.uptime())
	return p.levels
}

func (p *pins) function(sample func(change) proto.Message) function {
	return function{
		set: taking(p.set), describe: giving(&pb.ChannelCount{NumberOfChannels: uint32(p.count)}), wake: &p.wake,
		get: taking(func(request *pb.DigitalGet) (proto.Message, status) {
			return &pb.DigitalGetResponse{All: &pb.DigitalLevels{Inputs: p.read() & request.All.GetMask()}}, ok
		}),
		stream: func([]byte) source {
			p.read()
			position := p.dropped + len(p.changes)
			return func(now uint64) (proto.Message, uint64) {
				next := p.advance(now)
				if position = max(position, p.dropped); position == p.dropped+len(p.changes) {
					return nil, next
				}
				position++
				return sample(p.changes[position-1-p.dropped]), 0
			}
		},
	}
}

func newDigitalA(d *Device) function {
	p, settings := newPins(d, 4, 0b1111, 0b1000), &pb.DigitalAConfig{}
	f := p.function(func(c change) proto.Message {
		return &pb.DigitalASample{Timestamp: c.at, Channel: uint32(bits.TrailingZeros32(c.flipped)), Value: c.levels&c.flipped != 0}
	})
	f.getConfig = giving(settings)
	f.setConfig = taking(func(request *pb.DigitalAConfig) (proto.Message, status) {
		p.guard(request.OutputWatchdogMask, request.OutputWatchdogTimeout)
		return replace(settings, request)
	})
	return f
}

func replace(settings, request proto.Message) (proto.Message, status) {
	proto.Reset(settings)
	proto.Merge(settings, request)
	return nil, ok
}

func newDigitalB(d *Device) function {
	f := newPins(d, 3, 0b011, 0b100).function(func(c change) proto.Message { return &pb.DigitalSample{Timestamp: c.at, Inputs: c.levels} })
	f.describe = giving(&pb.DigitalBDescription{ChannelConfig: []*pb.DigitalBChannel{
		{Channel: 0, Direction: pb.DigitalBChannel_OUTPUT}, {Channel: 1, Direction: pb.DigitalBChannel_OUTPUT}, {Channel: 2},
	}})
	return f
}

// newDigitalC has no supply for its last group of four.
func newDigitalC(d *Device) function {
	p, settings := newPins(d, 16, 0, 1<<11), &pb.DigitalCConfig{}
	for channel := range int32(p.count) {
		settings.ChannelConfig = append(settings.ChannelConfig, &pb.DigitalCChannel{Channel: channel})
	}
	f := p.function(func(c change) proto.Message {
		return &pb.DigitalCSample{Timestamp: c.at, Values: c.levels, ValueValid: 0x0fff}
	})
	f.get = func([]byte) (proto.Message, status) {
		return &pb.DigitalGetResponse{All: &pb.DigitalLevels{Inputs: p.read(), Diag: append(make([]uint32, 12), 1, 1, 1, 1)}}, ok
	}
	f.getConfig = giving(settings)
	f.setConfig = taking(func(request *pb.DigitalCConfig) (proto.Message, status) {
		if slices.ContainsFunc(request.ChannelConfig, func(c *pb.DigitalCChannel) bool { return uint32(c.Channel) >= uint32(p.count) }) {
			return nil, invalid
		}
		for _, channel := range request.ChannelConfig {
			settings.ChannelConfig[channel.Channel] = channel
			p.configure(channel.Channel, channel.Mode == pb.DigitalCChannel_OUTPUT_PUSH_PULL, channel.InitialValue)
		}
		if request.ChangeOutputWatchdog {
			settings.OutputWatchdogMask, settings.OutputWatchdogTimeout = request.OutputWatchdogMask, request.OutputWatchdogTimeout
			p.guard(request.OutputWatchdogMask, request.OutputWatchdogTimeout)
		}
		return nil, ok
	})
	return f
}

func newDigitalD(d *Device) function {
	p, settings, diagnostics := newPins(d, 8, 0, 1<<7), &pb.DigitalDConfig{}, make([]uint32, 8)
	for channel := range int32(p.count) {
		settings.ChannelConfig = append(settings.ChannelConfig, &pb.DigitalDChannel{Channel: channel})
	}
	f := p.function(func(c change) proto.Message {
		return &pb.DigitalSample{Timestamp: c.at, Inputs: c.levels, Diag: diagnostics}
	})
	f.get = func([]byte) (proto.Message, status) {
		return &pb.DigitalLevels{Inputs: p.read(), Diag: diagnostics}, ok
	}
	f.describe, f.getConfig = nil, giving(settings)
	f.setConfig = taking(func(request *pb.DigitalDConfig) (proto.Message, status) {
		if slices.ContainsFunc(request.ChannelConfig, func(c *pb.DigitalDChannel) bool { return uint32(c.Channel) >= uint32(p.count) }) {
			return nil, invalid
		}
		for _, channel := range request.ChannelConfig {
			channel.OverloadRecoveryTimeoutMs = cmp.Or(channel.OverloadRecoveryTimeoutMs, 100)
			settings.ChannelConfig[channel.Channel], p.watchdog[channel.Channel] = channel, uint64(max(channel.WatchdogTimeoutMs, 0))*1000
			p.configure(channel.Channel, channel.Mode >= pb.DigitalDChannel_OUTPUT_HIGH_ACTIVE, channel.InitialValue)
		}
		return nil, ok
	})
	return f
}
