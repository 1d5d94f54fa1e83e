// Package simulator simulates ThingSet devices. It uses none of the adapter's
// codec, so that a mistake in one cannot hide the same mistake in the other.
package simulator

import (
	"fmt"

	"edgebridge/internal/sim"
)

// The ids of the simulated gateway's nodes, and of those on the CAN bus.
const (
	NodeID       = "5EED00B0A7000001"
	SecondNodeID = "5EED00B0A7000002"
)

const framingEscaped, framingPlain = "escaped", "plain"

// Models returns the simulated devices: a v0.6 battery manager and a v0.2 charge
// controller in text mode, each again in binary mode with either framing, a gateway,
// the battery manager behind a Zephyr shell, and two of them on a CAN bus.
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
		{Variant: "v0.6", DemoName: "battery", Tour: battery(""), New: func() sim.Device { return NewBatteryManager(NodeID).InText() }},
		{Variant: "v0.2", DemoName: "solar", Tour: solar, New: func() sim.Device { return NewChargeController().InText() }},
		{Variant: "v0.6-binary", Tour: battery(""), New: func() sim.Device { return NewBatteryManager(NodeID).InBinary(framingEscaped) }},
		{Variant: "v0.6-binary-plain", Tour: battery(""), New: func() sim.Device { return NewBatteryManager(NodeID).InBinary(framingPlain) }},
		{Variant: "v0.2-binary", Tour: solar, New: func() sim.Device { return NewChargeController().InBinary(framingEscaped, false) }},
		{Variant: "v0.2-binary-plain", Tour: solar, New: func() sim.Device { return NewChargeController().InBinary(framingPlain, true) }},
		{Variant: "v0.6-gateway", Tour: battery(NodeID + "/"), New: func() sim.Device { return NewGateway().InText() }},
		{Variant: "v0.6-shell", Tour: battery(""), New: func() sim.Device { return NewBatteryManager(NodeID).WithMetadata().InShell(ShellSetup{}) }},
		{Variant: "v0.6-can", Tour: battery(NodeID + "/"), New: func() sim.Device { return NewBatteryBus().WholeBus() }},
		{Variant: "v0.6-can-node", Tour: battery(""), New: func() sim.Device { return NewBatteryBus().FirstNode() }},
		{Variant: "v0.6-mppt", Tour: mpptTour, New: func() sim.Device { return NewMPPT().InText() }},
	}
}

// InText returns the device in text mode.
func (s *Modern) InText() sim.Device { return s.device(s.handler(), "") }

// InBinary returns the device in binary mode, with "escaped" or "plain" framing.
func (s *Modern) InBinary(framing string) sim.Device {
	return s.device(modernBinary{s}.handler(framing), "mode: binary, framing: "+framing)
}

// InText returns the device in text mode.
func (s *Legacy) InText() sim.Device {
	return s.device(s.handler(), "functions: [Reset, SaveSettings]")
}

// InBinary returns the device in binary mode, with "escaped" or "plain" framing.
// Unless complete, it lacks name, auth, log and pub as the vendor's library does,
// and publishes from the start, since no request could switch that on.
func (s *Legacy) InBinary(framing string, complete bool) sim.Device {
	s.publishing = !complete
	return s.device(legacyBinary{s, complete}.handler(framing), fmt.Sprintf(
		"mode: binary, framing: %s, function_ids: {Reset: %d, SaveSettings: %d}", framing, s.root.find("exec/Reset").id, s.root.find("exec/SaveSettings").id))
}
