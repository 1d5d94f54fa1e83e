package rap

import (
	"fmt"
	"math"
	"time"
)

// All names but b1v, f_eng_start and f_login-oper are invented.

func newBoat() *simNetwork {
	network := &simNetwork{options: "{login: oper, password: " + simPassword + ", nodes: [{name: aft, id: 103000a11}]}"}
	network.nodes = []*simNode{newController(network, "f_login-oper"), newBatteryMonitor(network, "103000a11")}
	return network
}

func newTerseBoat() *simNetwork {
	network := &simNetwork{options: "{login: oper, password: " + simPassword + "}"}
	network.nodes = []*simNode{newController(network, "f_login_oper")}
	network.nodes[0].terse = true
	return network
}

// simSwing moves round a middle value, once in the given number of seconds.
func simSwing(middle, amplitude, seconds float64) int64 {
	return int64(middle + amplitude*math.Sin(2*math.Pi*float64(time.Now().UnixMilli())/1000/seconds))
}

func simFunction(name, label string, privileged bool, run func()) *simObject {
	return &simObject{name: name, label: label, kind: "f", form: "u", privileged: privileged, run: func(string) (int, string) {
		run()
		return 0, ""
	}}
}

func (n *simNode) loginFunction(name string) *simObject {
	return &simObject{name: name, label: "Log in as operator", kind: "f", form: "u", run: func(password string) (int, string) {
		if n.loggedIn = password == simPassword; !n.loggedIn {
			return 0x14, ""
		}
		return 0, ""
	}}
}

func newController(network *simNetwork, loginName string) *simNode {
	const stopped, running, cooling, coolingTime = 0, 2, 12, 10 * time.Second
	n := &simNode{network: network, id: "102004d20"}
	var reads int64
	var isRunning bool
	var stoppedAt time.Time
	ifRunning := func(then, otherwise float64) float64 {
		if isRunning {
			return then
		}
		return otherwise
	}
	n.objects = []*simObject{
		{name: "b1v", label: "Battery 1 volts", help: "House bank voltage: measured at the terminals", kind: "r", bits: 16, form: "u", decimals: 2,
			live: func() int64 { return simSwing(ifRunning(1410, 1270), 25, 11) }},
		{name: "b1a", label: "Battery 1 amps", help: "Positive while charging", kind: "r", bits: 16, form: "s", decimals: 1,
			live: func() int64 { return simSwing(ifRunning(850, -180), 60, 17) }},
		{name: "b1_float_v", label: "Float voltage", kind: "w", bits: 16, form: "u", decimals: 2, number: 1340, low: 1280, high: 1420},
		{name: "b1_absorb_v", label: "Absorption voltage", kind: "w", bits: 16, form: "u", decimals: 2, number: 1440, low: 1380, high: 1500, privileged: true},
		{name: "auto_start", label: "Automatic start", kind: "w", bits: 8, form: "b", number: 1, high: 1},
		{name: "charge_mode", label: "Charge mode", kind: "w", bits: 8, form: "v", number: 1, high: 2, texts: map[int64]string{0: "Off", 1: "Normal", 2: "Equalise"}},
		{name: "eng_state", label: "Engine state", kind: "r", bits: 8, form: "v", high: cooling,
			texts: map[int64]string{stopped: "Stopped", 1: "Cranking", running: "Running", cooling: "Cooling"},
			live: func() int64 {
				if !isRunning && time.Since(stoppedAt) < coolingTime {
					return cooling
				}
				return int64(ifRunning(running, stopped))
			}},
		{name: "eng_rpm", label: "Engine speed", kind: "r", bits: 16, form: "u", live: func() int64 { return simSwing(ifRunning(2400, 0), ifRunning(30, 0), 3) }},
		{name: "alarms", label: "Alarms", kind: "r", bits: 16, form: "m", number: 0x02, texts: map[int64]string{0x01: "Low battery", 0x02: "Service due", 0x10: "Low oil pressure"}},
		{name: "relays", label: "Relays", kind: "w", bits: 8, form: "m", high: 0xFF, texts: map[int64]string{0x01: "Bilge fan", 0x10: "Deck light"}},
		{name: "site_name", label: "Site name", kind: "w", bits: 192, form: "t", text: "Dock 4: aft, port"},
		{name: "sms_password", label: "SMS password", kind: "w", bits: 128, form: "t", text: "not-for-mqtt"},
		{name: "read_count", label: "Read count", kind: "r", bits: 32, form: "u", live: func() int64 { reads++; return reads }},
		simFunction("f_eng_start", "Start the engine", true, func() { isRunning = true }),
		simFunction("f_eng_stop", "Stop the engine", false, func() {
			if isRunning {
				isRunning, stoppedAt = false, time.Now()
			}
		}),
		simFunction("f_lamp_test", "Test the lamps", false, func() { network.calls++ }),
		simFunction("f_factory_reset", "Restore factory settings", true, func() { n.named("b1_float_v").number, n.loggedIn = 1340, false }),
		{name: "f_set_clock", label: "Set the clock", help: "Takes the hour and the minute", kind: "f", form: "u", run: simSetClock},
		n.loginFunction(loginName),
		{name: "ui_notice", kind: "A", form: "u", ui: map[string]string{"P": "Press a key", "n": "@m_main"}},
		{name: "ui_confirm", kind: "C", form: "u", ui: map[string]string{"P": "Start the engine?", "a": "@f_eng_start", "A": "@ui_notice", "D": "@m_main"}},
		{name: "ui_form", kind: "F", form: "u", ui: map[string]string{"t": "Setpoints", "p": "@m_main", "i0": "@b1_float_v"}},
		{name: "ui_panel", kind: "P", form: "u", ui: map[string]string{"t": "Status", "p": "@m_main", "i0": "@b1v", "i1": "@b1a"}},
		{name: "m_main", kind: "M", form: "u", ui: map[string]string{
			"t": "Main", "p": "@m_main", "P0": "Settings", "i0": "@ui_form", "P1": "Status", "i1": "@ui_panel", "P2": "Start", "i2": "@ui_confirm",
		}},
	}
	return n
}

func simSetClock(args string) (code int, result string) {
	var hour, minute uint
	if _, err := fmt.Sscanf(args, "%d,%d", &hour, &minute); err != nil {
		return 0x07, ""
	} else if hour > 23 || minute > 59 {
		return 0x05, ""
	}
	return 0, fmt.Sprintf("set to %02d:%02d", hour, minute)
}

func newBatteryMonitor(network *simNetwork, id string) *simNode {
	n := &simNode{network: network, id: id}
	used := &simObject{name: "b1_ah_used", label: "Amp-hours used", kind: "r", bits: 16, form: "u", decimals: 1, number: 425}
	n.objects = []*simObject{
		{name: "b1v", label: "Battery 1 volts", kind: "r", bits: 16, form: "u", decimals: 2, live: func() int64 { return simSwing(2540, 30, 13) }},
		{name: "b1_low_v", label: "Low voltage alarm", kind: "w", bits: 16, form: "u", decimals: 1, number: 236, low: 200, high: 260},
		used,
		simFunction("f_ah_zero", "Zero the amp-hours", true, func() { used.number = 0 }),
		n.loginFunction("f_login-oper"),
	}
	return n
}
