package io4edge

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

// The layouts share a package name, but 7 is orange in one and off in the other.
var (
	ledColors    = []string{"red", "green", "blue", "white", "yellow", "cyan", "purple", "orange", "off"}
	oldLEDColors = []string{"red", "green", "blue", "white", "yellow", "cyan", "purple", "off"}
)

type leds struct {
	*connection
	old bool
	// blinks says, for each LED, whether it can.
	blinks map[uint32]bool
}

func openLED(ctx context.Context, c *connection) (*function, error) {
	answer, err := c.askBytes(ctx, codec.Describe, nil)
	if err != nil {
		return nil, err
	}
	var description pb.LedDescription
	var old pb.OldLedDescription
	l := &leds{connection: c, blinks: map[uint32]bool{}}
	if l.old = proto.Unmarshal(answer.GetValue(), &old) == nil && old.MaxChannels != 0; l.old {
		for _, led := range old.ChannelConfig {
			l.blinks[led.Channel] = l.blinks[led.Channel] || led.Blink
		}
	} else if proto.Unmarshal(answer.GetValue(), &description) != nil {
		return nil, c.failUndecodable(codec.Undecodable("an answer to " + string(codec.Describe)))
	}
	for _, led := range description.ChannelConfig {
		l.blinks[led.Channel] = led.Blink
	}
	if len(l.blinks) > maxChannels {
		return nil, fmt.Errorf("it claims %d LEDs, above the limit of %d", len(l.blinks), maxChannels)
	}
	f := &function{poll: l.poll}
	for _, channel := range slices.Sorted(maps.Keys(l.blinks)) {
		f.add(l.controls(channel)...)
	}
	return f, nil
}

func (l *leds) names() []string {
	if l.old {
		return oldLEDColors
	}
	return ledColors
}

func (l *leds) controls(channel uint32) []control {
	name, label := channelName(int(channel)), fmt.Sprintf("LED %d", channel)
	get := func(ctx context.Context) error {
		_, err := l.refresh(ctx, channel)
		return err
	}
	color := control{Point: l.state(name, label+" colour", point.TypeString, point.CategoryPrimary), get: get}
	color.Writable, color.Help = true, l.choices()
	color.set = func(ctx context.Context, value point.Value) (point.Outcome, error) {
		return l.setColor(ctx, channel, value.String())
	}
	if !l.blinks[channel] {
		return []control{color}
	}
	blink := control{Point: l.state(name+"/blink", label+" blinks", point.TypeBool, point.CategoryPrimary), get: get}
	blink.Writable = true
	blink.set = func(ctx context.Context, value point.Value) (point.Outcome, error) {
		return l.change(ctx, channel, func(led *pb.LedSet) { led.Blink = value.Bool() }, func(led *pb.LedSet) point.Value { return point.Bool(led.Blink) })
	}
	return []control{color, blink}
}

func (l *leds) choices() string {
	if l.old {
		return strings.Join(l.names(), ", ")
	}
	return strings.Join(l.names(), ", ") + " or #rrggbb"
}

// poll goes on past an LED that the block refuses to tell.
func (l *leds) poll(ctx context.Context) (refusal error) {
	for channel := range l.blinks {
		if _, err := l.refresh(ctx, channel); refused(err) {
			refusal = err
		} else if err != nil {
			return err
		}
	}
	return refusal
}

// refresh reports an LED, and returns the request that would leave it as it is.
func (l *leds) refresh(ctx context.Context, channel uint32) (led *pb.LedSet, err error) {
	led = &pb.LedSet{}
	if l.old {
		err = l.read(ctx, codec.ControlGet, &pb.LedSet{Channel: channel}, led)
		led.Color = new(led.GetColor())
	} else {
		var state pb.LedState
		err = l.read(ctx, codec.ControlGet, &pb.LedChannel{Channel: channel}, &state)
		led.Blink, led.Rgb = state.Blink, cmp.Or(state.Rgb, &pb.LedRgb{})
	}
	name, color, blink := channelName(int(channel)), point.String(l.colorOf(led)), point.Bool(led.Blink)
	if refused(err) {
		color, blink = point.Null(), point.Null()
	} else if err != nil {
		return nil, err
	}
	led.Channel = channel
	l.host.Update(l.sample(name, color))
	if l.blinks[channel] {
		l.host.Update(l.sample(name+"/blink", blink))
	}
	return led, err
}

func (l *leds) colorOf(led *pb.LedSet) string {
	if rgb := led.Rgb; rgb != nil {
		return fmt.Sprintf("#%02x%02x%02x", rgb.Red, rgb.Green, rgb.Blue)
	}
	return enumName(l.names(), int32(led.GetColor()))
}

// change reads first, because a request carries both colour and blinking. take gives the part that edit changes.
func (l *leds) change(ctx context.Context, channel uint32, edit func(*pb.LedSet), take func(*pb.LedSet) point.Value) (point.Outcome, error) {
	led, err := l.refresh(ctx, channel)
	if err != nil {
		return point.Outcome{}, notWritten(err)
	}
	before := take(led)
	readBack := func() (point.Value, error) {
		led, err := l.refresh(ctx, channel)
		if err != nil {
			return point.Null(), err
		}
		return take(led), nil
	}
	edit(led)
	if err := l.write(ctx, codec.ControlSet, led); err != nil {
		return wire.AfterRefusal(err, before, readBack)
	}
	held, err := readBack()
	return point.Outcome{Value: held, ReadBack: err == nil}, wire.Unconfirmed(err)
}

func (l *leds) parseColor(text string) (*pb.LedSet, error) {
	text = strings.ToLower(strings.TrimSpace(text))
	if at := slices.Index(l.names(), text); at >= 0 {
		return &pb.LedSet{Color: new(uint32(at))}, nil
	}
	if rgb, err := hex.DecodeString(strings.TrimPrefix(text, "#")); err == nil && len(rgb) == 3 && !l.old {
		return &pb.LedSet{Rgb: &pb.LedRgb{Red: uint32(rgb[0]), Green: uint32(rgb[1]), Blue: uint32(rgb[2])}}, nil
	}
	return nil, point.Errorf(point.CodeInvalidValue, "%s is not one of: %s", typed.Shorten(text), l.choices())
}

// setColor compares the read-back itself, because a colour has several spellings.
func (l *leds) setColor(ctx context.Context, channel uint32, text string) (point.Outcome, error) {
	wanted, err := l.parseColor(text)
	if err != nil {
		return point.Outcome{}, err
	}
	color := func(led *pb.LedSet) point.Value { return point.String(l.colorOf(led)) }
	outcome, err := l.change(ctx, channel, func(led *pb.LedSet) { led.Color, led.Rgb = wanted.Color, wanted.Rgb }, color)
	// Only the device knows which RGB values a name stands for.
	if checkable := l.old || wanted.Rgb != nil; err != nil || checkable && outcome.Value != color(wanted) {
		return outcome, err
	}
	return point.Outcome{}, nil
}
