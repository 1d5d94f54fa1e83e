package thingset

import (
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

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
	version    version
	root       *object
	names      point.Names
	byPath     map[string]*object
	byBareName map[string][]*object
	fractional map[string]bool
	info       map[string]string
	listings   uint64
	changed    bool
	samples    []point.Sample

	// Until discovery ends no point is declared, so readings are held, in order.
	discovered bool
	held       []heldReading
}

// heldReading is a value of a known object, or a report that cannot be placed yet.
type heldReading struct {
	at     time.Time
	object *object
	source string
	value  node
}

func newTree(host point.Host, fractional map[string]bool) *tree {
	t := &tree{
		host: host, root: &object{role: roleGroup}, fractional: fractional,
		byPath: map[string]*object{}, byBareName: map[string][]*object{},
	}
	t.mayHoldSecrets.Store(true)
	return t
}

// edit runs change under the lock, then tells the host what came of it.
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

func (t *tree) begin(v version) {
	t.edit(func() { t.version, t.info = v, map[string]string{"protocol_version": v.String()} })
}

// finishDiscovery declares the points and reports the readings that were held.
func (t *tree) finishDiscovery() {
	t.edit(func() {
		t.discovered, t.changed = true, true
		for _, held := range t.held {
			from := len(t.samples)
			if held.object != nil {
				t.sample(held.object, held.value)
			} else {
				t.placeReport(held.source, held.value)
			}
			for i := from; i < len(t.samples); i++ {
				t.samples[i].Time = held.at
			}
		}
		t.held = nil
	})
}

func (t *tree) hold(reading heldReading) {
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
			points, secrets = append(points, o.point), secrets || o.point.Secret
		}
	})
	t.mayHoldSecrets.Store(secrets)
	t.host.SetInfo(t.info)
	t.host.SetPoints(points)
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
	o.devicePath = strings.TrimPrefix(parent.devicePath+"/"+name, "/")
	if parent.byName == nil {
		parent.byName = map[string]*object{}
	}
	parent.children, parent.byName[o.name] = append(parent.children, o), o
	t.byPath[o.path], t.byBareName[o.name] = o, append(t.byBareName[o.name], o)
	return o
}

func (t *tree) remove(gone *object) {
	gone.walk(func(o *object) {
		t.names.Release(o.path)
		delete(t.byPath, o.path)
		t.byBareName[o.name] = slices.DeleteFunc(t.byBareName[o.name], func(other *object) bool { return other == o })
		o.role = roleIgnored
	})
	delete(gone.parent.byName, gone.name)
	gone.parent.children = slices.DeleteFunc(gone.parent.children, func(other *object) bool { return other == gone })
	t.changed = true
}

// absorb takes in what a listing or a read says of an object. own means that the
// object was read by its own path, so that null is its value and not a placeholder.
func (t *tree) absorb(o *object, value node, own bool) {
	if o.role == roleUnknown {
		if o.role = roleOf(o, value, t.version); o.role == roleUnknown && own && value.kind == kindNull {
			o.role = roleItem
		}
	}
	switch o.role {
	case roleGroup:
		if value.kind == kindObject {
			for _, member := range value.children {
				child := t.child(o, member.key)
				child.seen = t.listings
				t.absorb(child, member, false)
			}
		}
	case roleFunction:
		if o.point.Path == "" && o.requestable() {
			o.describeFunction(value, t.version)
			t.changed = true
		}
	case roleRecords:
		t.absorbRecords(o, value)
	case roleSubset:
		if value.kind == kindArray {
			o.members = value.strings()
			t.sample(o, value)
		}
	case roleItem:
		if value.kind != kindAbsent {
			t.sample(o, value)
		}
	case roleUnknown, roleIgnored:
	}
}

func (t *tree) absorbRecords(records *object, value node) {
	count := len(value.children)
	if value.kind != kindArray {
		var err error
		if count, err = strconv.Atoi(value.text); err != nil || count < 0 {
			return
		}
	}
	t.sample(records, node{kind: kindNumber, text: strconv.Itoa(count)})
	count = min(count, maxRecords)
	for len(records.children) > count {
		t.remove(records.children[len(records.children)-1])
	}
	for i := range count {
		var record node
		if value.kind == kindArray {
			record = value.children[i]
		}
		t.absorb(t.child(records, strconv.Itoa(i)), record, false)
	}
}

// sample notes a reading, and learns from it what the item is.
func (t *tree) sample(o *object, value node) {
	reading := value.value()
	switch p := &o.point; {
	case p.Path == "":
		o.describeItem(value, t.version, t.fractional[o.path])
		t.changed = true
		if key := infoKeys[bareName(o.name, t.version)]; key != "" && o.depth() <= 1 && t.info[key] == "" {
			t.info[key] = reading.String()
		}
	case p.Type == point.TypeInt && reading.Type() == point.TypeFloat:
		t.fractional[o.path] = true
		p.Type, p.Step, t.changed = point.TypeFloat, value.step(), true
	case p.Type == point.TypeFloat && value.kind == kindNumber && (p.Step == 0 || p.Writable && value.step() < p.Step):
		p.Step, t.changed = value.step(), true
	}
	if !t.discovered {
		t.hold(heldReading{object: o, value: value})
		return
	}
	t.samples = append(t.samples, point.Sample{Path: o.path, Value: o.convert(reading)})
}

// convert gives a reading the type of its point where only _Metadata shows it.
func (o *object) convert(reading point.Value) point.Value {
	if o.point.Type == point.TypeBytes {
		if data, err := base64.StdEncoding.DecodeString(reading.String()); err == nil {
			return point.Bytes(data)
		}
	}
	return reading
}
