package modbus

import (
	"encoding/json"
	"fmt"

	"edgebridge/point"
)

const memoryFormat = 1

// memory is what has to outlast a restart at night. Paths are only ever added, so it
// is saved a few times in a device's life.
type memory struct {
	Format int `json:"format"`
	// Seen has the SunSpec points that have had a value.
	Seen map[string]bool `json:"seen,omitempty"`
	// Counting has the lifetime counters that have been above 0.
	Counting map[string]bool `json:"counting,omitempty"`

	loaded, changed bool
}

func (m *memory) load(host point.Host) {
	if m.loaded {
		return
	}
	var stored memory
	document, err := host.Load()
	if document != nil {
		if err = json.Unmarshal(document, &stored); err == nil && stored.Format != memoryFormat {
			err = fmt.Errorf("it has format %d, and this release reads format %d", stored.Format, memoryFormat)
		}
	}
	if err != nil {
		host.Logger().Warn("the list of points that have had values is unusable; they are learnt again", "error", err)
		stored = memory{}
	}
	*m = memory{Format: memoryFormat, Seen: stored.Seen, Counting: stored.Counting, loaded: true}
}

// note adds a path to one of the sets, and reports whether it is new.
func (m *memory) note(set *map[string]bool, path string) bool {
	if (*set)[path] {
		return false
	} else if *set == nil {
		*set = map[string]bool{}
	}
	(*set)[path], m.changed = true, true
	return true
}

func (m *memory) save(host point.Host) error {
	if !m.changed {
		return nil
	}
	m.changed = false // a disk that fails is not tried at every poll
	document, err := json.Marshal(m)
	if err != nil {
		return err
	}
	return host.Save(document)
}
