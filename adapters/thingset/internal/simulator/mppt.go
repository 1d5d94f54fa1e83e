package simulator

import (
	"strings"

	"edgebridge/internal/sim"
)

var mpptTour = sim.Tour{
	Reading: "Battery/rVoltage_V", Counter: "Device/rReadCount",
	Setting: "Charger/sChgVoltage_V", Values: [2]string{"14.1", "13.8"},
	Action: "Device/xStoreData", AdminAction: "Device/xReset",
}

// NewMPPT returns a v0.6 charge controller with the object names of Libre Solar's
// firmware for a board with a DC/DC converter, a load output and a USB port. The
// values are made up, and so are rReadCount, xStoreData and sOcvPoints_V, which the
// tests of every model need.
func NewMPPT() *Modern {
	d := newState()
	steady := func(name string, decimals int, value float64) *object {
		return &object{name: name, decimals: decimals, number: value}
	}
	whole := func(name string, value float64) *object { return &object{name: name, kind: kindInt, number: value} }
	wholeSetting := func(name string, value float64) *object {
		return &object{name: name, kind: kindInt, bits: 32, number: value, writable: true}
	}
	energy := func(name string, decimals int, start, watts float64) *object {
		return reading(name, decimals, func() float64 { return start + watts*d.uptime()/3600 })
	}
	solarV := func() float64 { return 34 + 2*d.wave(240) }
	solarW := func() float64 { return d.number("Charger/wDCDCEnable") * (180 + 90*d.wave(240)) }
	loadA := func() float64 { return d.number("Load/wEnable") * (3.2 + 0.3*d.wave(17)) }
	batteryV := func() float64 { return min(d.number("Charger/sChgVoltage_V"), 13.1+solarW()/400-loadA()/30) }
	batteryW := func() float64 { return 0.97*solarW() - loadA()*batteryV() }
	modern := &Modern{state: d}
	d.root = group("",
		constant("pNodeID", "5EED0050A1000001"),
		group("Device",
			constant("cManufacturer", "Simulated"), constant("cType", "MPPT charge controller"),
			constant("cHardwareVersion", "v0.7"), constant("cFirmwareVersion", "v23.1"),
			reading("rUptime_s", 0, d.uptime), whole("rErrorFlags", 0),
			reading("rIntTemp_degC", 1, func() float64 { return 31 + 2*d.wave(600) }),
			whole("pIntTempMax_degC", 52), whole("pDayCount", 412), reading("rReadCount", 0, d.nextCount),
			function("xReset", d.restart), function("xStoreData", d.countCall)),
		group("Battery",
			reading("rVoltage_V", 2, batteryV), reading("rCurrent_A", 2, func() float64 { return batteryW() / batteryV() }),
			reading("rPower_W", 2, batteryW), reading("rTemperature_degC", 1, func() float64 { return 21 + 1.5*d.wave(900) }),
			&object{name: "rExtTempSensor", kind: kindBool, number: 1},
			reading("rSOC_pct", 0, func() float64 { return 78 + 12*d.wave(1800) }), whole("rNumBatteries", 1),
			steady("pCapacityEstimation_Ah", 1, 96.5), whole("pSOH_pct", 97), steady("pMaxTotalVoltage_V", 2, 14.71), whole("pMaxTotalTemp_degC", 38),
			energy("pChgEnergyToday_Wh", 2, 612, 130), energy("pChgEnergyTotal_Wh", 0, 301_400, 130), whole("pFullChgCount", 288),
			energy("pDisEnergyToday_Wh", 2, 204, 0), energy("pDisEnergyTotal_Wh", 0, 262_900, 0), whole("pDeepDisCount", 3),
			steady("pDisCapacity_Ah", 0, 21),
			setting("sNominalCapacity_Ah", 1, 100), setting("sIntResistance_Ohm", 3, 0.012), setting("sWireResistance_Ohm", 3, 0.004),
			&object{name: "sOcvPoints_V", kind: kindFloats, decimals: 2, numbers: []float64{12.7, 12.2, 11.6}, writable: true}),
		group("Charger",
			whole("rState", 1), reading("rControlTargetVoltage_V", 2, func() float64 { return d.number("Charger/sChgVoltage_V") }),
			steady("rControlTargetCurrent_A", 2, 20), whole("rDCDCState", 1), toggle("wDCDCEnable", 1), steady("pDCDCMaxTotalCurrent_A", 2, 19.8),
			setting("sChgCurrentLimit_A", 1, 20), setting("sChgVoltage_V", 2, 14.4), setting("sChgCutoffCurrent_A", 1, 4), wholeSetting("sChgCutoffTime_s", 7200),
			toggle("sFloatChgEnable", 1), setting("sFloatChgVoltage_V", 2, 13.8), wholeSetting("sFloatRechgTime_s", 1800),
			toggle("sEqlChgEnable", 0), setting("sEqlChgVoltage_V", 2, 15), setting("sEqlChgCurrent_A", 2, 14),
			wholeSetting("sEqlDuration_s", 3600), wholeSetting("sEqlMaxInterval_d", 60), wholeSetting("sEqlDeepDisTrigger", 10),
			setting("sRechgVoltage_V", 2, 13.2), setting("sAbsMinVoltage_V", 2, 9.6), setting("sTempCompensation_mV_K", 3, -3),
			setting("sChgMaxTemp_degC", 1, 50), setting("sChgMinTemp_degC", 1, -10),
			setting("sDCDCMinPower_W", 1, 1), wholeSetting("sDCDCRestartInterval_s", 60)),
		group("Solar",
			reading("rVoltage_V", 2, solarV), reading("rCurrent_A", 2, func() float64 { return solarW() / solarV() }), reading("rPower_W", 2, solarW),
			energy("pInputToday_Wh", 2, 845, 180), energy("pInputTotal_Wh", 0, 418_200, 180),
			whole("pPowerMaxToday_W", 271), whole("pPowerMaxTotal_W", 304), steady("pVoltageMaxTotal_V", 2, 44.1), steady("pSolarVoltageLimit_V", 1, 90)),
		group("Load",
			reading("rCurrent_A", 2, loadA), reading("rPower_W", 2, func() float64 { return loadA() * batteryV() }),
			reading("rState", 0, func() float64 { return d.number("Load/wEnable") }),
			energy("pOutputToday_Wh", 2, 412, 43), energy("pOutputTotal_Wh", 0, 367_100, 43),
			whole("pPowerMaxToday_W", 58), whole("pPowerMaxTotal_W", 190), steady("pCurrentMaxTotal_A", 2, 14.6),
			toggle("wEnable", 1), toggle("sEnableDefault", 1), setting("sDisconnectVoltage_V", 2, 11.7), setting("sReconnectVoltage_V", 2, 12.6),
			wholeSetting("sOvercurrentRecoveryDelay_s", 300), wholeSetting("sUndervoltageRecoveryDelay_s", 3600),
			setting("sDisMaxTemperature_degC", 1, 50), setting("sDisMinTemperature_degC", 1, -10)),
		group("USB",
			reading("rState", 0, func() float64 { return d.number("USB/wEnable") }),
			toggle("wEnable", 0), toggle("sEnableDefault", 0), wholeSetting("sUndervoltageRecoveryDelay_s", 3600)),
		&object{name: "mLive", kind: kindSubset, names: []string{"Battery/rVoltage_V", "Battery/rCurrent_A", "Solar/rPower_W", "Load/rPower_W"}},
		group("_Reporting", group("mLive", toggle("sEnable", 1), wholeSetting("sPeriod_ms", 1000))),
	)
	d.numberObjects(0x20)
	d.habits = sim.Habits{
		RefuseButApply: func() (path, input string) {
			return "Battery/sOcvPoints_V", "[" + strings.Repeat("12.5,", arrayCapacity) + "12]"
		},
		BreakObject: func() string {
			d.Break("Battery/rTemperature_degC", true)
			return "Battery/rTemperature_degC"
		},
	}
	modern.firstMembers = d.root.child("mLive").names
	return modern
}
