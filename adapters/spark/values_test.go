package spark

import (
	"testing"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestASequenceArgumentOfZeroReadsBack(t *testing.T) {
	const steps = `[{"set_digital":{"target":"heater","setting":"inactive"}},{"set_setpoint":{"target":"fridge","setting":0}},{"wait_duration":{"duration":0}}]`
	for _, date := range []string{"2022-09-21", "2024-03-04", "2024-03-05"} {
		t.Run(date, func(t *testing.T) {
			b := startBench(t, date, "access: admin", "")
			path := b.add("Sequence", 127, "{}") + "/instructions"
			b.Set(path, steps).Is(steps)
			b.Set(path, b.Get(path).OK().Value.String()).Is(steps)
			// It would be 0 °C.
			b.Set(path, `[{"set_setpoint":{"target":"fridge"}}]`).Fails(point.CodeInvalidValue, "setting")
		})
	}
}

func TestVariablesAreMergedByName(t *testing.T) {
	const mash, boil, warmer = `{"name":"mash","value":{"temp":65}}`, `{"name":"boil","value":{"duration":3600}}`, `{"name":"mash","value":{"temp":67}}`
	for _, variant := range []string{"protobuf-nested", "protobuf-named"} {
		b := startBench(t, variant, "access: admin", "")
		path := b.add("Variables", 130, `{"variables":[`+mash+`]}`) + "/variables"
		b.Set(path, "["+boil+"]").Is("[" + boil + "," + mash + "]")
		b.Set(path, "["+warmer+`,{"name":"boil","value":{"empty":true}}]`).Is("[" + warmer + "]")
		b.Set(path, "[]").Fails(point.CodeMismatch, `{"empty":true}`)
		b.Set(path, "["+mash+","+warmer+"]").Fails(point.CodeInvalidValue, "twice")
		b.Set(path, `[{"name":"mash"}]`).Fails(point.CodeInvalidValue, "value is missing")
	}
	device := newFakeDevice("2024-07-07", codec.Block{ID: 100, Type: 333, Name: "recipe"})
	rig := device.start(t, "")
	rig.Set("recipe/variables", "["+mash+"]").OK()
	device.locked(func() { device.ignoresWrites = true })
	for _, ignored := range []string{warmer, boil, `{"name":"mash","value":{"empty":true}}`} {
		rig.Set("recipe/variables", "["+ignored+"]").Fails(point.CodeMismatch, "now holds ["+mash)
	}
}

func TestAGpioModulesAbsentSensorsAreNull(t *testing.T) {
	const noSensor, rtdAt100Ohms, balancedGauge = "\xa2\x01\x02\x08\x01", "\xa2\x01\x08\x08\x02\x10\x02\x20\x80\x80\x32", "\xa2\x01\x08\x08\x03\x10\x01\x30\x80\x80\x32"
	rig := newFakeDevice("2024-07-07",
		codec.Block{ID: 100, Type: 325, Name: "plain", Content: []byte(noSensor + rtdAt100Ohms + balancedGauge)},
		codec.Block{ID: 101, Type: 325, Name: "full", Content: []byte("\xa8\x01\x80\x80\xf4\x03")}).start(t, "")
	rig.Get("plain/baroPressure").Is("null")
	rig.Get("full/baroPressure").Is("1000")
	testkit.Contains(t, rig.Get("plain/analogChannels").OK().Value.String(),
		`"sensorType":"none","claimedBy":"none","resistance":null,"leadResistance":null,"bridgeResistance":null,"bridgeOutput":null`,
		`"resistance":100,"leadResistance":null,"bridgeResistance":null,"bridgeOutput":null`, `"bridgeResistance":100,"bridgeOutput":0`)
}

func TestTimesTakeRFC3339(t *testing.T) {
	b := startBench(t, "protobuf-named", `access: admin, points: [{match: b121/start, max: 1800000000}]`, "")
	ramp := b.add("SetpointProfile", 120, `{"start":"2026-01-01T00:00:01Z"}`) + "/start"
	b.Get(ramp).Is("1767225601")
	for _, typed := range []string{"2026-01-01T00:00:00Z", `"2026-01-01T01:00:00+01:00"`, "2026-01-01 00:00:00.250z", "1767225600"} {
		b.Set(ramp, typed).Is("1767225600")
	}
	b.Set(ramp, "2026-01-01T00:00:00").Fails(point.CodeInvalidValue, "time zone")
	b.Set(ramp, "1969-01-01T00:00:00Z").Fails(point.CodeInvalidValue, "minimum")
	b.Set(b.add("SetpointProfile", 121, "{}")+"/start", "2030-01-01T00:00:00Z").Fails(point.CodeInvalidValue, "maximum")
	b.Set("pid/ti", "1970-01-01T00:01:00Z").Fails(point.CodeInvalidValue)

	for _, c := range []struct{ kind, route, typed, held string }{
		{"Sequence", "instructions", `[{"wait_until":{"time":"2026-01-01T00:00:00Z"}}]`, `[{"wait_until":{"time":1767225600}}]`},
		{"Variables", "variables", `[{"name":"a","value":{"timestamp":"2026-01-01T00:00:00Z"}}]`, `[{"name":"a","value":{"timestamp":1767225600}}]`},
	} {
		path := b.add(c.kind, 200+len(c.kind), "{}") + "/" + c.route
		b.Set(path, c.typed).OK()
		b.Get(path).Is(c.held)
	}
}
