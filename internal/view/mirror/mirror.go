// Package mirror is the bridge's view as the plain topic tree: it publishes
// status, meta, state, streams and events, and passes commands back.
package mirror

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/base/clock"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/retained"
	"edgebridge/internal/delivery/spool"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/point"
	"edgebridge/topics"
)

// Options are what a mirror joins together.
type Options struct {
	Tree topics.Tree
	// Plain selects bare values as state payloads.
	Plain bool
	// Batch selects the batch layout, and NoStates leaves the states out of that.
	Batch, NoStates bool
	// Reserved are further topic prefixes to which no result may be sent.
	Reserved []string
	// Withdrawn, if set, is told when a device's meta is taken back because it may hold
	// a hidden value. It may be called with the device locked, as a view is.
	Withdrawn func(device string)
	Bridge    *bridge.Bridge
	Uplink    *uplink.Uplink
	Store     *store.Store
	Drops     *drop.Counter
	Logger    *slog.Logger
}

// Mirror implements [bridge.View].
type Mirror struct {
	Options
	// states lists, for each device, the paths that may have a retained state.
	states  *retained.List
	earlier earlier
	scratch sync.Pool
}

// scratch is reused between calls, so that a reading costs no allocation.
type scratch struct {
	batch          spool.Batch
	topic, payload []byte
	encoder        topics.StateEncoder
}

// SpoolOptions returns the options of a spool for a mirror's messages, with which it follows jumps of the clock.
func SpoolOptions(storage spool.Storage, tree topics.Tree, plain bool, b *bridge.Bridge) spool.Options {
	return spool.Options{
		Storage: storage,
		Retime: func(message spool.Message, correct func(time.Time) time.Time) []byte {
			return tree.Retime(string(message.Topic), message.Payload, plain, correct)
		},
		Jumped: func(jump clock.Noticed) { b.CorrectTimes(jump.Correct) },
	}
}

// New attaches a mirror to the bridge and the uplink, neither of which may have started.
func New(options Options) *Mirror {
	m := &Mirror{Options: options, states: retained.Open(options.Store, "retained", options.Tree.Root(), options.Logger)}
	tracked := retained.Open(options.Store, "described", options.Tree.Root(), options.Logger)
	m.earlier = earlier{tracked: tracked, trackedAtStart: tracked.Devices(), devices: map[string]*earlierDevice{}}
	m.scratch.New = func() any { return &scratch{encoder: topics.StateEncoder{Plain: options.Plain}} }
	m.Bridge.Attach(m)
	m.Uplink.Subscribe(m.Tree.CommandFilters(), m.handleCommand)
	m.Uplink.OnResync(m.resync)
	return m
}

func (m *Mirror) resync(what uplink.Resync) {
	if what.States {
		// The spool may have dropped their clearing.
		for _, device := range m.states.Devices() {
			m.clearStates(device, m.states.Gone(device))
		}
	}
	m.Bridge.Replay(resyncView{m, what})
}

// resyncView passes on the part of a replay that is wanted.
type resyncView struct {
	*Mirror
	wanted uplink.Resync
}

func (v resyncView) States(device string, readings []point.Sample) {
	if v.wanted.States {
		v.PublishStates(device, readings)
	}
}

func (v resyncView) Describe(device string, description bridge.Description) {
	if v.wanted.Descriptions {
		v.Mirror.Describe(device, description)
	}
}

func (v resyncView) Status(device string, online bool) {
	if v.wanted.Descriptions {
		v.Mirror.Status(device, online)
	}
}

// Sweep clears the topics of devices that left the configuration while the
// bridge was stopped.
func (m *Mirror) Sweep(configured []string) {
	for _, device := range m.states.Devices() {
		if !slices.Contains(configured, device) {
			m.Remove(device)
		}
	}
}

// Close saves what the mirror must remember.
func (m *Mirror) Close() {
	m.states.Close()
	m.earlier.tracked.Close()
}

// Status implements [bridge.View].
func (m *Mirror) Status(device string, online bool) {
	m.states.Note(device)
	m.Uplink.Retain(m.Tree.Status(device), topics.StatusPayload(online))
}

// Describe implements [bridge.View].
func (m *Mirror) Describe(device string, description bridge.Description) {
	paths := make([]string, 0, len(description.Points))
	for _, p := range description.Points {
		if !m.NoStates && !p.Secret && (p.Kind == point.KindState || p.Kind == point.KindStream && p.Type.Numeric()) {
			paths = append(paths, p.Path)
		}
	}
	unlisted := m.earlier.described(device, description)
	m.clearStates(device, m.states.Replace(device, paths, unlisted...))
	m.Uplink.RetainThen(m.Tree.Meta(device), point.Marshal(description).Bytes(), func() { m.earlier.tracked.Note(device) })
}

// metaName and statusName stand for a removed device's own topics in the list. No path has a #.
const metaName, statusName = "#meta", "#status"

func isOwnTopic(name string) bool { return name == metaName || name == statusName }

// Remove implements [bridge.View].
func (m *Mirror) Remove(device string) {
	m.earlier.remove(device)
	m.clearStates(device, m.states.Remove(device, metaName, statusName))
	// These go the way that they were sent, or they could erase a device that has come back.
	m.Uplink.RetainThen(m.Tree.Meta(device), nil, func() { m.states.Forget(device, metaName) })
	m.Uplink.RetainThen(m.Tree.Status(device), nil, func() { m.states.Forget(device, statusName) })
}

func (m *Mirror) clearStates(device string, paths []string) {
	for _, path := range paths {
		if !isOwnTopic(path) {
			m.Uplink.Clear(m.Tree.State(device, path), func() { m.states.Forget(device, path) })
		}
	}
}

// mostInBatch is how many readings are added to the spool at once.
const mostInBatch = 256

// queue sends what fill adds to a batch.
func (m *Mirror) queue(lane spool.Lane, fill func(*scratch)) {
	s := m.scratch.Get().(*scratch)
	defer m.scratch.Put(s)
	s.batch.Reset()
	fill(s)
	m.Uplink.Queue(lane, &s.batch)
}

// States implements [bridge.View].
func (m *Mirror) States(device string, readings []point.Sample) {
	m.PublishStates(device, readings)
	for m.Batch && len(readings) > 0 {
		m.queue(spool.Readings, func(s *scratch) {
			s.topic = m.Tree.AppendBatch(s.topic[:0], device)
			for stopAt := max(len(readings)-mostInBatch, 0); len(readings) > stopAt; {
				s.payload, readings = s.encoder.AppendEntry(s.payload[:0], readings)
				s.batch.AddEntry(s.topic, s.payload)
			}
		})
	}
}

// PublishStates sends readings to their state topics alone.
func (m *Mirror) PublishStates(device string, readings []point.Sample) {
	if m.Batch {
		if !m.NoStates {
			m.Uplink.SetLatest(device, readings)
		}
		return
	}
	for part := range slices.Chunk(readings, mostInBatch) {
		m.queue(spool.Readings, func(s *scratch) {
			for i := range part {
				s.topic, s.payload = m.Tree.AppendState(s.topic[:0], device, part[i].Path), s.encoder.Append(s.payload[:0], &part[i])
				s.batch.Add(s.topic, s.payload, true)
			}
		})
	}
}

// Stream implements [bridge.View].
func (m *Mirror) Stream(device string, sequence uint64, batch point.Batch) {
	m.queue(spool.Streams, func(s *scratch) {
		s.payload = topics.AppendStream(s.payload[:0], sequence, batch)
		s.batch.Add([]byte(m.Tree.Stream(device, batch.Path)), s.payload, false)
	})
}

// Event implements [bridge.View].
func (m *Mirror) Event(device string, event point.Event) {
	if event.Path == point.EventLink {
		m.reviewMeta(device, func(d *earlierDevice) { d.unreachable = true }) // a device that is up has been described before this
	}
	m.queue(spool.Readings, func(s *scratch) {
		s.payload = topics.AppendEvent(s.payload[:0], event)
		s.batch.Add([]byte(m.Tree.Event(device, event.Path)), s.payload, false)
	})
	m.Uplink.Flush() // it is behind any readings that are being gathered
}
