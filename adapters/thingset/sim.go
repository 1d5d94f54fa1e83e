package thingset

import (
	"encoding/json"
	"fmt"
	"math"

	"edgebridge/internal/sim"
)

// The ids of the simulated gateway's nodes.
const simNodeID, simSecondNodeID = "5EED00B0A7000001", "5EED00B0A7000002"

// Models returns the simulated devices: a v0.6 battery manager and a v0.2 charge
// controller in text mode, each again in binary mode with either framing, and a gateway.
func Models() []sim.Model {
	battery := func(node string) sim.Tour {
		return sim.Tour{
			Reading: node + "Meas/rPackVoltage_V", Counter: node + "Device/rReadCount",
			Setting: node + "Conf/sCellOvervoltage_V", Values: [2]string{"3.7", "3.55"},
			Action: node + "Device/xStoreData", AdminAction: node + "Device/xReset",
		}
	}
	solar := sim.Tour{
		Reading: "output/Bat_V", Counter: "rec/ReadCount",
		Setting: "conf/BatTarget_V", Values: [2]string{"14.1", "13.8"},
		Action: "exec/SaveSettings", AdminAction: "exec/Reset",
	}
	return []sim.Model{
		{Variant: "v0.6", DemoName: "battery", Tour: battery(""), New: func() sim.Device { return newBatteryManager(simNodeID).inText() }},
		{Variant: "v0.2", DemoName: "solar", Tour: solar, New: func() sim.Device { return newChargeController().inText() }},
		{Variant: "v0.6-binary", Tour: battery(""), New: func() sim.Device { return newBatteryManager(simNodeID).inBinary(framingEscaped) }},
		{Variant: "v0.6-binary-plain", Tour: battery(""), New: func() sim.Device { return newBatteryManager(simNodeID).inBinary(framingPlain) }},
		{Variant: "v0.2-binary", Tour: solar, New: func() sim.Device { return newChargeController().inBinary(framingEscaped, false) }},
		{Variant: "v0.2-binary-plain", Tour: solar, New: func() sim.Device { return newChargeController().inBinary(framingPlain, true) }},
		{Variant: "v0.6-gateway", Tour: battery(simNodeID + "/"), New: func() sim.Device { return newGateway().inText() }},
	}
}

func (s *modernSim) inText() sim.Device { return s.device(s.voice(), "") }

func (s *modernSim) inBinary(framing string) sim.Device {
	return s.device(modernBinarySim{s}.voice(framing), "mode: binary, framing: "+framing)
}

func (s *legacySim) inText() sim.Device {
	return s.device(s.voice(), "functions: [Reset, SaveSettings]")
}

// inBinary starts an incomplete device publishing, since no binary request could.
func (s *legacySim) inBinary(framing string, complete bool) sim.Device {
	s.publishing = !complete
	return s.device(legacyBinarySim{s, complete}.voice(framing), fmt.Sprintf(
		"mode: binary, framing: %s, function_ids: {Reset: %d, SaveSettings: %d}", framing, s.root.find("exec/Reset").id, s.root.find("exec/SaveSettings").id))
}

func group(name string, children ...*simObject) *simObject {
	return &simObject{name: name, kind: simGroup, children: children}
}

func constant(name, text string) *simObject { return &simObject{name: name, kind: simText, text: text} }

func reading(name string, decimals int, live func() float64) *simObject {
	return &simObject{name: name, decimals: decimals, live: live}
}

func setting(name string, decimals int, value float64) *simObject {
	return &simObject{name: name, decimals: decimals, number: value, writable: true}
}

func toggle(name string, value float64) *simObject {
	return &simObject{name: name, kind: simBool, number: value, writable: true}
}

func function(name string, run func([]json.RawMessage) string, parameters ...string) *simObject {
	return &simObject{name: name, kind: simFunction, run: run, names: parameters}
}

func newChargeController() *legacySim {
	d := newSimDevice()
	solarW := func() float64 { return 180 + 90*d.wave(240) }
	loadA := func() float64 { return d.number("input/LoadEn") * (3.2 + 0.3*d.wave(17)) }
	batteryV := func() float64 { return min(d.number("conf/BatTarget_V"), 13.1+solarW()/400-loadA()/30) }
	batteryA := func() float64 { return 0.97*solarW()/batteryV() - loadA() }
	d.root = group("",
		group("info",
			&simObject{name: "DeviceID", kind: simInt, number: 400123},
			constant("Manufacturer", "Simulated"), constant("DeviceType", "MPPT charge controller"),
			constant("HardwareVersion", "0.10"), constant("FirmwareVersion", "v19.0")),
		group("conf",
			&simObject{name: "BatNom_Ah", kind: simInt, bits: 16, number: 100, writable: true},
			&simObject{name: "BatTarget_V", decimals: 2, number: 14.4, writable: true, plausible: func(v float64) bool { return 12 <= v && v <= 15.5 }},
			setting("LoadDisconnect_V", 2, 11.7),
			&simObject{name: "BatChgMax_A", decimals: 1, number: 20, writable: true, protected: true},
			&simObject{name: "Label", kind: simText, text: "shed", writable: true}),
		group("input", toggle("LoadEn", 1), toggle("UsbEn", 0)),
		group("output",
			reading("Bat_V", 2, batteryV), reading("Bat_A", 2, batteryA),
			reading("Bat_W", 0, func() float64 { return batteryV() * batteryA() }),
			reading("Bat_degC", 1, func() float64 { return 21 + 1.5*d.wave(900) }),
			reading("Ext_degC", 1, math.NaN),
			reading("Solar_V", 2, func() float64 { return 34 + 2*d.wave(240) }), reading("Solar_W", 1, solarW),
			reading("Load_A", 2, loadA),
			reading("SOC_%", 0, func() float64 { return 78 + 12*d.wave(1800) }),
			&simObject{name: "ChgState", kind: simInt, number: 1}, &simObject{name: "ErrorFlags", kind: simInt}),
		group("rec", reading("SolarInTotal_Wh", 0, func() float64 { return 1_984_000 + d.uptime()/20 }), reading("ReadCount", 0, d.nextCount)),
		group("cal"),
		group("exec", function("Reset", d.restart), function("SaveSettings", d.countCall)),
	)
	d.numberObjects(1)
	return &legacySim{simDevice: d, published: d.root.findAll("output/Bat_V", "output/Bat_A", "output/Solar_W", "output/Ext_degC", "input/LoadEn")}
}

func newBatteryManager(nodeID string) *modernSim {
	d := newSimDevice()
	packA := func() float64 {
		return d.number("Input/wChgEnable")*(9+4*d.wave(240)) - d.number("Input/wDisEnable")*(6+d.wave(23))
	}
	cellRise := func() float64 { return packA() * 0.003 }
	record := func(index string, at, flags float64) *simObject {
		return group(index, &simObject{name: "t_s", kind: simInt, number: at}, &simObject{name: "rErrorFlags", kind: simInt, number: flags})
	}
	modern := &modernSim{simDevice: d}
	d.root = group("",
		constant("pNodeID", nodeID),
		function("xAuth", modern.login, "uToken"),
		group("Device",
			constant("cManufacturer", "Simulated"), constant("cDeviceType", "Battery manager"),
			constant("cHardwareVersion", "v0.4"), constant("cFirmwareVersion", "v23.1"),
			reading("rReadCount", 0, d.nextCount),
			&simObject{name: "sLabel", kind: simText, text: "house bank", writable: true},
			function("xReset", d.restart), function("xStoreData", d.countCall)),
		group("Meas",
			reading("rPackVoltage_V", 2, func() float64 { return 13.2 + 4*cellRise() }), reading("rPackCurrent_A", 2, packA),
			reading("rSOC_pct", 1, func() float64 { return 71 + 15*d.wave(1800) }),
			&simObject{name: "rCellVoltages_V", kind: simFloats, decimals: 3, numbers: []float64{3.301, 3.296, 3.304, 3.299}, live: cellRise},
			reading("rICTemp_degC", 1, func() float64 { return 27 + 2*d.wave(600) }),
			reading("rShuntTemp_degC", 1, math.NaN),
			&simObject{name: "rErrorFlags", kind: simInt}),
		group("Conf",
			setting("sNominalCapacity_Ah", 1, 100), setting("sCellOvervoltage_V", 2, 3.65),
			&simObject{name: "sCellUndervoltage_V", decimals: 2, number: 2.5, writable: true, protected: true},
			&simObject{name: "sBalIdleDelay_s", kind: simInt, bits: 16, number: 1800, writable: true},
			&simObject{name: "sOcvPoints_V", kind: simFloats, decimals: 3, numbers: []float64{3.392, 3.314, 3.264, 2.833}, writable: true},
			function("xPresetLFP", modern.preset, "fCapacity_Ah")),
		group("Input", toggle("wChgEnable", 1), toggle("wDisEnable", 1)),
		group("Networking", &simObject{name: "sWiFiPassword", kind: simText, text: "not-for-mqtt", writable: true}),
		&simObject{name: "ErrorMemory_100", kind: simRecords, children: []*simObject{record("0", 1_790_000_000, 4), record("1", 1_791_200_000, 256)}},
		&simObject{name: "mLive", kind: simSubset, names: []string{"Meas/rPackVoltage_V", "Meas/rPackCurrent_A", "Meas/rSOC_pct", "Meas/rCellVoltages_V"}},
		group("_Reporting", group("mLive", toggle("sEnable", 1), &simObject{name: "sPeriod_ms", kind: simInt, bits: 32, number: 1000, writable: true})),
	)
	d.numberObjects(0x20)
	modern.firstMembers = d.root.child("mLive").names
	return modern
}

// newGateway has two battery managers behind it, and passes on the reports of the first.
func newGateway() *modernSim {
	gateway := &modernSim{simDevice: newSimDevice(), nodes: map[string]*modernSim{}}
	gateway.root = group("",
		constant("pNodeID", "5EED006A7E000001"),
		group("Device", constant("cManufacturer", "Simulated"), constant("cDeviceType", "CAN gateway"), reading("rUptime_s", 0, gateway.uptime)))
	gateway.numberObjects(0x20)
	for _, id := range []string{simNodeID, simSecondNodeID} {
		gateway.nodes[id] = newBatteryManager(id)
		gateway.nodes[id].simTally = gateway.simTally
	}
	return gateway
}
