package io4edge

import (
	"cmp"
	"context"
	"encoding/hex"
	"strconv"
	"time"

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
	// These belong to the reader.
	telegrams track
	decoded   telegram
	text      []byte
}

func openMVB(_ context.Context, c *connection) (*function, error) {
	s := &sniffer{connection: c, telegrams: track{path: c.path("telegrams")}}
	generator := c.action("generator", "self-test generator", point.Arg{Name: "pattern", Type: point.TypeString})
	generator.Admin, generator.Category = true, point.CategoryInternal
	return &function{
		stream:  &stream{request: mvbFilters(c.Filters), tracks: []*track{&s.telegrams}, take: s.take},
		started: s.selectSource,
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

// selectSource undoes a self-test, after which a sniffer stays deaf to the bus.
func (s *sniffer) selectSource(ctx context.Context) error {
	if !s.streaming.Load() || s.host.Settings().Access == point.AccessReadOnly {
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
	return err
}

// generate waits for the stream to name the block's type, as a sniffer answers no read.
func (s *sniffer) generate(ctx context.Context, pattern string) error {
	if err := checkText(pattern); err != nil {
		return err
	}
	select {
	case <-s.typeShown:
		return s.write(ctx, controlSet, &pb.MvbGenerator{GeneratorPattern: pattern})
	case <-time.After(s.keepAlive() + s.host.Settings().Timeout):
		return point.Errorf(point.CodeOffline, "nothing is written until the block's stream has shown that port %d holds an mvbSniffer", s.Port)
	case <-s.alive.Done():
		return context.Cause(s.alive)
	}
}

func (s *sniffer) take(f fields) {
	t := &s.decoded
	t.decode(f)
	s.telegrams.gap = s.telegrams.gap || t.state&telegramsMissed != 0
	text := strconv.AppendUint(append(s.text[:0], `{"number":`...), t.number, 10)
	text = strconv.AppendUint(append(text, `,"f_code":`...), uint64(t.fCode), 10)
	text = strconv.AppendInt(append(text, `,"address":`...), int64(t.address), 10)
	text = append(append(text, `,"line":"`...), enumName([]string{"A", "B"}, int32(t.line))...)
	text = append(hex.AppendEncode(append(text, `","data":"`...), t.data), '"')
	if t.state&telegramTimedOut != 0 {
		text = append(text, `,"timed_out":true`...)
	}
	text = append(text, '}')
	s.text = text
	s.telegrams.add(t.time, point.JSON(s.text))
}
