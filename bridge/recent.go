package bridge

import (
	"cmp"
	"crypto/sha256"
	"maps"
	"sync"
	"time"

	"edgebridge/point"
)

const (
	rememberFor = time.Minute
	// Forgetting a set or call early could run it twice, so past these limits a
	// device's commands with an id are refused instead.
	maxRemembered      = 50_000
	maxRememberedBytes = 16 << 20
)

// commandKey is a digest, so that long topics cost no memory.
type commandKey [sha256.Size]byte

type remembered struct {
	key      commandKey
	device   string
	bytes    int
	finished time.Time
	result   *point.Result
	waiting  []func(point.Result)
}

// resultQueue holds finished commands, oldest first.
type resultQueue struct {
	records []*remembered
	bytes   int
}

func (q *resultQueue) full() bool {
	return len(q.records) >= maxRemembered || q.bytes >= maxRememberedBytes
}

// recentCommands answers a repeated id with the first result.
type recentCommands struct {
	mu    sync.Mutex
	byKey map[commandKey]*remembered
	// sent holds, by device, the sets and calls that reached its adapter.
	sent map[string]*resultQueue
	// harmless holds gets and refusals. They changed nothing, so when there are too
	// many the oldest are forgotten, and a flood of them shuts out no real command.
	harmless resultQueue
	sweptAt  time.Time
}

// admit reports whether the command should run. If so, the function returned
// stands in for done, and is told whether the device may have changed. If not,
// done has been or will be called.
func (r *recentCommands) admit(c point.Command, now time.Time, done func(point.Result)) (func(result point.Result, mayHaveChanged bool), bool) {
	if c.ID.IsNull() {
		return func(result point.Result, _ bool) { done(result) }, true
	}
	first, answer := r.lookUp(c, now, done)
	if answer != nil {
		result := *answer
		result.ID = c.ID
		done(result)
	}
	if first == nil {
		return nil, false
	}
	return func(result point.Result, mayHaveChanged bool) {
		for _, waiter := range r.finish(first, result, mayHaveChanged) {
			waiter(result)
		}
	}, true
}

// lookUp returns a new record, or a ready answer, or neither if done now waits
// for a command that is still running.
func (r *recentCommands) lookUp(c point.Command, now time.Time, done func(point.Result)) (*remembered, *point.Result) {
	key := sha256.Sum256([]byte(c.Device + "\x00" + string(c.Verb) + "\x00" + c.Path + "\x00" + c.ID.String()))
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byKey == nil {
		r.byKey, r.sent = map[commandKey]*remembered{}, map[string]*resultQueue{}
	}
	r.forgetOld(c.Device, now)
	switch known, sent := r.byKey[key], r.sent[c.Device]; {
	case known != nil && known.result != nil:
		return nil, known.result
	case known != nil && len(known.waiting) < maxQueuedCommands:
		known.waiting = append(known.waiting, done)
		return nil, nil
	case known != nil:
		return nil, &point.Result{Err: point.Errorf(point.CodeBusy, "the command with this id is still running")}
	case sent != nil && sent.full():
		return nil, &point.Result{Err: point.Errorf(point.CodeBusy, "the device has run too many commands with an id in the last minute")}
	}
	r.byKey[key] = &remembered{key: key, device: c.Device, waiting: []func(point.Result){done}}
	return r.byKey[key], nil
}

// forgetOld expires the results that a command for this device could meet, and now and then all others.
func (r *recentCommands) forgetOld(device string, now time.Time) {
	expire := func(q *resultQueue) {
		for q != nil && len(q.records) > 0 && now.Sub(q.records[0].finished) >= rememberFor {
			r.forgetOldest(q)
		}
	}
	expire(&r.harmless)
	expire(r.sent[device])
	if now.Sub(r.sweptAt) >= rememberFor {
		r.sweptAt = now
		maps.DeleteFunc(r.sent, func(_ string, q *resultQueue) bool {
			expire(q)
			return len(q.records) == 0
		})
	}
}

func (r *recentCommands) forgetOldest(q *resultQueue) {
	q.bytes -= q.records[0].bytes
	delete(r.byKey, q.records[0].key)
	q.records[0], q.records = nil, q.records[1:]
}

func (r *recentCommands) finish(first *remembered, result point.Result, mayHaveChanged bool) (waiting []func(point.Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	q := &r.harmless
	if mayHaveChanged {
		q = cmp.Or(r.sent[first.device], &resultQueue{})
		r.sent[first.device] = q
	}
	for !mayHaveChanged && q.full() {
		r.forgetOldest(q)
	}
	first.result, first.finished, first.bytes = &result, time.Now(), len(first.device)+len(result.Value.Bytes())
	q.records, q.bytes = append(q.records, first), q.bytes+first.bytes
	waiting, first.waiting = first.waiting, nil
	return waiting
}

// forgetValues keeps a repeated id from showing what new rules hide.
func (r *recentCommands) forgetValues(device string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, known := range r.byKey {
		if known.device == device && known.result != nil {
			known.result = new(withoutSecret(*known.result, "the first command with this id"))
		}
	}
}
