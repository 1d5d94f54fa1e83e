package io4edge

import (
	"math"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/point"
)

// batcher gathers one stream point's samples from a message into a batch.
type batcher struct {
	path   string
	times  []int64
	values []point.Value
	gap    bool
	// longestStep, if not 0, is the most microseconds between two samples that has
	// none missing. Blocks without a loss flag show an overrun in no other way.
	longestStep atomic.Int64
	latest      int64
}

func (t *batcher) add(uptime int64, value point.Value) {
	t.times, t.values = append(t.times, uptime), append(t.values, value)
}

func (t *batcher) expectRate(hertz float64) {
	if hertz > 0 {
		t.longestStep.Store(int64(math.Ceil(1.5e6 / hertz)))
	}
}

func (t *batcher) publish(to point.Reporter, c *clock, delivered int64) {
	if len(t.times) == 0 && !t.gap {
		return
	}
	if len(t.times) > 0 {
		delivered = t.times[0]
	}
	start, longest := c.unixMicro(delivered), t.longestStep.Load()
	for i, uptime := range t.times {
		t.gap = t.gap || longest != 0 && t.latest != 0 && uptime-t.latest > longest
		t.latest, t.times[i] = uptime, c.unixMicro(uptime)-start
	}
	if len(t.times) == 0 {
		t.latest = 0 // one loss is flagged once
	}
	to.Stream(point.Batch{Path: t.path, Start: time.UnixMicro(start), Offsets: t.times, Values: t.values, Gap: t.gap})
	t.times, t.values, t.gap = t.times[:0], t.values[:0], false
}

// stream turns a block's stream messages into batches. Apart from its atomic
// fields it belongs to the connection's reader.
type stream struct {
	// request is the block's own part of the start request; nil is an empty one.
	request proto.Message
	// prepare, if set, runs before each start.
	prepare  point.Step
	batchers []*batcher
	// take decodes one sample into the batchers. If it is nil, takeWhole gets each message.
	take      func(sample codec.Sample)
	takeWhole func(message *codec.Bucket)
	// finish, if set, reports what else an intact message held.
	finish func(c *clock, gap bool)

	// resumed means that the next message follows an earlier run of the stream.
	resumed atomic.Bool
	heard   atomic.Bool

	epoch    time.Time
	clock    clock
	sequence uint32
	counting bool
	wasEmpty bool
}

// receive publishes all of a message, or, if it is damaged, nothing.
func (s *stream) receive(to point.Reporter, message *codec.Bucket) error {
	if s.epoch.IsZero() {
		s.epoch = time.Now()
	}
	arrival := instantSince(s.epoch)
	if s.take == nil {
		s.takeWhole(message)
	} else if err := message.EachSample(s.take); err != nil {
		return err
	}
	s.heard.Store(true)
	var newest int64
	for _, t := range s.batchers {
		if len(t.times) > 0 {
			newest = max(newest, t.times[len(t.times)-1])
		}
	}
	delivered := max(message.Delivered, newest)
	if newest == 0 {
		newest = delivered
	}
	gap := s.followsGap(message)
	if delivered != 0 {
		gap = s.clock.observe(delivered, newest, arrival) || gap
	}
	for _, t := range s.batchers {
		t.gap = t.gap || gap
		t.publish(to, &s.clock, delivered)
	}
	if s.finish != nil {
		s.finish(&s.clock, gap)
	}
	return nil
}

// followsGap reports whether messages are missing before this one. It is not known
// whether devices count empty messages, so a number may repeat next to one.
func (s *stream) followsGap(message *codec.Bucket) bool {
	empty, step := len(message.Samples) == 0, message.Sequence-s.sequence
	inOrder := !s.counting || step == 1 || step == 0 && (empty || s.wasEmpty)
	s.counting, s.sequence, s.wasEmpty = true, message.Sequence, empty
	return s.resumed.Swap(false) || !inOrder
}
