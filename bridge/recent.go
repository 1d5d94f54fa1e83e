package bridge

import (
	"crypto/sha256"
	"sync"
	"time"

	"edgebridge/point"
)

const (
	rememberFor = time.Minute
	// Forgetting an id early could run its command twice, so past these limits
	// commands with an id are refused instead.
	maxRemembered      = 50_000
	maxRememberedBytes = 16 << 20
)

// commandKey is a digest, so that long topics cost no memory.
type commandKey [sha256.Size]byte

type remembered struct {
	key      commandKey
	finished time.Time
	result   *point.Result
	waiting  []func(point.Result)
}

// recentCommands answers a repeated id with the first result.
type recentCommands struct {
	mu       sync.Mutex
	byKey    map[commandKey]*remembered
	finished []*remembered // oldest first
	bytes    int
}

// admit reports whether the command should run. If so, the function returned
// stands in for done. If not, done has been or will be called.
func (r *recentCommands) admit(c point.Command, now time.Time, done func(point.Result)) (func(point.Result), bool) {
	if c.ID.IsNull() {
		return done, true
	}
	key := sha256.Sum256([]byte(c.Device + "\x00" + string(c.Verb) + "\x00" + c.Path + "\x00" + c.ID.String()))
	first, answer := r.lookUp(key, now, done)
	if answer != nil {
		result := *answer
		result.ID = c.ID
		done(result)
	}
	if first == nil {
		return nil, false
	}
	return func(result point.Result) {
		for _, waiter := range r.finish(first, result) {
			waiter(result)
		}
	}, true
}

// lookUp returns a new record, or a ready answer, or neither if done now waits
// for a command that is still running.
func (r *recentCommands) lookUp(key commandKey, now time.Time, done func(point.Result)) (*remembered, *point.Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(r.finished) > 0 && now.Sub(r.finished[0].finished) >= rememberFor {
		r.bytes -= resultBytes(r.finished[0].result)
		delete(r.byKey, r.finished[0].key)
		r.finished[0], r.finished = nil, r.finished[1:]
	}
	switch known := r.byKey[key]; {
	case known != nil && known.result != nil:
		return nil, known.result
	case known != nil && len(known.waiting) < maxQueuedCommands:
		known.waiting = append(known.waiting, done)
		return nil, nil
	case known != nil:
		return nil, &point.Result{Err: point.Errorf(point.CodeBusy, "the command with this id is still running")}
	case len(r.byKey) >= maxRemembered || r.bytes >= maxRememberedBytes:
		return nil, &point.Result{Err: point.Errorf(point.CodeBusy, "too many commands with an id in the last minute")}
	}
	if r.byKey == nil {
		r.byKey = map[commandKey]*remembered{}
	}
	r.byKey[key] = &remembered{key: key, waiting: []func(point.Result){done}}
	return r.byKey[key], nil
}

func (r *recentCommands) finish(first *remembered, result point.Result) (waiting []func(point.Result)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first.result, first.finished = &result, time.Now()
	r.finished = append(r.finished, first)
	r.bytes += resultBytes(&result)
	waiting, first.waiting = first.waiting, nil
	return waiting
}

func resultBytes(result *point.Result) int { return len(result.Value.Bytes()) }
