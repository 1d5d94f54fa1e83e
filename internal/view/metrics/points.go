package metrics

import (
	"strconv"
	"strings"

	"edgebridge/bridge"
	"edgebridge/point"
)

func (o output) putPoints(device string, snapshot bridge.Snapshot) {
	units := make(map[string]string, len(snapshot.Points))
	for _, p := range snapshot.Points {
		units[p.Path] = strings.ToValidUTF8(p.Unit, "_")
	}
	for _, reading := range snapshot.Readings {
		number, numeric := reading.Value.Float()
		if reading.Value.IsFloat32() {
			number, _ = strconv.ParseFloat(reading.Value.String(), 64) // 14.2, as on MQTT
		} else if reading.Value.Type() == point.TypeBool {
			number, numeric = oneIf(reading.Value.Bool()), true
		}
		if numeric && !reading.Bad {
			o.put(pointValue, number, device, reading.Path, units[reading.Path])
		}
	}
}
