package orp

import (
	"cmp"
	"sync"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/base/wake"
	"edgebridge/point"
)

const (
	maxResources  = 10_000
	maxUnitsBytes = 23
	// maxHeldBytes bounds all text values together; each alone may have 50,000.
	maxHeldBytes = 4 << 20
)

// definition is what a create states. Only an identical create may be repeated.
type definition struct {
	output bool
	kind   codec.DataType
	units  string
}

// resource is one node of the hub.
type resource struct {
	definition
	path string
	// point is the path on MQTT. The gateway's own resources have none.
	point   string
	sensor  *sensor // nil unless the resource is part of a sensor
	example string
	// handler is the path as the asset spelt it in adding one, or "".
	handler string
	// notified is a digest of what the handler of a gateway's resource last heard.
	notified string

	value  codec.Value
	at     time.Time
	writes uint64
	// committed is an output's last value that was not taken back.
	committed *storedValue
	// restored means that the value is from before the bridge started.
	restored bool
	// commanded means that the value is a user's, and delivered that the asset has had it.
	commanded, delivered bool
	// unreadable means that the asset's last push to an input held no value of its type.
	unreadable bool
}

// hub is the asset's resources and all else that outlasts a session.
type hub struct {
	// mu guards the hub and its session. It is held while sending, so the asset
	// hears of changes in the order in which they were made.
	mu       sync.Mutex
	reporter point.Reporter
	rules    point.Rules
	options  *options

	resources map[string]*resource // the asset's, by path
	byPoint   map[string]*resource
	gateway   map[string]*resource
	sensors   map[string]*sensor
	names     point.Names
	heldBytes int
	assetTraits
	statistics
	outputChanges

	// unsaved is signalled when what is stored changes, and rescheduled when a sensor's timer does.
	unsaved, rescheduled wake.Signal
	sample               [1]point.Sample // reused, so that a push does not allocate
}

func newHub(o *options) *hub {
	h := &hub{
		options: o, resources: map[string]*resource{}, byPoint: map[string]*resource{}, gateway: map[string]*resource{},
		sensors: map[string]*sensor{}, assetTraits: assetTraits{mtu: maxMTU}, unsaved: wake.New(), rescheduled: wake.New(),
	}
	for path, s := range map[string]definition{
		codec.PathStatus: {kind: codec.TypeJSON}, codec.PathConnected: {kind: codec.TypeBoolean}, codec.PathFileList: {kind: codec.TypeJSON},
		codec.PathDownload: {kind: codec.TypeJSON}, codec.PathAutostart: {kind: codec.TypeBoolean, output: true}, codec.PathControl: {kind: codec.TypeJSON, output: true},
	} {
		h.gateway[path] = &resource{definition: s, path: path}
	}
	h.gateway[codec.PathAutostart].value, h.gateway[codec.PathAutostart].at = codec.Boolean(true), time.Now()
	return h
}

// locked runs work under the lock, and releases it even after a panic.
func (h *hub) locked(work func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	work()
}

var refuseMissing = codec.Refuse(codec.StatusNotFound, "there is no such resource; the asset must create it first")

// find returns the resource at a place. A sensor's own path stands for its value.
func (h *hub) find(at codec.Location) (*resource, *codec.Refusal) {
	r := h.resources[string(at.Path)]
	if at.Foreign {
		r = h.gateway[string(at.Path)]
	} else if s := h.sensors[string(at.Path)]; r == nil && s != nil {
		r = s.value
	}
	if r == nil {
		return nil, refuseMissing
	}
	return r, nil
}

func (s definition) check() *codec.Refusal {
	switch refused := s.kind.Check(); {
	case refused != nil:
		return refused
	case len(s.units) > maxUnitsBytes:
		return codec.Refuse(codec.StatusOverflow, "the units are longer than %d bytes", maxUnitsBytes)
	default:
		return nil
	}
}

func (h *hub) checkRoom(needed int) *codec.Refusal {
	if len(h.resources)+needed > maxResources {
		return codec.Refuse(codec.StatusNoMemory, "an asset may have at most %d resources", maxResources)
	}
	return nil
}

var refuseDuplicate = codec.Refuse(codec.StatusDuplicate, "it exists with another direction, type or units; the asset must delete it first")

func (h *hub) create(path string, s definition) *codec.Refusal {
	if existing := h.resources[path]; existing != nil && existing.definition == s {
		return nil
	} else if existing != nil {
		return cmp.Or(s.check(), refuseDuplicate)
	}
	if refused := cmp.Or(s.check(), h.checkRoom(1)); refused != nil {
		return refused
	}
	h.reporter.AddPoints(h.insert(&resource{definition: s, path: path}).describe())
	return nil
}

// insert gives a resource its point path, which is r.point if that is set and free.
func (h *hub) insert(r *resource) *resource {
	r.point = claimPoint(&h.names, cmp.Or(r.point, r.path), r.pointKind())
	h.resources[r.path], h.byPoint[r.point] = r, r
	h.unsaved.Send()
	return r
}

func (h *hub) delete(path string) *codec.Refusal {
	switch r := h.resources[path]; {
	case r == nil:
		return refuseMissing
	case r.sensor != nil:
		return codec.Refuse(codec.StatusNotPermitted, "it is part of a sensor, which is removed as a whole")
	default:
		h.remove(r)
		return nil
	}
}

func (h *hub) remove(gone ...*resource) {
	paths := make([]string, len(gone))
	for i, r := range gone {
		if r.committed != nil {
			h.beforeChange()
		}
		delete(h.resources, r.path)
		delete(h.byPoint, r.point)
		h.names.Release(r.point)
		h.heldBytes -= len(r.value.Text)
		paths[i] = r.point
	}
	h.reporter.RemovePoints(paths...)
	h.unsaved.Send()
}

// exists reports whether one of the asset's resources has not been deleted.
func (h *hub) exists(r *resource) bool { return h.resources[r.path] == r }

func (h *hub) checkMemory(r *resource, value codec.Value) *codec.Refusal {
	if growth := len(value.Text) - len(r.value.Text); growth > 0 && h.heldBytes+growth > maxHeldBytes {
		return codec.Refuse(codec.StatusNoMemory, "the asset's values together would pass the limit of %d MiB", maxHeldBytes>>20)
	}
	return nil
}

// hold gives a resource a value of its own type, without publishing it or calling its handler.
func (h *hub) hold(r *resource, value codec.Value, at time.Time) {
	if r.point != "" {
		h.heldBytes += len(value.Text) - len(r.value.Text)
	}
	r.value, r.at, r.restored, r.unreadable = value, at, false, false
	r.commanded, r.delivered = false, false
	r.writes++
}

// commit lets the held value take effect: on MQTT, and on its sensor's timer.
func (h *hub) commit(r *resource) {
	if r.sensor != nil {
		h.applySetting(r)
	}
	h.noteCommitted(r)
	h.report(r)
}

func (h *hub) report(r *resource) {
	switch kind := r.pointKind(); {
	case r.point == "":
	case kind == point.KindEvent:
		h.reporter.Event(point.Event{Path: r.point, Time: r.at})
	case kind == point.KindState && r.unreadable:
		h.reporter.Update(point.Sample{Path: r.point})
	case kind == point.KindState:
		h.sample[0] = point.Sample{Path: r.point, Value: pointValue(r.value), Time: r.at}
		h.reporter.Update(h.sample[:]...)
	}
}
