package orp

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"edgebridge/adapters/orp/internal/codec"
)

// documentFormat is the version of what is stored in the data folder.
const documentFormat = 1

// document is what outlasts a restart. Of the values, it holds only those of outputs.
type document struct {
	Format        int              `json:"format"`
	Version       int              `json:"protocol_version,omitempty"`
	MTU           int              `json:"mtu"`
	ReadyForFiles bool             `json:"ready_for_files,omitempty"`
	Resources     []storedResource `json:"resources,omitempty"`
	Sensors       []storedSensor   `json:"sensors,omitempty"`
	Gateway       []storedHandler  `json:"gateway_handlers,omitempty"`
}

type storedResource struct {
	Path   string `json:"path"`
	Output bool   `json:"output,omitempty"`
	Type   string `json:"type"`
	Units  string `json:"units,omitempty"`
	// Point is stored where it differs from Path, so that two resources whose
	// names clash on MQTT never swap topics.
	Point   string       `json:"point,omitempty"`
	Handler string       `json:"handler,omitempty"`
	Example string       `json:"example,omitempty"`
	Value   *storedValue `json:"value,omitempty"`
}

type storedSensor struct {
	Path     string `json:"path"`
	Spelling string `json:"spelling"`
	sensorChoices
	// Parts are value, enable, period and trigger.
	Parts [sensorParts]storedResource `json:"parts"`
}

type storedHandler struct {
	Path     string `json:"path"`
	Handler  string `json:"handler"`
	Notified string `json:"told,omitempty"`
}

func (r *resource) stored() storedResource {
	stored := storedResource{Path: r.path, Output: r.output, Type: string(rune(r.kind)), Units: r.units, Handler: r.handler, Example: r.example}
	if r.point != r.path {
		stored.Point = r.point
	}
	return stored
}

func (s storedResource) definition() definition {
	form := definition{output: s.Output, units: s.Units}
	if len(s.Type) == 1 {
		form.kind = codec.DataType(s.Type[0])
	}
	return form
}

func (s storedResource) fill(r *resource) *resource {
	r.point, r.handler, r.example = s.Point, s.Handler, s.Example
	return r
}

// snapshot is in a fixed order, so that equal hubs give equal bytes.
func (h *hub) snapshot() document {
	d := document{Format: documentFormat, Version: h.version, MTU: h.mtu, ReadyForFiles: h.readyForFiles}
	for _, path := range slices.Sorted(maps.Keys(h.resources)) {
		switch r := h.resources[path]; {
		case r.sensor == nil:
			d.Resources = append(d.Resources, r.stored())
		case r == r.sensor.value:
			stored := storedSensor{Path: r.sensor.path, Spelling: r.sensor.spelling, sensorChoices: r.sensor.chosen}
			for i, part := range r.sensor.parts() {
				stored.Parts[i] = part.stored()
			}
			d.Sensors = append(d.Sensors, stored)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(h.gateway)) {
		if r := h.gateway[path]; r.handler != "" {
			d.Gateway = append(d.Gateway, storedHandler{path, r.handler, r.notified})
		}
	}
	return d
}

// load fills an empty hub. It goes on past an unusable entry, and returns the first.
// The outputs' values are left in the document.
func (h *hub) load(content []byte) (d document, first error) {
	var versioned struct{ Format int }
	if err := json.Unmarshal(content, &versioned); err != nil {
		return d, err
	} else if versioned.Format != documentFormat {
		return d, fmt.Errorf("it has format %d, and this release reads format %d", versioned.Format, documentFormat)
	}
	if err := json.Unmarshal(content, &d); err != nil {
		return d, err
	}
	usable := func(path string, refusals ...*codec.Refusal) bool {
		refused := cmp.Or(refusals...)
		if refused != nil && first == nil {
			first = fmt.Errorf("%q: %s", path, refused.Reason)
		}
		return refused == nil
	}
	h.version, h.readyForFiles = min(max(d.Version, 0), highestVersion), d.ReadyForFiles
	h.mtu = min(max(cmp.Or(d.MTU, maxMTU), minMTU), maxMTU)
	for _, stored := range d.Resources {
		var taken *codec.Refusal
		if h.resources[stored.Path] != nil {
			taken = refuseDuplicate
		}
		if usable(stored.Path, codec.CheckPath([]byte(stored.Path), codec.MaxPathBytes), stored.definition().check(), checkSpellings(stored.Handler), taken, h.checkRoom(1)) {
			h.insert(stored.fill(&resource{definition: stored.definition(), path: stored.Path}))
		}
	}
	for _, stored := range d.Sensors {
		value := stored.Parts[0].definition()
		value.output = false
		s := newSensor(stored.Path, cmp.Or(stored.Spelling, stored.Path), value)
		s.chosen = stored.sensorChoices
		spellings := []string{s.spelling}
		for i, part := range s.parts() {
			spellings = append(spellings, stored.Parts[i].fill(part).handler)
		}
		if usable(stored.Path, h.checkSensor(s), checkSpellings(spellings...)) {
			h.insertSensor(s)
		}
	}
	for _, stored := range d.Gateway {
		if r, missing := h.find(codec.Location{Path: []byte(stored.Path), Foreign: true}); usable(stored.Path, missing, checkSpellings(stored.Handler)) {
			r.handler, r.notified = stored.Handler, stored.Notified
		}
	}
	return d, first
}

// checkSpellings guards the stored paths that are sent to the asset.
func checkSpellings(spellings ...string) *codec.Refusal {
	for _, spelling := range spellings {
		if _, refused := codec.ResolvePath([]byte(spelling)); refused != nil && spelling != "" {
			return refused
		}
	}
	return nil
}
