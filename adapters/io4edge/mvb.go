package io4edge

import (
	"cmp"
	"context"
	"encoding/hex"
	"strconv"
	"time"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

const (
	largestMVBAddress = 1<<12 - 1
	everyFCode        = 1<<16 - 1

	telegramTimedOut = 1
	// telegramsMissed are the flags for losses on the bus side and in the stream's buffer.
	telegramsMissed = 2 | 4

	patternBus, patternLoop = "2", "3"
)

type sniffer struct {
	*connection
	selected bool
	// These belong to the reader.
	telegrams batcher
	decoded   codec.Telegram
	text      []byte
}

func openMVB(_ context.Context, c *connection) (*function, error) {
	s := &sniffer{connection: c, telegrams: batcher{path: c.path("telegrams")}}
	generator := c.action("generator", "self-test generator", point.Arg{Name: "pattern", Type: point.TypeString})
	generator.Admin, generator.Category = true, point.CategoryInternal
	return &function{
		stream: &stream{request: mvbFilters(c.Filters), batchers: []*batcher{&s.telegrams}, take: s.take},
		poll:   s.selectSource,
		controls: []control{
			{Point: c.point(point.KindStream, "telegrams", "telegrams", point.TypeJSON)},
			{Point: generator, call: func(ctx context.Context, args point.Args) (point.Outcome, error) {
				return point.Outcome{}, s.generate(ctx, args["pattern"].String())
			}},
		},
	}, nil
}

func mvbFilters(filters []filterOptions) *pb.MvbStart {
	if len(filters) == 0 {
		filters = []filterOptions{{}}
	}
	start := &pb.MvbStart{}
	for _, o := range filters {
		filter := &pb.MvbFilter{IncludeTimedoutFrames: !o.AnsweredOnly}
		filter.Address, filter.Mask = o.bits(largestMVBAddress)
		for _, code := range o.FCodes {
			filter.FCodeMask |= 1 << code
		}
		filter.FCodeMask = cmp.Or(filter.FCodeMask, everyFCode)
		start.Filter = append(start.Filter, filter)
	}
	return start
}

// selectSource switches to the configured source, because after a self-test a sniffer stays off the bus.
// It is a poll, so that it is tried until it has worked.
func (s *sniffer) selectSource(ctx context.Context) error {
	if s.selected || !s.streaming.Load() {
		return nil
	} else if s.host.Settings().Access == point.AccessReadOnly {
		s.unconfigured.Store(true)
		return nil
	}
	pattern := patternBus
	if s.Source == "loop" {
		pattern = patternLoop
	}
	err := s.generate(ctx, pattern)
	if code := point.CodeOf(err); code != "" && code != point.CodeTimeout {
		s.noteProblem(s.host, "its source was not selected: "+err.Error())
		return nil
	}
	if s.selected = err == nil; s.selected {
		s.noteProblem(s.host, "")
	}
	return err
}

// generate writes a generator pattern. It first waits for the stream to name the
// block's type, because a sniffer answers no read that could confirm it.
func (s *sniffer) generate(ctx context.Context, pattern string) error {
	if err := checkText(pattern); err != nil {
		return err
	}
	select {
	case <-s.typeConfirmed:
		return s.write(ctx, codec.ControlSet, &pb.MvbGenerator{GeneratorPattern: pattern})
	case <-time.After(s.keepAlive() + s.host.Settings().Timeout):
		return point.Errorf(point.CodeOffline, "nothing is written until the block's stream has shown that port %d holds an mvbSniffer", s.Port)
	case <-s.alive.Done():
		return context.Cause(s.alive)
	}
}

func (s *sniffer) take(encoded codec.Sample) {
	t := &s.decoded
	t.Decode(encoded)
	s.telegrams.gap = s.telegrams.gap || t.State&telegramsMissed != 0
	text := strconv.AppendUint(append(s.text[:0], `{"number":`...), t.Number, 10)
	text = strconv.AppendUint(append(text, `,"f_code":`...), uint64(t.FCode), 10)
	text = strconv.AppendInt(append(text, `,"address":`...), int64(t.Address), 10)
	text = append(append(text, `,"line":"`...), enumName([]string{"A", "B"}, int32(t.Line))...)
	text = append(hex.AppendEncode(append(text, `","data":"`...), t.Data), '"')
	if t.State&telegramTimedOut != 0 {
		text = append(text, `,"timed_out":true`...)
	}
	text = append(text, '}')
	s.text = text
	s.telegrams.add(t.Time, point.JSON(s.text))
}
