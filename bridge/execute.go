package bridge

import (
	"context"
	"errors"
	"fmt"
	"time"

	"edgebridge/point"
)

// execute runs one command and gives it its result. An error ends the session.
func (s *session) execute(j *job) error {
	if err := s.guard(func() error { return s.identifyBefore(j) }); point.CodeOf(err) != "" {
		j.timedOut = true
		j.fail(point.Errorf(point.CodeTimeout, "the command was not sent, because the serial number could not be read: %v", err))
		return nil
	} else if err != nil {
		s.failUnsent(j, err)
		return err
	}
	if refusal := s.recheck(j); refusal != nil {
		j.fail(refusal)
		return nil
	}
	j.sent = true
	s.noteSecrets(j)
	var result point.Result
	err := s.guard(func() (err error) {
		switch j.Verb {
		case point.VerbSet:
			result, err = s.set(j)
		case point.VerbCall:
			result, err = s.call(j)
		default:
			result, err = s.get(j)
		}
		return err
	})
	if failure, ok := errors.AsType[*point.Error](err); ok {
		result.Err = &point.Error{Code: failure.Code, Message: err.Error(), DeviceCode: failure.DeviceCode}
		j.timedOut, err = failure.Code == point.CodeTimeout, nil
	} else if err != nil {
		result.Err = s.linkLost(j, err)
	}
	if s.isHidden(j) {
		failure := result.Err
		result = withoutSecret(result, j.Path)
		// An adapter that declared the secret keeps it out of its own refusals.
		if j.target.declared.Secret && failure != nil && failure.Code != point.CodeMismatch {
			result.Err = failure
		}
	}
	j.finish(result)
	if s.action == j {
		s.action = nil
		s.endCall()
	}
	return err
}

// linkLost words the failure of a command that was under way. "offline" promises
// that the device was not touched, so a set or call of unknown fate is a timeout.
func (s *session) linkLost(j *job, err error) *point.Error {
	if s.ctx.Err() != nil {
		err = context.Cause(s.ctx)
	}
	if j.Verb == point.VerbGet {
		return point.Errorf(point.CodeOffline, "the device went offline: %v", err)
	}
	return point.Errorf(point.CodeTimeout, "the link was lost before the device answered, so the command may or may not have taken effect: %v", err)
}

// recheck refuses a command whose time, point or permission has gone while it was
// waiting. A call that passes is registered under the same lock, so that a reload
// either stops it or waits for it.
func (s *session) recheck(j *job) *point.Error {
	if time.Now().After(j.Deadline) {
		return point.Errorf(point.CodeBusy, "the command grew too old while the device was busy, so it was not sent")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch e := s.listed(j.Path); {
	case j.readsAll():
		return nil
	case e == nil:
		return point.Errorf(point.CodeUnknownPoint, "the device no longer has the point %s", j.Path)
	case j.Verb == point.VerbSet && (e.scale != j.target.scale || e.offset != j.target.offset):
		return point.Errorf(point.CodeBusy, "the scale or offset of %s changed while the command was waiting, so it was not sent", j.Path)
	case e.adjusted != j.target:
		j.target = e.adjusted
		if refusal := j.check(); refusal != nil {
			return refusal
		}
	}
	if s.leaving && j.Verb != point.VerbGet {
		return point.Errorf(point.CodeBusy, "the device is about to be stopped for a new configuration, so the command was not sent")
	}
	if j.Verb != point.VerbCall {
		return nil
	}
	refusal := s.checkReach(j.target.shown)
	if refusal == nil && s.action == nil {
		s.action, s.calling, s.resumed = j, j.target.shown, time.Now()
	}
	return refusal
}

// noteSecrets remembers what is secret in a command, in case the device repeats it.
func (s *session) noteSecrets(j *job) {
	if j.Verb == point.VerbSet && j.target.shown.Secret {
		s.secrets.noteSent(j.value)
	}
	for name, value := range j.args {
		if j.target.shown.Secret || point.SecretName(name) {
			s.secrets.noteSent(value)
		}
	}
}

// isHidden also looks at the present rules, which a reload may have changed during the command.
func (s *session) isHidden(j *job) bool {
	return !j.readsAll() && (j.target.shown.Secret || s.rulesFor(j.target.declared).hidden())
}

func (s *session) call(j *job) (point.Result, error) {
	outcome, err := s.adapter.Call(s.ctx, j.Path, j.args)
	secrets := s.secrets.configured
	if j.target.declared.Reach == point.ReachUnstated {
		secrets = s.secrets.all() // nobody has checked what it returns
	}
	value := maskValue(outcome.Value, secrets)
	return point.Result{Value: value, HasValue: err == nil && !value.IsNull(), Acknowledged: outcome.Acknowledged}, err
}

func (s *session) set(j *job) (point.Result, error) {
	outcome, err := s.adapter.Set(s.ctx, j.Path, j.value)
	result := point.Result{Acknowledged: outcome.Acknowledged}
	changedAnyway := outcome.ReadBack && point.CodeOf(err) == point.CodeMismatch
	if err != nil && !changedAnyway {
		return result, err
	}
	held := j.value
	if outcome.ReadBack {
		held = outcome.Value
	}
	shown, _ := j.target.fromDevice(held)
	result.Value, result.HasValue = maskValue(shown, s.secrets.configured), true
	s.publishNow(j.Path, (*entry).differs)
	if changedAnyway {
		return result, fmt.Errorf("%w; it now holds %s", err, result.Value.AppendJSON(nil))
	}
	if outcome.Compared || readbackMatches(j.value, held, max(j.target.declared.Step, outcome.Resolution)) {
		return result, nil
	}
	return result, point.Errorf(point.CodeMismatch, "the device took %s but now holds %s", j.requested.AppendJSON(nil), result.Value.AppendJSON(nil))
}

// get reads one point or all, and publishes what was read even if it is unchanged.
func (s *session) get(j *job) (point.Result, error) {
	type mark struct {
		publications uint64
		readAt       time.Time
	}
	before := map[*entry]mark{}
	s.eachEntry(j.Path, func(e *entry) { before[e] = mark{e.publications, e.latest.Time} })
	var err error
	if j.readsAll() {
		err = s.readAll()
	} else {
		err = s.adapter.Get(s.ctx, j.Path)
	}
	s.publishNow(j.Path, func(e *entry) bool {
		wasRead := err == nil || !e.latest.Time.Equal(before[e].readAt)
		return wasRead && (e.publications == before[e].publications || e.differs())
	})
	var result point.Result
	if err == nil && !j.readsAll() {
		s.eachEntry(j.Path, func(e *entry) { result = point.Result{Value: e.latest.Value, HasValue: true} })
	}
	return result, err
}

// readAll goes on past a refused step, and returns the first refusal.
func (s *session) readAll() (first error) {
	for _, step := range s.adapter.Poll() {
		err := step(s.ctx)
		if code := point.CodeOf(err); err != nil && (code == "" || code == point.CodeTimeout) {
			return err
		} else if first == nil {
			first = err
		}
	}
	return first
}

// eachEntry visits the entry at path, or all if path is empty, then tells the
// views any readings that became due.
func (d *device) eachEntry(path string, visit func(*entry)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if path == "" {
		for _, e := range d.order {
			visit(e)
		}
	} else if e := d.entries[path]; e != nil {
		visit(e)
	}
	d.tellStates()
}

// publishNow publishes latest readings past deadband and min_interval.
func (d *device) publishNow(path string, wanted func(*entry) bool) {
	d.eachEntry(path, func(e *entry) {
		if !e.latest.Time.IsZero() && wanted(e) {
			d.publish(e, time.Now())
		}
	})
}
