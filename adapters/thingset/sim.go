package thingset

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"math"
	"sync"
	"time"

	"edgebridge/internal/sim"
)

// Models returns the simulated devices: a v0.6 battery manager and a v0.2 charge controller.
func Models() []sim.Model {
	return []sim.Model{
		{Variant: "v0.6", DemoName: "battery", New: newBatteryManager, Tour: sim.Tour{
			Reading: "Meas/rPackVoltage_V", Counter: "Device/rReadCount",
			Setting: "Conf/sCellOvervoltage_V", Values: [2]string{"3.7", "3.55"},
			Action: "Device/xStoreData", AdminAction: "Device/xReset",
		}},
		{Variant: "v0.2", DemoName: "solar", New: newChargeController, Tour: sim.Tour{
			Reading: "output/Bat_V", Counter: "rec/ReadCount",
			Setting: "conf/BatTarget_V", Values: [2]string{"14.1", "13.8"},
			Action: "exec/SaveSettings", AdminAction: "exec/Reset",
		}},
	}
}

// serveText answers lines and sends reports. Both functions run under the
// device's lock and return the bytes to send; report also says when it is next due.
func (d *simDevice) serveText(answer func(request string) string, report func() (string, time.Duration)) sim.Serve {
	return func(ctx context.Context, conn io.ReadWriteCloser) {
		var sending sync.Mutex
		send := func(produce func() string) bool {
			sending.Lock()
			defer sending.Unlock()
			d.mu.Lock()
			text := produce()
			d.mu.Unlock()
			if text == "" {
				return true
			}
			_, err := io.WriteString(conn, text)
			return err == nil
		}
		ctx, cancel := context.WithCancel(ctx)
		var reporter sync.WaitGroup
		defer reporter.Wait()
		defer cancel()
		reporter.Go(func() {
			for wait := time.Second; ; {
				select {
				case <-ctx.Done():
					return
				case <-time.After(wait):
				}
				send(func() (text string) {
					text, wait = report()
					return text
				})
			}
		})
		for lines := bufio.NewScanner(conn); lines.Scan() && send(func() string { return answer(lines.Text()) }); {
		}
	}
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

func newChargeController() sim.Device {
	d := &simDevice{started: time.Now()}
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
	legacy := &legacySim{simDevice: d, published: []string{"output/Bat_V", "output/Bat_A", "output/Solar_W", "output/Ext_degC", "input/LoadEn"}}
	return sim.Device{
		Serve: d.serveText(legacy.answer, legacy.report), Calls: d.count(&d.calls), Changes: d.count(&d.changes),
		Options: func(map[string]int) string { return "{functions: [Reset, SaveSettings]}" },
	}
}

func newBatteryManager() sim.Device {
	d := &simDevice{started: time.Now()}
	packA := func() float64 {
		return d.number("Input/wChgEnable")*(9+4*d.wave(240)) - d.number("Input/wDisEnable")*(6+d.wave(23))
	}
	cellRise := func() float64 { return packA() * 0.003 }
	record := func(index string, at, flags float64) *simObject {
		return group(index, &simObject{name: "t_s", kind: simInt, number: at}, &simObject{name: "rErrorFlags", kind: simInt, number: flags})
	}
	modern := &modernSim{simDevice: d}
	d.root = group("",
		constant("pNodeID", "5EED00B0A7000001"),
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
	return sim.Device{Serve: d.serveText(modern.answer, modern.report), Calls: d.count(&d.calls), Changes: d.count(&d.changes)}
}
