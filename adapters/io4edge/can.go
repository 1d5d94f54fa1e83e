package io4edge

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

var (
	canStates = []string{"ok", "error_passive", "bus_off"}
	canEvents = []string{"none", "tx_failed", "rx_queue_full", "arbitration_lost", "bus_error"}
)

// occurrence is a controller state or an error, and when a message first told of it.
type occurrence struct {
	time   int64
	number int32
	count  int64
}

type canBus struct {
	*connection
	// These belong to the reader.
	frames         batcher
	decoded        codec.CANSample
	text           []byte
	states, errors []occurrence
}

func openCAN(ctx context.Context, c *connection) (*function, error) {
	if err := configureCAN(ctx, c); err != nil {
		return nil, err
	}
	b, start := &canBus{connection: c, frames: batcher{path: c.path("frames")}}, &pb.CanStart{}
	for _, filter := range c.Filters {
		start.AcceptanceCode, start.AcceptanceMask = filter.bits(largestExtendedID)
	}
	state, bitrate := c.state("state", "controller state", point.TypeEnum, point.CategoryDiagnostic), c.state("bitrate", "bit rate", point.TypeInt, point.CategoryDiagnostic)
	state.Options, bitrate.Unit = canStates, "bit/s"
	return &function{
		poll:   b.poll,
		stream: &stream{request: start, batchers: []*batcher{&b.frames}, take: b.take, finish: b.finish},
		controls: []control{
			{Point: c.point(point.KindStream, "frames", "frames", point.TypeJSON)},
			{Point: c.point(point.KindEvent, "errors", "bus errors", "")},
			{Point: state, get: b.poll},
			{Point: bitrate, get: b.poll},
			{Point: c.state("listen_only", "listen only", point.TypeBool, point.CategoryDiagnostic), get: b.poll},
			{Point: b.sendAction(), call: b.sendOne},
			{Point: c.action("send_batch", "send frames", point.Arg{Name: "frames", Type: point.TypeJSON, NoNumbers: true}), call: b.sendBatch},
		},
	}, nil
}

// configureCAN writes the settings only if a bit rate is configured, because a wrong one disturbs the bus.
func configureCAN(ctx context.Context, c *connection) error {
	if c.Bitrate == 0 {
		return nil
	}
	wanted := &pb.CanConfig{Baud: uint32(c.Bitrate), SamplePoint: int32(math.Round(cmp.Or(c.SamplePoint, 80) * 10)), Sjw: int32(cmp.Or(c.SJW, 1)), ListenOnly: c.ListenOnly}
	var held pb.CanConfig
	// A controller that is off may refuse to tell its settings.
	if err := c.read(ctx, codec.ConfigurationGet, nil, &held); err != nil && !refused(err) {
		return err
	}
	if proto.Equal(&held, wanted) || !c.mayConfigure() {
		return nil
	}
	if err := c.write(ctx, codec.ConfigurationSet, wanted); err != nil {
		return fmt.Errorf("its settings were not taken: %w", err)
	}
	return nil
}

func (b *canBus) stateSample(state int32) point.Sample {
	return b.sample("state", point.Enum(enumName(canStates, state)))
}

func (b *canBus) poll(ctx context.Context) error {
	var status pb.CanStatus
	if err := b.read(ctx, codec.ControlGet, nil, &status); err != nil {
		return err
	}
	b.host.Update(b.stateSample(int32(status.ControllerState)))
	var held pb.CanConfig
	switch err := b.read(ctx, codec.ConfigurationGet, nil, &held); {
	case err != nil && !refused(err):
		return err
	case held.Baud == 0: // the controller is off
		b.host.Update(b.sample("bitrate", point.Null()), b.sample("listen_only", point.Null()))
	default:
		b.host.Update(b.sample("bitrate", point.Int(int64(held.Baud))), b.sample("listen_only", point.Bool(held.ListenOnly)))
	}
	return nil
}

func (b *canBus) take(encoded codec.Sample) {
	s := &b.decoded
	s.Decode(encoded)
	if len(b.states) == 0 || b.states[len(b.states)-1].number != s.State {
		b.states = append(b.states, occurrence{time: s.Time, number: s.State})
	}
	if s.Event != 0 {
		b.noteError(s)
	}
	if !s.IsFrame {
		return
	}
	text := strconv.AppendUint(append(b.text[:0], `{"can_id":`...), uint64(s.ID), 10)
	text = append(hex.AppendEncode(append(text, `,"data":"`...), s.Data), '"')
	if s.Extended {
		text = append(text, `,"extended":true`...)
	}
	if s.Remote {
		text = append(text, `,"remote":true`...)
	}
	text = append(text, '}')
	b.text = text
	b.frames.add(s.Time, point.JSON(b.text))
}

// noteError counts errors by kind, because a broken bus makes thousands a second.
func (b *canBus) noteError(s *codec.CANSample) {
	b.frames.gap = b.frames.gap || s.Event == int32(pb.CanSample_CAN_RX_QUEUE_FULL)
	recent := b.errors[max(len(b.errors)-len(canEvents), 0):]
	if at := slices.IndexFunc(recent, func(o occurrence) bool { return o.number == s.Event }); at >= 0 {
		recent[at].count++
	} else {
		b.errors = append(b.errors, occurrence{s.Time, s.Event, 1})
	}
}

func (b *canBus) finish(c *clock, _ bool) {
	for _, state := range b.states {
		sample := b.stateSample(state.number)
		sample.Time = c.wall(state.time)
		b.host.Update(sample)
	}
	for _, each := range b.errors {
		b.host.Event(point.Event{Path: b.path("errors"), Time: c.wall(each.time), Fields: []point.Field{
			{Name: "error", Value: point.Enum(enumName(canEvents, each.number))}, {Name: "count", Value: point.Int(each.count)},
		}})
	}
	b.states, b.errors = b.states[:0], b.errors[:0]
}
