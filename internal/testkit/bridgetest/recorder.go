package bridgetest

import (
	"fmt"
	"maps"
	"regexp"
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
	results      []string
}

func (r *recorder) noteResult(result point.Result) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.results = append(r.results, fmt.Sprint(result.Value, " ", result.Err))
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

var logTime = regexp.MustCompile(`time=\S+`)

// AssertNeverShown fails the test if a secret is in any reading, batch, event,
// description, result, log line or line of the wire trace so far, or in the
// device's health or snapshot.
func (r *Rig) AssertNeverShown(secret string) {
	r.t.Helper()
	health, snapshot := r.Health(), r.Snapshot()
	var all strings.Builder
	fmt.Fprintln(&all, health.Reason, health.LastError, health.Warnings, snapshot.Info, r.Log.String())
	r.record.mu.Lock()
	// Times are left out, because their digits could spell a secret number.
	for _, readings := range append(slices.Collect(maps.Values(r.record.readings)), snapshot.Readings) {
		for _, reading := range readings {
			fmt.Fprintln(&all, reading.Path, reading.Value)
		}
	}
	for _, batch := range r.record.batches {
		fmt.Fprintln(&all, batch.Path, batch.Values)
	}
	for _, event := range r.record.events {
		fmt.Fprintln(&all, event.Path, event.Fields)
	}
	fmt.Fprintln(&all, point.Marshal(r.record.descriptions), r.record.results)
	r.record.mu.Unlock()
	shown := logTime.ReplaceAllString(all.String(), "")
	for _, form := range []string{secret, fmt.Sprintf("% X", secret), fmt.Sprintf("%X", secret)} {
		if at := strings.Index(shown, form); at >= 0 {
			r.t.Errorf("the secret is shown: …%s…", shown[max(at-150, 0):min(at+80, len(shown))])
		}
	}
}
