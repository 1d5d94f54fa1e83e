// Package e2e tests the built binary as users run it, against real brokers and ptys.
package e2e

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// root is the topic root of a gateway that startGateway runs.
const root = "edgebridge/gw"

// binary is built as it is shipped, once for all tests.
var binary string

var fullSize = flag.Bool("full", false, "run the tests called TestAtSize… at full size, which needs an idle machine")

func sized(small, full int) int {
	if *fullSize {
		return full
	}
	return small
}

func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "edgebridge-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(folder)
	binary = filepath.Join(folder, "edgebridge")
	build := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w", "-o", binary, "edgebridge/cmd/edgebridge")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, output))
	}
	m.Run()
}

// edgebridge starts the binary in an environment of its own, with these further variables.
func edgebridge(t testing.TB, environment []string, args ...string) *testkit.Process {
	t.Helper()
	command := exec.Command(binary, args...)
	command.Dir = t.TempDir()
	command.Env = append([]string{"HOME=" + command.Dir, "TMPDIR=" + command.Dir}, environment...)
	return testkit.Start(t, command)
}

// gateway is a running bridge called gw, with a data folder that outlasts a restart.
type gateway struct {
	*testkit.Process
	t                   testing.TB
	file, dataDir, http string
	environment         []string
}

// startGateway runs the bridge with a configuration file of this text. The gateway's
// name, data_dir and http.listen come from the environment.
func startGateway(t testing.TB, configuration string, environment ...string) *gateway {
	t.Helper()
	g := &gateway{t: t, file: testkit.WriteFile(t, "config.yaml", configuration), dataDir: t.TempDir(), http: testkit.FreeAddress(t)}
	g.environment = append([]string{"EDGEBRIDGE_GATEWAY=gw", "EDGEBRIDGE_DATA_DIR=" + g.dataDir, "EDGEBRIDGE_HTTP__LISTEN=" + g.http}, environment...)
	g.restart()
	return g
}

// restart starts the bridge again, after Stop or Kill.
func (g *gateway) restart() {
	g.t.Helper()
	g.Process = edgebridge(g.t, g.environment, "run", "--config", g.file)
	g.Stderr.WaitFor(g.t, "edgebridge is running")
}

func (g *gateway) reconfigure(configuration string) {
	testkit.Must(g.t, os.WriteFile(g.file, []byte(configuration), 0o600))
}

func httpGet(url string) (status int, body string, err error) {
	response, err := http.Get(url)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return response.StatusCode, string(content), err
}

// metric returns the sum of the series that start with this text, such as
// `link_up{device="solar"`. Names may leave out "edgebridge_".
func (g *gateway) metric(series string) (sum float64, err error) {
	_, page, err := httpGet("http://" + g.http + "/metrics")
	if err != nil {
		return 0, err
	}
	err = fmt.Errorf("there is no series %s", series)
	for line := range strings.Lines(page) {
		rest, found := strings.CutPrefix(strings.TrimPrefix(line, "edgebridge_"), series)
		if found && strings.ContainsAny(rest[:1], " {},") {
			value, _ := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64)
			sum, err = sum+value, nil
		}
	}
	return sum, err
}

func (g *gateway) mustMetric(series string) float64 {
	g.t.Helper()
	value, err := g.metric(series)
	testkit.Must(g.t, err)
	return value
}

func (g *gateway) waitMetric(series string, wanted func(float64) bool) {
	g.t.Helper()
	testkit.Eventually(g.t, func() error {
		value, err := g.metric(series)
		if err == nil && !wanted(value) {
			err = fmt.Errorf("%s is %v", series, value)
		}
		return err
	})
}

func is(want float64) func(float64) bool      { return func(got float64) bool { return got == want } }
func atLeast(want float64) func(float64) bool { return func(got float64) bool { return got >= want } }

// simulate runs "edgebridge simulate" and returns the link that it prints.
func simulate(t testing.TB, args ...string) (*testkit.Process, string) {
	t.Helper()
	process := edgebridge(t, nil, append([]string{"simulate"}, args...)...)
	process.Stdout.WaitFor(t, "\n")
	return process, strings.TrimSpace(process.Stdout.String())
}

// onTCP and onPty run a device inside the test, where it can be inspected.
func onTCP(t testing.TB, device sim.Device) *sim.Running {
	t.Helper()
	running, err := sim.ListenTCP(device, "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(running.Close)
	return running
}

func onPty(t testing.TB, device sim.Device) *sim.Running {
	t.Helper()
	running, err := sim.OpenPty(device, "")
	testkit.Must(t, err)
	t.Cleanup(running.Close)
	return running
}

func wantOK(t testing.TB, result testkit.Result, value string) {
	t.Helper()
	if !result.OK || string(result.Value) != value {
		t.Fatalf("result is %v, want ok with the value %s", result, value)
	}
}

func wantError(t testing.TB, result testkit.Result, code string) {
	t.Helper()
	if result.OK || result.Error != code || result.Message == "" {
		t.Fatalf("result is %v, want the error %s", result, code)
	}
}
