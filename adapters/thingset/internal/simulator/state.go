package simulator

import (
	"encoding/json"
	"math"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// counters holds the lock and the counts, which a gateway shares with its nodes.
type counters struct {
	mu             sync.Mutex
	calls, changes int
}

// state is what all connections to one simulated device share.
type state struct {
	*counters
	faults
	root     *object
	byID     map[uint16]*object
	firstID  uint16
	started  time.Time
	loggedIn bool
	// restarting is set by a function that restarts the device before it can answer.
	restarting bool
	counter    float64
	habits     sim.Habits
}

func newState() *state { return &state{counters: &counters{}, started: time.Now()} }

func (d *state) count(counter *int) func() int {
	return func() int {
		d.mu.Lock()
		defer d.mu.Unlock()
		return *counter
	}
}

func (d *state) nextCount() float64 {
	d.counter++
	return d.counter
}

func (d *state) uptime() float64 { return time.Since(d.started).Seconds() }

// wave swings between -1 and 1, with some ripple.
func (d *state) wave(periodSeconds float64) float64 {
	return 0.9*math.Sin(2*math.Pi*d.uptime()/periodSeconds) + 0.1*math.Sin(7*d.uptime())
}

func (d *state) number(path string) float64 { return d.root.find(path).read() }

func (d *state) restart([]json.RawMessage) string {
	d.loggedIn, d.restarting = false, true
	return ""
}

func (d *state) countCall([]json.RawMessage) string {
	d.calls++
	return ""
}
