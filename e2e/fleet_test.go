package e2e

import (
	"fmt"
	"testing"

	"edgebridge/adapters"
	"edgebridge/internal/sim"
)

// simulated is one of the demo's devices, running inside the test.
type simulated struct {
	sim.Model
	protocol string
	device   sim.Device
	running  *sim.Running
}

func (s *simulated) topic() string { return root + "/" + s.DemoName }

func (s *simulated) entry(keys string) string {
	return fmt.Sprintf("- {name: %s, protocol: %s, link: %q, options: %s, %s}\n", s.DemoName, s.protocol, s.running.Link, s.running.Options, keys)
}

// demoDevices returns the demo's devices, which cover every protocol, not yet plugged in.
func demoDevices() (devices []simulated) {
	for _, protocol := range adapters.Protocols() {
		for _, model := range adapters.Models(protocol.Name) {
			if model.DemoName != "" {
				devices = append(devices, simulated{Model: model, protocol: protocol.Name, device: model.New()})
			}
		}
	}
	return devices
}

// startDemoDevices runs them, and returns them with their configuration.
func startDemoDevices(t testing.TB, keys string) (devices []simulated, configuration string) {
	devices, configuration = demoDevices(), "devices:\n"
	for i := range devices {
		devices[i].running = onTCP(t, devices[i].device)
		configuration += devices[i].entry(keys)
	}
	return devices, configuration
}
