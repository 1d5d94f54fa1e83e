package bridgetest

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"edgebridge/bridge"
	"edgebridge/point"
)

// recorder is a view that keeps everything.
type recorder struct {
	bridge.NopView
	mu           sync.Mutex
	readings     map[string][]point.Sample
	events       []point.Event
	batches      []point.Batch
	descriptions []bridge.Description
}

func (r *recorder) Describe(_ string, description bridge.Description) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.descriptions = append(r.descriptions, description)
}

func (r *recorder) States(_ string, readings []point.Sample) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.readings == nil {
		r.readings = map[string][]point.Sample{}
	}
	for _, reading := range readings {
		r.readings[reading.Path] = append(r.readings[reading.Path], reading)
	}
}

func (r *recorder) Stream(_ string, _ uint64, batch point.Batch) {
	batch.Offsets, batch.Values = slices.Clone(batch.Offsets), slices.Clone(batch.Values)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.batches = append(r.batches, batch)
}

func (r *recorder) Event(_ string, event point.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, event)
}

// Readings returns every published reading of a point.
func (r *Rig) Readings(path string) []point.Sample {
	r.record.mu.Lock()
	defer r.record.mu.Unlock()
	return slices.Clone(r.record.readings[path])
}

// Events returns every event with this path.
func (r *Rig) Events(path string) []point.Event {
	r.record.mu.Lock()
	defer r.record.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.record.events), func(event point.Event) bool { return event.Path != path })
}

// Batches returns every batch of a stream point.
func (r *Rig) Batches(path string) []point.Batch {
	r.record.mu.Lock()
	defer r.record.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.record.batches), func(batch point.Batch) bool { return batch.Path != path })
}

// Descriptions returns every description that the device has had.
func (r *Rig) Descriptions() []bridge.Description {
	r.record.mu.Lock()
	defer r.record.mu.Unlock()
	return slices.Clone(r.record.descriptions)
}

// AssertNeverShown fails the test if a secret is in any reading, event,
// description, log line or line of the wire trace so far.
func (r *Rig) AssertNeverShown(secret string) {
	r.t.Helper()
	r.record.mu.Lock()
	shown := fmt.Sprintln(r.record.readings, r.record.events, r.record.descriptions) + r.Log.String()
	r.record.mu.Unlock()
	for _, form := range []string{secret, fmt.Sprintf("% X", secret), fmt.Sprintf("%X", secret)} {
		if at := strings.Index(shown, form); at >= 0 {
			r.t.Errorf("the secret is shown: …%s…", shown[max(at-150, 0):min(at+80, len(shown))])
		}
	}
}
