package thingset

import (
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"
)

// The simulators use none of the adapter's codec, so that a mistake in one
// cannot hide the same mistake in the other.

type simKind int

const (
	simFloat simKind = iota
	simInt
	simBool
	simText
	simFloats
	simGroup
	simRecords
	simSubset
	simFunction
)

// simPassword opens the protected objects of both simulators.
const simPassword = "expert123"

// simObject is an object of a simulated device.
type simObject struct {
	name     string
	id       uint16
	parent   *simObject
	kind     simKind
	decimals int
	// bits is the width at which an unsigned integer wraps round.
	bits      uint
	writable  bool
	protected bool
	// plausible, if set, makes the device acknowledge other values and keep the old one.
	plausible func(float64) bool

	number   float64
	text     string
	numbers  []float64
	names    []string // a subset's members, or a function's parameters
	children []*simObject
	// live, if set, gives the number each time it is sent.
	live func() float64
	run  func(args []json.RawMessage) string
}

func (o *simObject) child(name string) *simObject {
	for _, child := range o.children {
		if child.name == name {
			return child
		}
	}
	return nil
}

func (o *simObject) find(path string) *simObject {
	for name := range strings.SplitSeq(strings.TrimSuffix(path, "/"), "/") {
		if o != nil && name != "" {
			o = o.child(name)
		}
	}
	return o
}

func (o *simObject) findAll(paths ...string) []*simObject {
	found := make([]*simObject, len(paths))
	for i, path := range paths {
		found[i] = o.find(path)
	}
	return found
}

func (o *simObject) path() string {
	if o.parent == nil {
		return ""
	}
	return strings.TrimPrefix(o.parent.path()+"/"+o.name, "/")
}

func (o *simObject) read() float64 {
	if o.live != nil {
		return o.live()
	}
	return o.number
}

func (o *simObject) childNames() []string {
	names := make([]string, len(o.children))
	for i, child := range o.children {
		names[i] = child.name
	}
	return names
}

func quotedList(names []string) string {
	if len(names) == 0 {
		return "[]"
	}
	return `["` + strings.Join(names, `","`) + `"]`
}

// print writes the value as firmware does. notANumber differs by version.
func (o *simObject) print(notANumber string) string {
	switch o.kind {
	case simBool:
		return strconv.FormatBool(o.read() != 0)
	case simText:
		return `"` + o.text + `"`
	case simGroup:
		return "null"
	case simRecords:
		return strconv.Itoa(len(o.children))
	case simSubset, simFunction:
		return quotedList(o.names)
	case simFloats:
		parts := make([]string, len(o.numbers))
		for i, number := range o.numbers {
			parts[i] = fmt.Sprintf("%.*f", o.decimals, number+o.read())
		}
		return "[" + strings.Join(parts, ",") + "]"
	default:
		if number := o.read(); !math.IsNaN(number) {
			return fmt.Sprintf("%.*f", o.decimals, number)
		}
		return notANumber
	}
}

func printPairs(objects []*simObject, notANumber string) string {
	pairs := make([]string, len(objects))
	for i, o := range objects {
		pairs[i] = `"` + o.name + `":` + o.print(notANumber)
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

// store takes a written value as carelessly as firmware does.
func (o *simObject) store(raw json.RawMessage) (ok bool) {
	switch o.kind {
	case simBool:
		if ok = strings.ContainsAny(string(raw[:1]), "tf01"); ok {
			o.number = float64(strings.Count("t1", string(raw[:1])))
		}
		return ok
	case simText:
		if ok = raw[0] == '"'; ok {
			o.text = string(raw[1 : len(raw)-1])
		}
		return ok
	case simFloats:
		return json.Unmarshal(raw, &o.numbers) == nil
	default:
		mantissa, _, _ := strings.Cut(string(raw), "e")
		number, err := strconv.ParseFloat(mantissa, 32)
		if o.kind == simInt {
			number = float64(uint64(int64(number)) & (1<<o.bits - 1))
		}
		if err == nil && (o.plausible == nil || o.plausible(number)) {
			o.number = number
		}
		return err == nil
	}
}

// simTally is what a gateway shares with its nodes.
type simTally struct {
	mu             sync.Mutex
	calls, changes int
}

// simDevice is the state that all connections to one simulated device share.
type simDevice struct {
	*simTally
	root     *simObject
	byID     map[uint16]*simObject
	started  time.Time
	loggedIn bool
	// restarting is set by a function that restarts the device before it can answer.
	restarting bool
	counter    float64
}

func newSimDevice() *simDevice { return &simDevice{simTally: &simTally{}, started: time.Now()} }

func (d *simDevice) count(counter *int) func() int {
	return func() int {
		d.mu.Lock()
		defer d.mu.Unlock()
		return *counter
	}
}

func (d *simDevice) nextCount() float64 {
	d.counter++
	return d.counter
}

func (d *simDevice) uptime() float64 { return time.Since(d.started).Seconds() }

// wave swings between -1 and 1, with some ripple.
func (d *simDevice) wave(periodSeconds float64) float64 {
	return 0.9*math.Sin(2*math.Pi*d.uptime()/periodSeconds) + 0.1*math.Sin(7*d.uptime())
}

func (d *simDevice) number(path string) float64 { return d.root.find(path).read() }

func (d *simDevice) restart([]json.RawMessage) string {
	d.loggedIn, d.restarting = false, true
	return ""
}

func (d *simDevice) countCall([]json.RawMessage) string {
	d.calls++
	return ""
}
