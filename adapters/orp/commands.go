package orp

import (
	"cmp"
	"context"
	"strings"
	"time"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/point"
)

const (
	// An asset that has acknowledged none of this many calls is waited for only briefly.
	callsUntilBrief = 2
	briefWait       = 200 * time.Millisecond
	// callOverhead is about what a call holds beside its data.
	callOverhead = 100
)

// onPoint runs work under the lock, on the resource behind a point.
func (s *session) onPoint(path string, work func(*resource) error) error {
	var failure error
	err := s.step(func() {
		if r := s.byPoint[path]; r != nil {
			failure = work(r)
		} else {
			failure = point.Errorf(point.CodeUnknownPoint, "the asset has deleted %s", path)
		}
	})
	return cmp.Or(err, failure)
}

// Get has an enabled sensor sampled. Nothing else on an asset can be read, so
// other points give what the hub holds.
func (s *session) Get(ctx context.Context, path string) error {
	if path == pointFiles || path == pointTransfer {
		return nil // the bridge has every change already
	}
	var polled *sensor
	var timeout time.Duration
	err := s.onPoint(path, func(r *resource) error {
		switch sensor := r.sensor; {
		case sensor != nil && r == sensor.value && sensor.enabled():
			polled, timeout = sensor, s.ackTimeout(callOverhead)
		case sensor != nil && r != sensor.value:
			s.reportSettings(sensor)
		case r.value.Exists() || r.unreadable:
			s.report(r)
		default:
			return point.Errorf(point.CodeRejected, "%s has had no value since the bridge started, and the asset cannot be asked for one", path).
				WithDeviceCode(codec.StatusUnavailable.Code())
		}
		return nil
	})
	if err != nil || polled == nil {
		return err
	}
	var number uint64
	answer, err := s.replies.AskWith(ctx, timeout, func() error {
		return s.step(func() {
			s.callSensor(polled)
			number = s.sensorCalls.sent
		})
	}, func(r reply) bool {
		return r.sampled == polled || r.calls == &s.sensorCalls && r.number == number && !r.status.OK()
	})
	if err == nil && answer.sampled == nil {
		return rejection(answer.status)
	}
	return err
}

func rejection(s codec.Status) error {
	return point.Errorf(point.CodeRejected, "the asset refused: %s", s).WithDeviceCode(s.Code())
}

func (s *session) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	return s.command(ctx, path, value)
}

func (s *session) Call(ctx context.Context, path string, args point.Args) (point.Outcome, error) {
	if strings.HasPrefix(path, point.DeviceActions+"/") {
		return s.fileActions().Call(ctx, path, args)
	}
	return s.command(ctx, path, point.Null())
}

// write is a set or call on its way to the asset.
type write struct {
	target *resource
	// calls is the log of the call that it caused, or nil if it caused none.
	calls        *callLog
	number, acks uint64
	// before is the target as it was, or nil while nothing has been written.
	before *resource
}

// command writes an output, and waits for the asset to acknowledge the call.
func (s *session) command(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	var w write
	var wait time.Duration
	err := s.onPoint(path, func(r *resource) error {
		w.target, w.calls = r, s.callsFor(r)
		if w.calls == nil {
			return s.beginWrite(&w, value)
		}
		wait = s.ackWait(w.calls, callOverhead+len(value.String()))
		return nil
	})
	acknowledged := false
	if err == nil && w.calls != nil {
		acknowledged, err = s.beginAndAwait(ctx, &w, value, wait)
	}
	if w.before == nil {
		return point.Outcome{}, err
	}
	var outcome point.Outcome
	var held point.Value
	s.locked(func() { outcome, held = s.finishWrite(&w, acknowledged, err != nil), pointValue(w.target.value) })
	if err != nil {
		// The asset cannot be asked what it holds, but may have pushed it before it refused.
		var changed point.Outcome
		changed, err = wire.AfterRefusal(err, pointValue(w.before.value), func() (point.Value, error) { return held, nil })
		outcome.Value, outcome.ReadBack = changed.Value, changed.ReadBack
	}
	return outcome, err
}

func (s *session) callsFor(r *resource) *callLog {
	switch {
	case r.sensor != nil && r == r.sensor.trigger:
		return &s.sensorCalls
	case r.handler != "":
		return &s.handlerCalls
	default:
		return nil
	}
}

// ackWait is how long to wait for an acknowledgement. It is short for an asset that
// has never sent one, so that each set does not take a whole timeout.
func (s *session) ackWait(calls *callLog, bytes int) time.Duration {
	if !s.options.RequireAck && calls.acks == 0 && calls.sent >= callsUntilBrief {
		return s.ackTimeout(bytes) - s.timeout + min(s.timeout, briefWait)
	}
	return s.ackTimeout(bytes)
}

func (s *session) beginAndAwait(ctx context.Context, w *write, value point.Value, wait time.Duration) (acknowledged bool, err error) {
	send := func() error {
		return s.onPoint(w.target.point, func(r *resource) error {
			if r != w.target || s.callsFor(r) != w.calls {
				return changedMeanwhile(r)
			}
			return s.beginWrite(w, value)
		})
	}
	match := func(r reply) bool { return r.calls == w.calls && r.number == w.number }
	var answer reply
	if s.options.RequireAck {
		answer, err = s.replies.AskWith(ctx, wait, send, match)
		acknowledged = err == nil
	} else {
		start := time.Now()
		if answer, acknowledged, err = s.replies.Try(ctx, wait, send, match); acknowledged {
			s.host.CountRequest(time.Since(start))
		}
	}
	if acknowledged && !answer.status.OK() {
		return true, rejection(answer.status)
	}
	return acknowledged, err
}

func changedMeanwhile(r *resource) error {
	return point.Errorf(point.CodeBusy, "the asset was changing %s just then, so nothing was sent", r.point)
}

func (s *session) checkWrite(r *resource, value codec.Value) error {
	switch {
	case !r.output:
		return point.Errorf(point.CodeReadOnly, "%s is an input, which only the asset writes", r.point)
	case len(value.Text) > codec.MaxDataBytes:
		return point.Errorf(point.CodeInvalidValue, "the value has %d bytes, and the protocol's limit is %d", len(value.Text), codec.MaxDataBytes)
	case s.isAT() && strings.ContainsFunc(value.Text, codec.BreaksATLine):
		return point.Errorf(point.CodeInvalidValue, "AT mode cannot carry line breaks or other control characters")
	case r.sensor != nil && r == r.sensor.trigger && !r.sensor.enabled():
		return point.Errorf(point.CodeRejected, "the sensor is disabled; set %s first", r.sensor.enable.point)
	case r.sensor == nil && r.handler == "" && s.options.RequireAck:
		return point.Errorf(point.CodeUnsupported, "the asset has no handler on %s, so it cannot acknowledge as options.require_ack demands", r.point)
	}
	if refused := s.checkMemory(r, value); refused != nil {
		return point.Errorf(point.CodeRejected, "%s", refused.Reason).WithDeviceCode(refused.Status.Code())
	}
	return nil
}

// beginWrite stores the value before it calls the handler, because the handler may get it.
func (s *session) beginWrite(w *write, requested point.Value) error {
	r := w.target
	value := codec.Value{Type: codec.TypeTrigger}
	if r.kind != codec.TypeTrigger {
		value = fromPoint(r.kind, requested)
	}
	if requested.Type() != pointType(r.kind) {
		return changedMeanwhile(r)
	} else if err := s.checkWrite(r, value); err != nil {
		return err
	}
	w.before = new(*r)
	s.beforeWrite(r, value)
	s.hold(r, value, time.Now())
	r.commanded = true
	if r.handler != "" {
		s.callHandler(r)
	}
	if w.calls == &s.sensorCalls {
		s.callSensor(r.sensor)
	}
	if w.calls != nil {
		w.number, w.acks = w.calls.sent, w.calls.acks
	}
	return nil
}

// finishWrite publishes a write, or undoes one that failed so that a later get by the
// asset cannot return it. A value that the asset pushed meanwhile is kept.
func (s *session) finishWrite(w *write, acknowledged, failed bool) point.Outcome {
	r := w.target
	if w.calls != nil && !acknowledged && w.calls.acks != w.acks {
		// Close this call: its acknowledgement may have been counted for an earlier, lost
		// one. Left open, it would take the next call's, and shift all later ones.
		w.calls.closeUpTo(w.number)
	}
	switch overwritten := r.writes != w.before.writes+1; {
	case overwritten || !s.exists(r):
	case failed:
		s.hold(r, w.before.value, w.before.at)
		r.restored, r.commanded, r.delivered = w.before.restored, w.before.commanded, w.before.delivered
	default:
		s.commit(r)
	}
	var outcome point.Outcome
	if w.calls != nil || r.sensor == nil { // the gateway keeps a sensor's settings, so the asset has nothing to acknowledge
		outcome.Acknowledged = &acknowledged
	}
	if !failed && r.kind != codec.TypeTrigger {
		outcome.Value, outcome.ReadBack = pointValue(r.value), true
	}
	return outcome
}
