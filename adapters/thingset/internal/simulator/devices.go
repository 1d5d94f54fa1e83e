package simulator

import (
	"encoding/json"
	"math"
)

func group(name string, children ...*object) *object {
	return &object{name: name, kind: kindGroup, children: children}
}

func constant(name, text string) *object { return &object{name: name, kind: kindText, text: text} }

func reading(name string, decimals int, live func() float64) *object {
	return &object{name: name, decimals: decimals, live: live}
}

func setting(name string, decimals int, value float64) *object {
	return &object{name: name, decimals: decimals, number: value, writable: true}
}

func toggle(name string, value float64) *object {
	return &object{name: name, kind: kindBool, number: value, writable: true}
}

func function(name string, run func([]json.RawMessage) string, parameters ...string) *object {
	return &object{name: name, kind: kindFunction, run: run, names: parameters}
}

// NewChargeController returns a v0.2 solar charge controller.
func NewChargeController() *Legacy {
	d := newState()
	solarW := func() float64 { return 180 + 90*d.wave(240) }
	loadA := func() float64 { return d.number("input/LoadEn") * (3.2 + 0.3*d.wave(17)) }
	batteryV := func() float64 { return min(d.number("conf/BatTarget_V"), 13.1+solarW()/400-loadA()/30) }
	batteryA := func() float64 { return 0.97*solarW()/batteryV() - loadA() }
	d.root = group("",
		group("info",
			&object{name: "DeviceID", kind: kindInt, number: 400123},
			constant("Manufacturer", "Simulated"), constant("DeviceType", "MPPT charge controller"),
			constant("HardwareVersion", "0.10"), constant("FirmwareVersion", "v19.0")),
		group("conf",
			&object{name: "BatNom_Ah", kind: kindInt, bits: 16, number: 100, writable: true},
			&object{name: "BatTarget_V", decimals: 2, number: 14.4, writable: true, plausible: func(v float64) bool { return 12 <= v && v <= 15.5 }},
			setting("LoadDisconnect_V", 2, 11.7),
			&object{name: "BatChgMax_A", decimals: 1, number: 20, writable: true, protected: true},
			&object{name: "Label", kind: kindText, text: "shed", writable: true}),
		group("input", toggle("LoadEn", 1), toggle("UsbEn", 0)),
		group("output",
			reading("Bat_V", 2, batteryV), reading("Bat_A", 2, batteryA),
			reading("Bat_W", 0, func() float64 { return batteryV() * batteryA() }),
			reading("Bat_degC", 1, func() float64 { return 21 + 1.5*d.wave(900) }),
			reading("Ext_degC", 1, math.NaN),
			reading("Solar_V", 2, func() float64 { return 34 + 2*d.wave(240) }), reading("Solar_W", 1, solarW),
			reading("Load_A", 2, loadA),
			reading("SOC_%", 0, func() float64 { return 78 + 12*d.wave(1800) }),
			&object{name: "ChgState", kind: kindInt, number: 1}, &object{name: "ErrorFlags", kind: kindInt}),
		group("rec", reading("SolarInTotal_Wh", 0, func() float64 { return 1_984_000 + d.uptime()/20 }), reading("ReadCount", 0, d.nextCount)),
		group("cal"),
		group("exec", function("Reset", d.restart), function("SaveSettings", d.countCall)),
	)
	d.numberObjects(1)
	d.habits = d.controllerHabits()
	return &Legacy{state: d, published: d.root.findAll("output/Bat_V", "output/Bat_A", "output/Solar_W", "output/Ext_degC", "input/LoadEn")}
}

// NewBatteryManager returns a v0.6 battery manager.
func NewBatteryManager(nodeID string) *Modern {
	d := newState()
	packA := func() float64 {
		return d.number("Input/wChgEnable")*(9+4*d.wave(240)) - d.number("Input/wDisEnable")*(6+d.wave(23))
	}
	cellRise := func() float64 { return packA() * 0.003 }
	record := func(index string, at, flags float64) *object {
		return group(index, &object{name: "t_s", kind: kindInt, number: at}, &object{name: "rErrorFlags", kind: kindInt, number: flags})
	}
	modern := &Modern{state: d}
	d.root = group("",
		constant("pNodeID", nodeID),
		function("xAuth", modern.login, "uToken"),
		group("Device",
			constant("cManufacturer", "Simulated"), constant("cDeviceType", "Battery manager"),
			constant("cHardwareVersion", "v0.4"), constant("cFirmwareVersion", "v23.1"),
			reading("rReadCount", 0, d.nextCount),
			&object{name: "sLabel", kind: kindText, text: "house bank", writable: true},
			function("xReset", d.restart), function("xStoreData", d.countCall)),
		group("Meas",
			reading("rPackVoltage_V", 2, func() float64 { return 13.2 + 4*cellRise() }), reading("rPackCurrent_A", 2, packA),
			reading("rSOC_pct", 1, func() float64 { return 71 + 15*d.wave(1800) }),
			&object{name: "rCellVoltages_V", kind: kindFloats, decimals: 3, numbers: []float64{3.301, 3.296, 3.304, 3.299}, live: cellRise},
			reading("rICTemp_degC", 1, func() float64 { return 27 + 2*d.wave(600) }),
			reading("rShuntTemp_degC", 1, math.NaN),
			&object{name: "rErrorFlags", kind: kindInt}),
		group("Conf",
			setting("sNominalCapacity_Ah", 1, 100), setting("sCellOvervoltage_V", 2, 3.65),
			&object{name: "sCellUndervoltage_V", decimals: 2, number: 2.5, writable: true, protected: true},
			&object{name: "sBalIdleDelay_s", kind: kindInt, bits: 16, number: 1800, writable: true},
			&object{name: "sOcvPoints_V", kind: kindFloats, decimals: 3, numbers: []float64{3.392, 3.314, 3.264, 2.833}, writable: true},
			function("xPresetLFP", modern.preset, "fCapacity_Ah")),
		group("Input", toggle("wChgEnable", 1), toggle("wDisEnable", 1)),
		group("Networking", &object{name: "sWiFiPassword", kind: kindText, text: "not-for-mqtt", writable: true}),
		&object{name: "ErrorMemory_100", kind: kindRecords, children: []*object{record("0", 1_790_000_000, 4), record("1", 1_791_200_000, 256)}},
		&object{name: "mLive", kind: kindSubset, names: []string{"Meas/rPackVoltage_V", "Meas/rPackCurrent_A", "Meas/rSOC_pct", "Meas/rCellVoltages_V"}},
		group("_Reporting", group("mLive", toggle("sEnable", 1), &object{name: "sPeriod_ms", kind: kindInt, bits: 32, number: 1000, writable: true})),
	)
	d.numberObjects(0x20)
	d.habits = d.batteryHabits("")
	modern.firstMembers = d.root.child("mLive").names
	return modern
}

// NewGateway returns a v0.6 gateway with two battery managers behind it. It passes
// on the reports of the first.
func NewGateway() *Modern {
	gateway := &Modern{state: newState(), nodes: map[string]*Modern{}}
	gateway.root = group("",
		constant("pNodeID", "5EED006A7E000001"),
		group("Device", constant("cManufacturer", "Simulated"), constant("cDeviceType", "CAN gateway"), reading("rUptime_s", 0, gateway.uptime)))
	gateway.numberObjects(0x20)
	gateway.AddNode(NodeID)
	gateway.AddNode(SecondNodeID)
	gateway.habits = gateway.nodes[NodeID].batteryHabits(NodeID + "/")
	return gateway
}
