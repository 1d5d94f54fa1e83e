package simulator

import (
	"fmt"
	"math"
	"time"
)

// All names but b1v, f_eng_start and f_login-oper are invented.

// NewBoat returns a controller with a battery monitor routed behind it.
func NewBoat() *Network {
	network := &Network{options: "{login: oper, password: " + Password + ", nodes: [{name: aft, id: 103000a11}]}"}
	network.Nodes = []*Node{newController(network, "f_login-oper"), NewBatteryMonitor(network, "103000a11")}
	return network
}

// NewTerseBoat returns a lone controller that leaves out all that a device might.
func NewTerseBoat() *Network {
	network := &Network{options: "{login: oper, password: " + Password + "}"}
	network.Nodes = []*Node{newController(network, "f_login_oper")}
	network.Nodes[0].terse = true
	return network
}

// oscillate moves round a middle value, once in the given number of seconds.
func oscillate(middle, amplitude, seconds float64) int64 {
	return int64(middle + amplitude*math.Sin(2*math.Pi*float64(time.Now().UnixMilli())/1000/seconds))
}

func function(name, label string, privileged bool, run func()) *Object {
	return &Object{Name: name, label: label, Kind: "f", Form: "u", privileged: privileged, run: func(string) (int, string) {
		run()
		return 0, ""
	}}
}

func (n *Node) loginFunction(name string) *Object {
	return &Object{Name: name, label: "Log in as operator", Kind: "f", Form: "u", run: func(password string) (int, string) {
		if n.LoggedIn = password == Password; !n.LoggedIn {
			return 0x14, ""
		}
		return 0, ""
	}}
}

func newController(network *Network, loginName string) *Node {
	const stopped, running, cooling, coolingTime = 0, 2, 12, 10 * time.Second
	n := &Node{network: network, ID: "102004d20"}
	var reads int64
	var isRunning bool
	var stoppedAt time.Time
	ifRunning := func(then, otherwise float64) float64 {
		if isRunning {
			return then
		}
		return otherwise
	}
	n.Objects = []*Object{
		{Name: "b1v", label: "Battery 1 volts", help: "House bank voltage: measured at the terminals", Kind: "r", Bits: 16, Form: "u", Decimals: 2,
			Live: func() int64 { return oscillate(ifRunning(1410, 1270), 25, 11) }},
		{Name: "b1a", label: "Battery 1 amps", help: "Positive while charging", Kind: "r", Bits: 16, Form: "s", Decimals: 1,
			Live: func() int64 { return oscillate(ifRunning(850, -180), 60, 17) }},
		{Name: "b1_float_v", label: "Float voltage", Kind: "w", Bits: 16, Form: "u", Decimals: 2, Number: 1340, Low: 1280, High: 1420},
		{Name: "b1_absorb_v", label: "Absorption voltage", Kind: "w", Bits: 16, Form: "u", Decimals: 2, Number: 1440, Low: 1380, High: 1500, privileged: true},
		{Name: "auto_start", label: "Automatic start", Kind: "w", Bits: 8, Form: "b", Number: 1, High: 1},
		{Name: "charge_mode", label: "Charge mode", Kind: "w", Bits: 8, Form: "v", Number: 1, High: 2, Texts: map[int64]string{0: "Off", 1: "Normal", 2: "Equalise"}},
		{Name: "eng_state", label: "Engine state", Kind: "r", Bits: 8, Form: "v", High: cooling,
			Texts: map[int64]string{stopped: "Stopped", 1: "Cranking", running: "Running", cooling: "Cooling"},
			Live: func() int64 {
				if !isRunning && time.Since(stoppedAt) < coolingTime {
					return cooling
				}
				return int64(ifRunning(running, stopped))
			}},
		{Name: "eng_rpm", label: "Engine speed", Kind: "r", Bits: 16, Form: "u", Live: func() int64 { return oscillate(ifRunning(2400, 0), ifRunning(30, 0), 3) }},
		{Name: "alarms", label: "Alarms", Kind: "r", Bits: 16, Form: "m", Number: 0x02, Texts: map[int64]string{0x01: "Low battery", 0x02: "Service due", 0x10: "Low oil pressure"}},
		{Name: "relays", label: "Relays", Kind: "w", Bits: 8, Form: "m", High: 0xFF, Texts: map[int64]string{0x01: "Bilge fan", 0x10: "Deck light"}},
		{Name: "site_name", label: "Site name", Kind: "w", Bits: 192, Form: "t", text: "Dock 4: aft, port"},
		{Name: "sms_password", label: "SMS password", Kind: "w", Bits: 128, Form: "t", text: "not-for-mqtt"},
		{Name: "read_count", label: "Read count", Kind: "r", Bits: 32, Form: "u", Live: func() int64 { reads++; return reads }},
		function("f_eng_start", "Start the engine", true, func() { isRunning = true }),
		function("f_eng_stop", "Stop the engine", false, func() {
			if isRunning {
				isRunning, stoppedAt = false, time.Now()
			}
		}),
		function("f_lamp_test", "Test the lamps", false, func() { network.calls++ }),
		function("f_factory_reset", "Restore factory settings", true, func() { n.Named("b1_float_v").Number, n.LoggedIn = 1340, false }),
		{Name: "f_set_clock", label: "Set the clock", help: "Takes the hour and the minute", Kind: "f", Form: "u", run: setClock},
		n.loginFunction(loginName),
		{Name: "ui_notice", Kind: "A", Form: "u", ui: map[string]string{"P": "Press a key", "n": "@m_main"}},
		{Name: "ui_confirm", Kind: "C", Form: "u", ui: map[string]string{"P": "Start the engine?", "a": "@f_eng_start", "A": "@ui_notice", "D": "@m_main"}},
		{Name: "ui_form", Kind: "F", Form: "u", ui: map[string]string{"t": "Setpoints", "p": "@m_main", "i0": "@b1_float_v"}},
		{Name: "ui_panel", Kind: "P", Form: "u", ui: map[string]string{"t": "Status", "p": "@m_main", "i0": "@b1v", "i1": "@b1a"}},
		{Name: "m_main", Kind: "M", Form: "u", ui: map[string]string{
			"t": "Main", "p": "@m_main", "P0": "Settings", "i0": "@ui_form", "P1": "Status", "i1": "@ui_panel", "P2": "Start", "i2": "@ui_confirm",
		}},
	}
	return n
}

func setClock(args string) (code int, result string) {
	var hour, minute uint
	if _, err := fmt.Sscanf(args, "%d,%d", &hour, &minute); err != nil {
		return 0x07, ""
	} else if hour > 23 || minute > 59 {
		return 0x05, ""
	}
	return 0, fmt.Sprintf("set to %02d:%02d", hour, minute)
}

// NewBatteryMonitor returns a node for the network. The caller adds it to Nodes.
func NewBatteryMonitor(network *Network, id string) *Node {
	n := &Node{network: network, ID: id}
	used := &Object{Name: "b1_ah_used", label: "Amp-hours used", Kind: "r", Bits: 16, Form: "u", Decimals: 1, Number: 425}
	n.Objects = []*Object{
		{Name: "b1v", label: "Battery 1 volts", Kind: "r", Bits: 16, Form: "u", Decimals: 2, Live: func() int64 { return oscillate(2540, 30, 13) }},
		{Name: "b1_low_v", label: "Low voltage alarm", Kind: "w", Bits: 16, Form: "u", Decimals: 1, Number: 236, Low: 200, High: 260},
		used,
		function("f_ah_zero", "Zero the amp-hours", true, func() { used.Number = 0 }),
		n.loginFunction("f_login-oper"),
	}
	return n
}
