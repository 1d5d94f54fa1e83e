package thingset

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/point"
)

const (
	maxObjects   = 20_000
	maxTreeDepth = 8
	maxRecords   = 1000
	// maxHeld bounds the readings that wait for the end of discovery.
	maxHeld = 50_000
)

// tree is what is known of the device's objects. It turns payloads into points
// and samples, for the reader and the session alike.
type tree struct {
	host point.Host
	// mayHoldSecrets is true until discovery has shown that there are none.
	mayHoldSecrets atomic.Bool

	mu         sync.Mutex
	version    codec.Version
	root       *object
	names      point.Names
	byPath     map[string]*object
	byBareName map[string][]*object
	byID       map[codec.ID]idTarget
	nodes      map[string]*object
	fractional map[string]bool
	info       map[string]string
	listings   uint64
	changed    bool
	samples    []point.Sample
	// actions are the adapter's own.
	actions []point.Point
	// structureChanges counts the objects that have come or gone, records aside.
	structureChanges uint64
	// replaced says why the tree must be discovered again, if it must.
	replaced error
	// reports counts the unsolicited messages.
	reports atomic.Uint64

	// Until discovery ends no point is declared, so readings are held, in order.
	discovered bool
	held       []heldReading
}

// heldReading is a value of a known object, or a report whose objects are not known yet.
type heldReading struct {
	at     time.Time
	object *object
	source string
	// endpoint is the source of a report in binary mode.
	endpoint *codec.Value
	value    codec.Value
}

func newTree(host point.Host, fractional map[string]bool) *tree {
	t := &tree{
		host: host, root: &object{role: roleGroup}, fractional: fractional,
		byPath: map[string]*object{}, byBareName: map[string][]*object{}, byID: map[codec.ID]idTarget{}, nodes: map[string]*object{},
	}
	t.mayHoldSecrets.Store(true)
	return t
}

// edit runs change under the lock, then gives the host any changed points and new samples.
func (t *tree) edit(change func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
	if !t.discovered {
		return
	}
	if t.changed {
		t.declare()
	}
	if len(t.samples) > 0 {
		t.host.Update(t.samples...)
		t.samples = t.samples[:0]
	}
}

func (t *tree) begin(v codec.Version) {
	t.edit(func() { t.version, t.info = v, map[string]string{"protocol_version": v.String()} })
}

// finishDiscovery declares the points and reports the readings that were held.
func (t *tree) finishDiscovery() {
	t.edit(func() {
		t.discovered, t.changed = true, true
		for _, held := range t.held {
			from := len(t.samples)
			switch {
			case held.object != nil:
				t.sample(held.object, held.value)
			case held.endpoint != nil:
				t.applyBinaryReport(*held.endpoint, held.value)
			default:
				t.applyReport(held.source, held.value)
			}
			for i := from; i < len(t.samples); i++ {
				t.samples[i].Time = held.at
			}
		}
		t.held = nil
	})
}

func (t *tree) hold(reading heldReading) {
	reading.value.Children = slices.Clone(reading.value.Children) // the decoder reuses those of a report
	if reading.at = time.Now(); len(t.held) < maxHeld {
		t.held = append(t.held, reading)
	} else {
		t.dropReading()
	}
}

// dropReading has the bridge count a reading that belongs to no point.
func (t *tree) dropReading() { t.host.Update(point.Sample{}) }

func (t *tree) declare() {
	var points []point.Point
	secrets := false
	t.root.walk(func(o *object) {
		if o.point.Path != "" {
			o.point.InfoKey = o.infoKey
			points, secrets = append(points, o.point), secrets || o.point.Secret || o.takesSecret(t.version)
		}
	})
	t.mayHoldSecrets.Store(secrets)
	t.host.SetInfo(t.info)
	t.host.SetPoints(append(points, t.actions...))
	t.changed = false
}

func (t *tree) lookUp(path string) (found *object, described point.Point) {
	t.edit(func() {
		if found = t.byPath[path]; found != nil {
			described = found.point
		}
	})
	return found, described
}

// selectObjects returns the objects below and including from that are wanted, parents first.
func (t *tree) selectObjects(from *object, wanted func(*object) bool) (found []*object) {
	t.edit(func() {
		from.walk(func(o *object) {
			if wanted(o) {
				found = append(found, o)
			}
		})
	})
	return found
}

// selectChildren returns the group's own children that are wanted.
func (t *tree) selectChildren(group *object, wanted func(*object) bool) (found []*object) {
	t.edit(func() {
		for _, o := range group.children {
			if o.remote == nil && wanted(o) {
				found = append(found, o)
			}
		}
	})
	return found
}

// child finds or makes an object. Past the limits it is ignored, and so never declared.
func (t *tree) child(parent *object, name string) *object {
	if known := parent.byName[name]; known != nil {
		return known
	}
	if name == "" || len(t.byPath) >= maxObjects || parent.depth() >= maxTreeDepth {
		t.dropReading()
		return &object{parent: parent, role: roleIgnored}
	}
	o := &object{name: strings.Clone(name), parent: parent, path: t.names.Claim(parent.path, name)}
	o.devicePath = parent.pathOf(o.name)
	if parent.byName == nil {
		parent.byName = map[string]*object{}
	}
	parent.children, parent.byName[o.name] = append(parent.children, o), o
	t.byPath[o.path], t.byBareName[o.name] = o, append(t.byBareName[o.name], o)
	if sameName := t.byBareName[o.name]; len(sameName) > 1 {
		sameName[0].hasDuplicateName, o.hasDuplicateName = true, true
	}
	t.countStructureChange(o)
	return o
}

func (t *tree) countStructureChange(cause *object) {
	if !cause.isRecord() && !cause.inRecord() && cause.nodeID() == "" {
		t.structureChanges++
	}
}

func (t *tree) remove(gone *object) {
	t.countStructureChange(gone)
	gone.walk(func(o *object) {
		t.names.Release(o.path)
		delete(t.byPath, o.path)
		t.byBareName[o.name] = slices.DeleteFunc(t.byBareName[o.name], func(other *object) bool { return other == o })
		o.role = roleIgnored
	})
	if gone.remote != nil {
		delete(t.nodes, gone.name)
	} else {
		delete(gone.parent.byName, gone.name)
	}
	gone.parent.children = slices.DeleteFunc(gone.parent.children, func(other *object) bool { return other == gone })
	t.changed = true
}
