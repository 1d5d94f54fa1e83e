package io4edge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/point"
)

const missedKeepAlivesUntilDead = 3

// liveBlock is a block that is connected and configured. It runs the block's stream.
type liveBlock struct {
	*connection
	function *function
	// unsupported means that the block has refused a stream for good.
	unsupported bool
}

func newLiveBlock(c *connection, f *function) *liveBlock {
	l := &liveBlock{connection: c, function: f}
	if f.stream != nil {
		c.stream.Store(f.stream)
		streaming := c.state("streaming", "streaming", point.TypeBool, point.CategoryConfig)
		streaming.Writable = true
		f.add(control{Point: streaming, get: l.reportStreaming, set: l.setStreaming})
	}
	return l
}

func (l *liveBlock) begin(ctx context.Context) error {
	if err := l.resumeStream(ctx); err != nil {
		return err
	}
	if err := l.readState(ctx); err != nil && !refused(err) {
		return err
	}
	if l.function.started != nil {
		return l.function.started(ctx)
	}
	return nil
}

func (l *liveBlock) poll(ctx context.Context) error {
	if l.settingsNowAllowed() {
		l.fail(errors.New("it is being connected again to get its settings, now that the configuration allows it"))
		return nil
	}
	if !l.streaming.Load() && !l.unsupported {
		if err := l.resumeStream(ctx); err != nil {
			return err
		}
	}
	l.reportHealth(l.host)
	return l.readState(ctx)
}

func (l *liveBlock) readState(ctx context.Context) error {
	if l.function.stream != nil {
		_ = l.reportStreaming(ctx) // it cannot fail
	}
	if l.function.poll == nil {
		return nil
	}
	err := l.function.poll(ctx)
	// A stream keeps the readings true. LEDs, which have none, are refused one by one.
	if refused(err) && l.function.stream != nil && !l.streaming.Load() {
		for _, control := range l.function.controls {
			if control.Kind == point.KindState && control.Path != l.path("streaming") {
				l.host.Update(point.Sample{Path: control.Path})
			}
		}
	}
	return err
}

// resumeStream starts the stream if it is wanted. A block that refuses is still polled.
func (l *liveBlock) resumeStream(ctx context.Context) (err error) {
	if l.wantsStream.Load() {
		err = l.startStream(ctx)
	}
	switch {
	case err == nil:
		l.noteProblem(l.host, "")
	case refused(err):
		l.unsupported = point.CodeOf(err) == point.CodeUnsupported
		l.noteProblem(l.host, "it does not stream: "+err.Error())
	default:
		return err
	}
	return nil
}

func (l *liveBlock) startStream(ctx context.Context) error {
	s := l.function.stream
	request, err := proto.Marshal(s.request)
	if err != nil {
		return err
	}
	if s.prepare != nil {
		if err := s.prepare(ctx); err != nil {
			return err
		}
	}
	bucket, buffer := l.sizes()
	s.resumed.Store(l.hasStreamed.Load())
	reply, err := l.ask(ctx, &pb.Command{StreamControl: &pb.StreamControl{Start: &pb.StreamStart{
		BucketSamples: uint32(bucket), BufferedSamples: uint32(buffer), KeepaliveInterval: uint32(l.keepAlive().Milliseconds()),
		LowLatencyMode: valueOr(l.LowLatency, l.kind.lowLatency), Options: codec.StreamOptions(l.Type, request),
	}}})
	if err != nil && reply.GetStatus() != pb.Response_STREAM_ALREADY_STARTED {
		return err
	}
	s.heard.Store(true) // the present interval is only part of one
	l.streaming.Store(true)
	l.hasStreamed.Store(true)
	return nil
}

func (l *liveBlock) stopStream(ctx context.Context) error {
	reply, err := l.ask(ctx, &pb.Command{StreamControl: &pb.StreamControl{Stop: &pb.Empty{}}})
	if err != nil && reply.GetStatus() != pb.Response_STREAM_ALREADY_STOPPED {
		return err
	}
	l.streaming.Store(false)
	return nil
}

func (l *liveBlock) reportStreaming(context.Context) error {
	l.host.Update(l.sample("streaming", point.Bool(l.streaming.Load())))
	return nil
}

func (l *liveBlock) setStreaming(ctx context.Context, value point.Value) (outcome point.Outcome, err error) {
	switch {
	case value.Bool() == l.streaming.Load():
	case value.Bool():
		err = l.startStream(ctx)
	default:
		err = l.stopStream(ctx)
	}
	if err != nil {
		return outcome, err
	}
	l.wantsStream.Store(value.Bool())
	l.noteProblem(l.host, "")
	return outcome, l.reportStreaming(ctx)
}

// watch returns why the connection ended. It counts ticks instead of measuring
// time, so that a gateway that was itself held up does not blame the device.
func (l *liveBlock) watch(ctx context.Context) error {
	ticker := time.NewTicker(l.keepAlive())
	defer ticker.Stop()
	if l.function.stream == nil {
		ticker.Stop()
	}
	for missed := 0; missed < missedKeepAlivesUntilDead; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-ticker.C:
		}
		if missed++; l.function.stream.heard.Swap(false) || !l.streaming.Load() {
			missed = 0
		}
	}
	l.host.CountFault(point.FaultTimeout)
	return fmt.Errorf("the stream has missed %d keep-alives of %s", missedKeepAlivesUntilDead, l.keepAlive())
}
