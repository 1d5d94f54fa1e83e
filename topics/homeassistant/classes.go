package homeassistant

import (
	"slices"
	"strings"

	"edgebridge/internal/base/energy"
	"edgebridge/point"
)

// unitsByClass lists the units that settle a device class on their own. Home
// Assistant drops an entity whose unit its class does not allow.
var unitsByClass = map[string][]string{
	"temperature": {"°C", "°F"}, "voltage": {"mV", "V", "kV"}, "current": {"mA", "A"},
	"power": {"mW", "W", "kW", "MW"}, "apparent_power": {"VA", "kVA"}, "reactive_power": {"var", "kvar"},
	"frequency": {"Hz", "kHz", "MHz", "GHz"}, "energy": energy.Units,
	"volume_flow_rate": {"m³/h", "L/min", "L/h", "L/s", "gal/min"}, "speed": {"m/s", "km/h", "kn", "mph"},
	"pressure":    {"Pa", "hPa", "kPa", "bar", "mbar", "psi", "mmHg", "inHg"},
	"illuminance": {"lx"}, "irradiance": {"W/m²"}, "signal_strength": {"dBm"},
	"distance": {"mm", "cm", "m", "km"}, "duration": {"ms", "s", "min", "h", "d"}, "weight": {"kg", "lb"},
}

var spellings = map[string]string{"degC": "°C", "℃": "°C", "degF": "°F", "l/min": "L/min", "l/h": "L/h", "m3/h": "m³/h", "W/m2": "W/m²"}

// haUnit spells a unit as Home Assistant does.
func haUnit(unit string) string {
	if spelt, known := spellings[unit]; known {
		return spelt
	}
	return strings.ReplaceAll(unit, "\u00b5", "\u03bc") // the micro sign becomes Greek mu
}

func hasWord(text string, wanted ...string) bool {
	return slices.ContainsFunc(point.Words(text), func(word string) bool { return slices.Contains(wanted, strings.ToLower(word)) })
}

// classify picks a sensor's classes from its unit and, where that is not enough, its name.
func classify(unit, name string) (deviceClass, stateClass string) {
	says := func(wanted ...string) bool { return hasWord(name, wanted...) }
	for class, units := range unitsByClass {
		if slices.Contains(units, unit) {
			deviceClass = class
		}
	}
	switch {
	case unit == "%" && says("soc"):
		deviceClass = "battery"
	case unit == "%" && says("humidity"):
		deviceClass = "humidity"
	case deviceClass == "temperature" && says("error", "offset", "delta", "difference", "derivative", "integral"):
		deviceClass = "" // converting a difference to °F as a temperature would add 32
	case deviceClass == "energy" && energy.IsAmount(name):
		deviceClass = "energy_storage"
	case deviceClass == "energy" && says("total", "day", "daily", "today"):
		return deviceClass, "total_increasing"
	case deviceClass == "energy":
		return deviceClass, "total"
	}
	return deviceClass, "measurement"
}
