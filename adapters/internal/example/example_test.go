package example

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// thermostat holds half degrees, and none above 25.
func thermostat(_ context.Context, conn io.ReadWriteCloser) {
	values := map[string]float64{"room": 21.5, "target": 20}
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		name, text, isSet := strings.Cut(strings.TrimSuffix(lines.Text(), "?"), "=")
		if number, _ := strconv.ParseFloat(text, 64); isSet {
			values[name] = min(math.Round(2*number)/2, 25)
		}
		fmt.Fprintf(conn, "%s=%g\n", name, values[name])
	}
}

func TestTheExampleWorks(t *testing.T) {
	rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: thermostat, Keys: "options: {highest: 28}"}).WaitOnline()
	rig.WaitValue("room", "21.5")
	rig.Set("target", "19.1").Is("19")
	rig.Set("target", "27").Fails(point.CodeMismatch)
	rig.Set("target", "29").Fails(point.CodeInvalidValue)
}

func TestTheManualShowsThisCode(t *testing.T) {
	code, err := os.ReadFile("example.go")
	testkit.Must(t, err)
	page, err := os.ReadFile("../../../docs/adding-a-protocol.md")
	testkit.Must(t, err)
	testkit.Contains(t, string(page), "```go\n"+string(code)+"```")
}
