package io4edge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/internal/base/backoff"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

// settleTime is the wait before a lost block's readings are cleared. If the whole
// device has gone, the core notices meanwhile, and the points keep their last values.
const settleTime = 200 * time.Millisecond

// block is one function block. It outlasts sessions, so that what users have set
// is restored after the device restarts.
type block struct {
	blockOptions
	kind blockType
	// whyNoPort is why mDNS gave no port.
	whyNoPort string

	wantsStream, hasStreamed atomic.Bool

	mu         sync.Mutex
	remembered map[string]float64 // settings made through commands, by path
	points     []point.Point      // as last learnt
	live       *liveBlock         // nil while it is down
	// problem is why it is down, or why it does not stream.
	problem string
}

func newBlock(o blockOptions) *block {
	b := &block{blockOptions: o, kind: o.blockType(), remembered: map[string]float64{}}
	b.Type = b.kind.name
	b.wantsStream.Store(b.kind.bucket != 0 && valueOr(o.Stream, !o.Raw))
	return b
}

func valueOr[T bool | int](given *T, otherwise T) T {
	if given != nil {
		return *given
	}
	return otherwise
}

func (b *block) rememberSetting(path string, value float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.remembered[path] = value
}

// forgetForbidden keeps a setting from being restored against a rule made since.
func (b *block) forgetForbidden(rules point.Rules) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.points {
		if value, known := b.remembered[p.Path]; known && rules.CheckWrite(p, point.Float(value)) != nil {
			delete(b.remembered, p.Path)
		}
	}
}

// wanted returns what a setting should be: the first that is not 0 of what a
// command chose and the fallbacks.
func (b *block) wanted(name string, fallbacks ...float64) float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return cmp.Or(b.remembered[b.path(name)], cmp.Or(fallbacks...))
}

func (b *block) allPoints() []point.Point {
	b.mu.Lock()
	defer b.mu.Unlock()
	return append([]point.Point{
		b.state("online", "online", point.TypeBool, point.CategoryDiagnostic),
		b.state("problem", "problem", point.TypeString, point.CategoryDiagnostic),
	}, b.points...)
}

// current returns the working block, or why there is none.
func (b *block) current() (*liveBlock, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.live == nil:
		return nil, point.Errorf(point.CodeOffline, "the block %s is offline: %s", b.Name, b.problem)
	case b.live.alive.Err() != nil:
		return nil, point.Errorf(point.CodeOffline, "the block %s is offline: %v", b.Name, context.Cause(b.live.alive))
	default:
		return b.live, nil
	}
}

func (b *block) reportHealth(host point.Host) {
	b.mu.Lock()
	defer b.mu.Unlock()
	host.Update(b.sample("online", point.Bool(b.live != nil)), b.sample("problem", point.String(b.problem)))
}

func (b *block) noteProblem(host point.Host, problem string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if problem != b.problem && problem != "" {
		host.Logger().Warn("a block has a problem", "block", b.Name, "problem", problem)
		host.Event(point.LogEvent("warning", "block "+b.Name+": "+problem))
	}
	b.problem = problem
}

func (b *block) setLive(live *liveBlock) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.live = live
}

// supervisor keeps one block connected for as long as a session lasts.
type supervisor struct {
	*block
	host point.Host
	core *core
	// declare has the block's points declared, and returns once they are.
	declare func()
	// settled is called whenever an attempt has come to an end, good or bad.
	settled func()
}

func (s supervisor) run(ctx context.Context) {
	var delay backoff.Backoff
	for first := true; ; first = false {
		began := time.Now()
		err := s.attempt(ctx, first)
		if ctx.Err() == nil {
			s.noteProblem(s.host, err.Error())
		}
		s.setLive(nil)
		s.declare()
		s.settled()
		if wake.Pause(ctx, settleTime) != nil {
			return
		}
		s.reportDown()
		if !delay.Wait(ctx, time.Since(began)) {
			return
		}
	}
}

// reportDown sets the block's readings to null, because the device stays online and so
// nothing else shows that they are old.
func (s supervisor) reportDown() {
	s.reportHealth(s.host)
	for _, p := range s.points {
		if p.Kind == point.KindState || p.Kind == point.KindStream && p.Type.Numeric() {
			s.host.Update(point.Sample{Path: p.Path})
		}
	}
}

// attempt connects, and returns why the connection ended.
func (s supervisor) attempt(ctx context.Context, first bool) (err error) {
	if s.Port == 0 && !first {
		s.core.driver.findPort(ctx, s.host, s.block)
	}
	if s.Port == 0 {
		return errors.New(s.whyNoPort)
	}
	c, err := connect(ctx, s.host, s.block)
	if err != nil {
		return err
	}
	defer func() { c.close(err) }()
	if !first {
		if err := s.core.confirmDevice(ctx); err != nil {
			return fmt.Errorf("the core did not confirm that this is still the same device: %w", err)
		}
	}
	if err := c.identify(c.alive); err != nil {
		return err
	}
	s.forgetForbidden(point.RulesOf(s.host))
	f, err := s.kind.open(c.alive, c)
	if err != nil {
		return err
	}
	live := newLiveBlock(c, f)
	points := make([]point.Point, len(f.controls))
	for i, control := range f.controls {
		points[i] = control.Point
	}
	s.mu.Lock()
	s.points = points
	s.mu.Unlock()
	s.declare()
	if err := live.begin(c.alive); err != nil {
		return fmt.Errorf("it could not be started: %w", err)
	}
	s.setLive(live)
	s.reportHealth(s.host)
	s.settled()
	return live.watch(c.alive)
}
