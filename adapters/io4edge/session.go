package io4edge

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"edgebridge/adapters/io4edge/internal/codec/fwpkg"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// connectEvery spaces out the blocks, as a device takes few attempts at once.
const connectEvery = 100 * time.Millisecond

type driver struct {
	options *options
	blocks  []*block
	// restartEnds is when a device that announced a restart is worth dialling again.
	restartEnds time.Time
	// loaded is the package that the device should come back with, if any.
	loaded *fwpkg.Manifest
}

type session struct {
	host   point.Host
	core   *core
	blocks []*block

	declaring sync.Mutex
}

func (d *driver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	if err := wake.Pause(ctx, time.Until(d.restartEnds)); err != nil {
		return nil, err
	}
	core, err := openCore(ctx, host, d)
	if err != nil {
		return nil, err
	}
	if err := d.findBlocks(ctx, host); err != nil {
		return nil, err
	}
	s := &session{host: host, core: core, blocks: d.blocks}
	s.startBlocks(ctx)
	s.declare(ctx)
	if len(d.options.Blocks) == 0 {
		host.Go(func(ctx context.Context) error { return d.lookForMissedBlocks(ctx, host) })
	}
	return s, context.Cause(ctx)
}

// startBlocks returns when each block works or has failed once. Their points are
// first declared together, or the bridge would clear the topics of the slower ones.
func (s *session) startBlocks(ctx context.Context) {
	var learning, settling sync.WaitGroup
	learning.Add(len(s.blocks))
	settling.Add(len(s.blocks))
	for i, b := range s.blocks {
		learnt, settled := sync.OnceFunc(learning.Done), sync.OnceFunc(settling.Done)
		declare := func() {
			learnt()
			learning.Wait()
			s.declare(ctx)
		}
		s.host.Go(func(ctx context.Context) error {
			defer settled()
			defer learnt()
			if wake.Pause(ctx, time.Duration(i)*connectEvery) == nil {
				supervisor{block: b, host: s.host, core: s.core, declare: declare, settled: settled}.run(ctx)
			}
			return nil
		})
	}
	settling.Wait()
}

func (s *session) declare(ctx context.Context) {
	if ctx.Err() != nil {
		return // blocks that were cut short would seem to have no points
	}
	s.declaring.Lock()
	defer s.declaring.Unlock()
	var points []point.Point
	for _, control := range s.core.controls {
		points = append(points, control.Point)
	}
	for _, b := range s.blocks {
		points = append(points, b.allPoints()...)
	}
	s.host.SetPoints(points)
}

func (s *session) Poll() []point.Step {
	steps := s.core.poll()
	for _, b := range s.blocks {
		steps = append(steps, func(ctx context.Context) error {
			if live, _ := b.current(); live != nil {
				return b.readFailure(live.poll(ctx))
			}
			return nil // its own points say that it is down
		})
	}
	return steps
}

// readFailure keeps a block's failure to answer a read from counting against the whole device.
func (b *block) readFailure(err error) error {
	if err == nil || refused(err) {
		return err
	}
	return point.Errorf(point.CodeOffline, "the block %s could not be read: %v", b.Name, err)
}

// writeFailure keeps the loss of a block during a write from ending the session.
func (b *block) writeFailure(err error) error {
	if _, isFailure := errors.AsType[*point.Error](err); b == nil || err == nil || isFailure {
		return err
	}
	return point.Errorf(point.CodeTimeout, "the link to the block %s was lost before it answered, so the command may or may not have taken effect: %v", b.Name, err)
}

// find returns the control at path, and its block, which is nil for the core.
func (s *session) find(path string) (found control, b *block, err error) {
	controls := s.core.controls
	if b = s.blockOf(path); b != nil {
		live, err := b.current()
		if err != nil {
			return found, b, err
		}
		controls = live.function.controls
	} else if s.core.loading.Load() {
		return found, nil, point.Errorf(point.CodeBusy, "firmware is being loaded, so the command was not sent")
	}
	at := slices.IndexFunc(controls, func(c control) bool { return c.Path == path })
	if at < 0 {
		return found, b, point.Errorf(point.CodeUnknownPoint, "the device no longer has the point %s", path)
	}
	return controls[at], b, nil
}

func (s *session) blockOf(path string) *block {
	name, _, _ := strings.Cut(path, "/")
	if at := slices.IndexFunc(s.blocks, func(b *block) bool { return b.Name == name }); at >= 0 {
		return s.blocks[at]
	}
	return nil
}

func (s *session) Get(ctx context.Context, path string) error {
	if b := s.blockOf(path); b != nil && (path == b.path("online") || path == b.path("problem")) {
		b.reportHealth(s.host)
		return nil
	}
	switch target, b, err := s.find(path); {
	case err != nil:
		return err
	case target.get == nil:
		return point.Errorf(point.CodeUnsupported, "the device gives %s only as a stream", path)
	case b == nil:
		return target.get(ctx)
	default:
		return b.readFailure(target.get(ctx))
	}
}

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	target, b, err := s.find(path)
	if err == nil && target.set == nil {
		err = point.Errorf(point.CodeReadOnly, "%s cannot be set", path)
	}
	if err != nil {
		return point.Outcome{}, err
	}
	outcome, err := target.set(ctx, value)
	return outcome, b.writeFailure(err)
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	target, b, err := s.find(path)
	if err != nil {
		return point.Outcome{}, err
	}
	outcome, err := target.call(ctx, args)
	return outcome, b.writeFailure(err)
}
