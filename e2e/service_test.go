//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"edgebridge/internal/testkit"
)

func TestTheServiceAnswersReloadsAndClients(t *testing.T) {
	t.Parallel()
	const password = "a ${b} c"
	broker, devices := brokerWithLogin(t, password), solarEntry(t)
	login := "mqtt: {url: " + broker.URL + ", username: gw, password: 'a $${b} c'}\n"
	runtime := []string{"RUNTIME_DIRECTORY=" + t.TempDir()}
	run := func(status int, want string, args ...string) {
		t.Helper()
		process := edgebridge(t, runtime, args...)
		testkit.Equal(t, strings.Join(args, " "), process.Wait(), status)
		testkit.Contains(t, process.Stdout.String()+process.Stderr.String(), want)
	}
	run(1, "the service is not running", "reload")
	g := startGateway(t, login+devices, runtime...)
	g.waitMetric(`link_up{device="solar"`, is(1))
	g.Stderr.WaitFor(t, "connected to the broker")

	g.reconfigure("mqtt: {")
	run(78, g.file+":1: is not valid YAML", "reload")
	testkit.Equal(t, "the metric", g.mustMetric("config_last_reload_successful"), 0)
	run(0, "3.65", "get", "solar/"+setting)
	run(0, "3.65", "get", "solar/"+setting, "--config", g.file)
	other := edgebridge(t, append(runtime, "EDGEBRIDGE_MQTT__USERNAME=other"), "get", "solar")
	other.Stderr.WaitFor(t, "not authorised")
	g.reconfigure("broker: {listen: '" + broker.Address + "'}\n" + devices)
	run(78, "mqtt.url: is not set", "reload")
	g.reconfigure(login + "metrics: {points: true}\n" + devices)
	run(0, "only after a restart: metrics", "reload")

	// A client needs nothing of the devices' entries.
	run(0, "3.65", "get", "solar/"+setting, "--config", testkit.WriteFile(t, "c.yaml", "gateway: gw\n"+login+"devices: [{name: solar, pol: 1s}]"))
	run(1, "another edgebridge is using tcp://", "run", "--config", testkit.WriteFile(t, "c.yaml", "gateway: copy\n"+login+devices))
	run(1, "another edgebridge is using the topics edgebridge/gw", "run", "--config", testkit.WriteFile(t, "c.yaml", "gateway: gw\n"+login+"devices: []"))

	g.Kill()
	g.restart()
	testkit.WaitFor(t, "a reload after a crash has left the socket", func() bool { return edgebridge(t, runtime, "reload").Wait() == 0 })
}

func TestLinesForTheJournalHavePrioritiesAndNoTime(t *testing.T) {
	t.Parallel()
	// logOf runs the bridge with a file as its standard error, until that holds the text.
	logOf := func(isJournal bool, keys, text string) string {
		log, err := os.Create(filepath.Join(t.TempDir(), "log"))
		testkit.Must(t, err)
		defer log.Close()
		var stream syscall.Stat_t
		testkit.Must(t, syscall.Fstat(int(log.Fd()), &stream))
		if !isJournal {
			stream.Ino++ // as for a child of a service, whose output goes elsewhere
		}
		command := exec.Command(binary, "run", "--mqtt", testkit.FreeAddress(t), "--config", testkit.WriteFile(t, "c.yaml", "http: {listen: off}\ndevices: []\n"+keys))
		command.Stderr, command.Env = log, []string{"HOME=" + t.TempDir(), fmt.Sprintf("JOURNAL_STREAM=%d:%d", stream.Dev, stream.Ino)}
		testkit.Must(t, command.Start())
		defer func() { _, _ = command.Process.Kill(), command.Wait() }() // it may have ended
		testkit.WaitFor(t, text, func() bool { return strings.Contains(readFile(t, log.Name()), text) })
		return "\n" + readFile(t, log.Name())
	}
	testkit.Contains(t, logOf(true, "", "WARN"), "\n<4>level=WARN msg=")
	testkit.Contains(t, logOf(true, "log: {format: json}", "INFO"), "\n<6>{\"time\":")
	testkit.Equal(t, "mistakes with a priority", strings.Count(logOf(true, "one: 1\ntwo: 2", "two"), "\n<3>"), 2)
	testkit.Equal(t, "priorities elsewhere", strings.Count(logOf(false, "", "INFO"), "\n<"), 0)
}

func TestCheckWarnsOfFoldersOutOfReach(t *testing.T) {
	t.Parallel()
	file := testkit.WriteFile(t, "c.yaml", "data_dir: c.yaml/data\ndevices: [{name: tank, protocol: orp, link: ./port, options: {files_dir: missing}}]")
	check := edgebridge(t, nil, "check", "--config", file)
	testkit.Equal(t, "exit status", check.Wait(), 0)
	testkit.Contains(t, check.Stderr.String(), "Warning: data_dir: "+file+"/data cannot be written", "Warning: tank: options.files_dir: ")
}
