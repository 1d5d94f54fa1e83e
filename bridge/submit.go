package bridge

import (
	"maps"
	"slices"
	"time"

	"edgebridge/internal/base/suggest"
	"edgebridge/internal/base/typed"
	"edgebridge/point"
)

const (
	maxQueuedCommands = 64
	// maxQueueWait is how old a command may be when it is sent to the device.
	maxQueueWait = 10 * time.Second
)

// job is a command on its way to a device.
type job struct {
	point.Command
	received time.Time
	// target is nil for a get of everything.
	target    *adjusted
	requested point.Value // in the user's units
	value     point.Value // in the device's
	args      point.Args
	// sent means that the command was handed to the adapter.
	sent, timedOut bool
	finish         func(point.Result)
}

func (j *job) fail(err *point.Error) { j.finish(point.Result{Err: err}) }

// Submit checks a command and queues it for its device, without blocking. done
// is called exactly once, perhaps before Submit returns, and must not block.
func (b *Bridge) Submit(command point.Command, done func(point.Result)) {
	received := time.Now()
	answer, isNew := b.recent.admit(command, received, done)
	if !isNew {
		return
	}
	set := b.devices.Load()
	d := set.byName[command.Device]
	if d == nil {
		b.strays.Add(1)
		hint := suggest.Hint(command.Device, slices.Sorted(maps.Keys(set.byName)))
		answer(point.Result{ID: command.ID, Err: point.Errorf(point.CodeUnknownPoint, "there is no device %s%s", typed.Shorten(command.Device), hint)}, false)
		return
	}
	j := &job{Command: command, received: received}
	j.finish = func(result point.Result) {
		if result.ID = command.ID; result.Err != nil {
			result.Err = &point.Error{Code: result.Err.Code, Message: d.mask(result.Err.Message), DeviceCode: result.Err.DeviceCode}
		}
		d.counters.countCommand(result, time.Since(received))
		d.logCommand(command, result)
		for _, view := range b.views {
			if listener, listens := view.(CommandView); listens {
				listener.Finished(command, result)
			}
		}
		answer(result, j.sent && j.Verb != point.VerbGet)
	}
	if limit := received.Add(max(maxQueueWait, 2*d.config.Load().Timeout)); j.Deadline.IsZero() || j.Deadline.After(limit) {
		j.Deadline = limit
	}
	if err := d.accept(j); err != nil {
		j.fail(err)
	}
}

// logCommand keeps a record of what was asked of hardware, without the values,
// which may be secret.
func (d *device) logCommand(command point.Command, result point.Result) {
	// Repeated lines are limited by source, so this way a busy point hides no other.
	log := d.log
	if result.Err == nil || result.Err.Code != point.CodeUnknownPoint {
		log = log.With("verb", command.Verb, "path", command.Path)
	}
	switch {
	case result.Err != nil:
		log.Warn("command failed", "error", result.Err.Code, "message", result.Err.Message)
	case command.Verb != point.VerbGet:
		log.Info("command done")
	}
}

func (d *device) accept(j *job) *point.Error {
	if j.Refusal != nil {
		return j.Refusal
	}
	if err := d.lookUp(j); err != nil {
		return err
	}
	// Parsing happens outside the lock, so a large payload delays no reading.
	if err := j.check(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.online {
		return d.offlineError()
	}
	select {
	case d.commands <- j:
		return nil
	default:
		return point.Errorf(point.CodeBusy, "%d commands are already waiting for the device", maxQueuedCommands)
	}
}

func (d *device) offlineError() *point.Error {
	return point.Errorf(point.CodeOffline, "the device is offline: %s", d.reason)
}

func (d *device) lookUp(j *job) *point.Error {
	d.mu.Lock()
	e := d.listed(j.Path)
	var known []string
	switch {
	case e != nil || j.readsAll():
		if e != nil && !j.readsAll() {
			j.target = e.adjusted
		}
		d.mu.Unlock()
		return nil
	case !d.online:
		defer d.mu.Unlock()
		return d.offlineError()
	}
	const mostToSearch = 1000 // a suggestion is not worth holding up other commands
	for _, e := range d.order[:min(len(d.order), mostToSearch)] {
		if !e.excluded {
			known = append(known, e.shown.Path)
		}
	}
	d.mu.Unlock()
	return point.Errorf(point.CodeUnknownPoint, "the device has no point %s%s", typed.Shorten(j.Path), suggest.Hint(j.Path, known))
}

func (j *job) readsAll() bool { return j.Verb == point.VerbGet && j.Path == "" }

// check refuses all that can be refused without asking the device.
func (j *job) check() *point.Error {
	if j.readsAll() {
		return nil
	}
	target := j.target.shown
	switch {
	case j.Verb == point.VerbCall && target.Kind == point.KindAction:
		if err := permit(j.target.access, target); err != nil {
			return err
		}
		var err error
		j.args, err = typed.Args(j.Input, target.Args)
		return invalid(err, target)
	case j.Verb == point.VerbCall:
		return point.Errorf(point.CodeUnsupported, "%s is not an action, so it cannot be called", j.Path)
	case target.Kind == point.KindAction:
		return point.Errorf(point.CodeUnsupported, "%s is an action; publish to call/%s", j.Path, j.Path)
	case j.Verb == point.VerbSet:
		return j.checkSet()
	case j.Verb != point.VerbGet || target.Kind == point.KindEvent:
		return point.Errorf(point.CodeUnsupported, "%s has no value to %s", j.Path, j.Verb)
	case target.Secret:
		return point.Errorf(point.CodeForbidden, "%s is a secret, so it is never read out", j.Path)
	default:
		return nil
	}
}

func (j *job) checkSet() *point.Error {
	target := j.target.shown
	if !j.target.settable {
		return point.Errorf(point.CodeReadOnly, "%s cannot be set", j.Path)
	}
	if err := permit(j.target.access, target); err != nil {
		return err
	}
	input, err := j.Input, error(nil)
	if target.UnixTime && !j.target.scaled() {
		if input, err = typed.UnixSeconds(input); err != nil {
			return invalid(err, target)
		}
	}
	if j.requested, err = typed.Value(input, target.Type, target.Limits); err != nil {
		return invalid(err, target)
	}
	j.value, err = j.target.toDevice(j.requested, input)
	return invalid(err, target)
}

func invalid(err error, target *point.Point) *point.Error {
	switch {
	case err == nil:
		return nil
	case target.Secret:
		return point.Errorf(point.CodeInvalidValue, "the value does not suit %s; it is not repeated here because it is a secret", target.Path)
	default:
		return point.Errorf(point.CodeInvalidValue, "%v", err)
	}
}
