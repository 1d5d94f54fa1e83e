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

func (s simulated) topic() string { return root + "/" + s.DemoName }

func (s simulated) entry(keys string) string {
	return fmt.Sprintf("- {name: %s, protocol: %s, link: %q, options: %s, %s}\n", s.DemoName, s.protocol, s.running.Link, s.running.Options, keys)
}

// startDemoDevices runs the demo's devices, which cover every protocol, and
// returns them with their configuration.
func startDemoDevices(t *testing.T, keys string) (devices []simulated, configuration string) {
	configuration = "devices:\n"
	for _, protocol := range adapters.Protocols() {
		for _, model := range adapters.Models(protocol.Name) {
			if model.DemoName != "" {
				s := simulated{Model: model, protocol: protocol.Name, device: model.New()}
				s.running = onTCP(t, s.device)
				devices, configuration = append(devices, s), configuration+s.entry(keys)
			}
		}
	}
	return devices, configuration
}
