package rap

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/point"
)

// session is the nodes behind one link, and their points.
type session struct {
	host    point.Host
	options *options
	cache   *dictionaryCache
	client  *client

	// mu is shared with the link's reader, which takes in values. Only the bridge's
	// goroutine changes the dictionaries, so it needs no lock to read them; it does
	// for an object's latest and fresh.
	mu      sync.Mutex
	nodes   []*node // the attached one first
	byPath  map[string]*object
	samples []point.Sample

	// idRoute is how the attached node was asked for its id, if it had to be.
	idRoute      *route
	identifiedAt time.Time

	nextProbe, nextBroadcast time.Time
	// turn makes the nodes take turns at their setup steps.
	turn int
}

func newSession(host point.Host, d *driver) *session {
	s := &session{host: host, options: d.options, cache: &d.cache}
	s.client = &client{host: host, options: d.options, tasks: &d.tasks, listener: s}
	s.addNode(nodeOptions{})
	for _, configured := range d.options.Nodes {
		s.addNode(configured)
	}
	for _, known := range d.cache.Nodes {
		if id, valid := codec.ParseNodeID(known.ID); valid && known.Found && d.options.FindNodes {
			s.addFoundNode(id)
		}
	}
	return s
}

// addNode adds a node with the dictionary that it last had.
func (s *session) addNode(configured nodeOptions) *node {
	n := &node{name: configured.Name, poll: configured.Poll, level: s.options.Login, password: s.options.Password}
	n.timeout = cmp.Or(configured.Timeout, s.host.Settings().Timeout)
	if configured.Login != "" {
		n.level, n.password = configured.Login, configured.Password
	}
	if id, routed := codec.ParseTypedNodeID(configured.ID); routed {
		n.id, n.destination = id, new(id.String())
	}
	var objects []*object
	for _, known := range s.cache.dictionary(n) {
		objects = append(objects, &object{entry: known, node: n})
	}
	n.setObjects(objects)
	s.nodes = append(s.nodes, n)
	return n
}

// start lists the attached node. The others, which may be slow or silent, follow as poll steps.
func (s *session) start(ctx context.Context) error {
	attached := s.nodes[0]
	if err := s.greet(ctx, attached); err != nil {
		return err
	}
	if err := s.introduce(ctx); err != nil {
		return err
	}
	for attached.phase == walking {
		if err := fatal(s.advance(ctx, attached)); err != nil {
			return err
		}
	}
	s.reportInfo() // the walk may have shown the id
	return nil
}

func (s *session) edit(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *session) warn(message string) {
	s.host.Logger().Warn(message)
	s.host.Event(point.LogEvent("warning", message))
}

// declare gives every object its path, and the bridge all points. It needs the lock.
func (s *session) declare() {
	var names point.Names
	var points []point.Point
	for _, n := range s.nodes[1:] {
		names.Claim("", n.name)
	}
	s.byPath = map[string]*object{}
	for _, n := range s.nodes {
		if n.routed() {
			points = append(points, point.Point{
				Path: names.Claim(n.name, onlineName), Kind: point.KindState, Type: point.TypeBool,
				Label: n.label("online"), Category: point.CategoryDiagnostic,
			})
		}
		for _, o := range n.objects {
			o.path = names.Claim(n.name, o.Name)
			points = append(points, s.register(o)...)
		}
	}
	s.host.SetPoints(append(points, s.deviceActions().Points()...))
}

func (s *session) register(o *object) []point.Point {
	points := o.points()
	for _, p := range points {
		s.byPath[p.Path] = o
	}
	return points
}

// updateTexts changes an object's texts, and passes on what that does to its points and values.
func (s *session) updateTexts(o *object, change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	bits := o.bits
	shownBefore, _ := o.shown(o.latest)
	change()
	s.host.AddPoints(s.register(o)...)
	for _, bit := range bits {
		if !slices.Contains(o.bits, bit) {
			delete(s.byPath, bit.path)
			s.host.RemovePoints(bit.path)
		}
	}
	if shown, _ := o.shown(o.latest); !o.latest.IsNull() && (shown != shownBefore || !slices.Equal(bits, o.bits)) {
		s.record(o, o.latest)
	}
}

// record reports a value. It needs the lock.
func (s *session) record(o *object, value point.Value) {
	o.latest = value
	if s.samples = o.appendSamples(s.samples[:0]); len(s.samples) > 0 {
		s.host.Update(s.samples...)
	}
}

func (s *session) routedNode(id codec.NodeID) *node {
	for _, n := range s.nodes[1:] {
		if n.id == id {
			return n
		}
	}
	return nil
}

func (s *session) isRoutedNode(id codec.NodeID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.routedNode(id) != nil
}

func (s *session) holdsText(asked *route, name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := s.nodes[0]
	if asked.routed() {
		n = s.routedNode(asked.id)
	}
	return n != nil && n.byName[name] != nil && n.byName[name].Type.Form == codec.FormText
}

// receiveValue records a value from the link's reader.
func (s *session) receiveValue(asked *route, name string, last codec.Packet, parts []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	n := s.nodes[0]
	if asked != nil && asked.routed() || asked == nil && last.Routed && !s.client.isAttached(last.From) {
		n = s.routedNode(last.From)
	}
	// Until the walk is over, the type that says how to read the value is in doubt.
	if n == nil || asked == nil && n.phase != ready {
		return
	}
	o := n.byName[name]
	// Unasked text may be one part of a value, and an empty packet the end of one.
	if o == nil || !o.Type.IsVariable() || asked == nil && (o.Type.Form == codec.FormText || last.EndsParts()) {
		return
	}
	value := parseValue(o.Type, parts...)
	if value.IsNull() {
		s.host.CountFault(point.FaultDecode)
	}
	o.fresh = asked == nil
	s.record(o, value)
}
