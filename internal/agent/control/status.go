package control

import (
	"slices"

	"edgebridge/bridge"
	"edgebridge/point"
)

// Status is how the service is doing.
type Status struct {
	// Summary is one line on the devices and the broker.
	Summary   string
	Connected bool
	// Root starts the gateway's topics.
	Root string
	// HTTPAddress is empty if there is no status page.
	HTTPAddress string
	Devices     []Device
}

// Device is how one device is doing.
type Device struct {
	Name   string
	Online bool
	// Reason is why it is offline.
	Reason string
	Values []Value
}

// Value is a reading, as text.
type Value struct{ Path, Text, Unit string }

// Highlights picks a few readings by which a person would recognise a device.
func Highlights(device bridge.Snapshot) []Value {
	const most = 4
	texts := make(map[string]string, len(device.Readings))
	for _, reading := range device.Readings {
		if !reading.Value.IsNull() {
			texts[reading.Path] = reading.Value.String()
		}
	}
	var measurements, others []Value
	for _, p := range device.Points {
		switch text := texts[p.Path]; {
		case text == "" || p.Secret:
		case p.Unit != "" && !slices.Contains([]point.Category{point.CategoryConfig, point.CategoryDiagnostic, point.CategoryInternal}, p.Category):
			measurements = append(measurements, Value{p.Path, text, p.Unit})
		default:
			others = append(others, Value{p.Path, text, p.Unit})
		}
	}
	all := slices.Concat(measurements, others)
	return all[:min(len(all), most)]
}
