package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"edgebridge/adapters"
	"edgebridge/internal/testkit"
)

func TestDemoPrintsCommandsThatWork(t *testing.T) {
	t.Parallel()
	testkit.Tool(t, "mosquitto_sub")
	demo := edgebridge(t, nil, "demo", "--mqtt-listen", "127.0.0.1:0", "--http-listen", "127.0.0.1:0")
	demo.Stdout.WaitFor(t, " V | ")
	var outputs []*testkit.Output
	for _, line := range regexp.MustCompile(`mosquitto_sub .*`).FindAllString(demo.Stdout.String(), -1) {
		outputs = append(outputs, &testkit.Start(t, exec.Command("sh", "-c", "exec "+line)).Stdout)
	}
	for _, protocol := range adapters.Protocols() {
		inDemo := false
		for _, model := range adapters.Models(protocol.Name) {
			if model.DemoName != "" {
				outputs[0].WaitFor(t, "edgebridge/demo/"+model.DemoName+"/state/"+model.Tour.Reading+` {"value":`)
				inDemo = true
			}
		}
		testkit.Equal(t, protocol.Name+" is in the demo", inDemo, true)
	}
	publish := regexp.MustCompile(`mosquitto_pub .*`).FindString(demo.Stdout.String())
	testkit.WaitFor(t, "the result", func() bool {
		testkit.Must(t, exec.Command("sh", "-c", publish).Run())
		return strings.Contains(outputs[1].String(), `{"ok":true,"value":3.7}`)
	})
	outputs[0].WaitFor(t, `sCellOvervoltage_V {"value":3.7,`)
	// Before the stop, which rightly warns of any repeat of the set that it cuts off.
	testkit.Equal(t, "warnings", demo.Stderr.String(), "")
	testkit.Equal(t, "exit status", demo.Stop(), 0)
}
