//go:build linux

package e2e

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"edgebridge/adapters/io4edge"
	"edgebridge/adapters/modbus"
	"edgebridge/adapters/thingset"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// console is the binary on a terminal, with the test at its keyboard.
type console struct {
	t        *testing.T
	command  *exec.Cmd
	terminal *os.File
	screen   testkit.Output
	read     int
	closed   chan struct{}
}

func onConsole(t *testing.T, args ...string) *console {
	c := &console{t: t, command: exec.Command(binary, args...), closed: make(chan struct{})}
	c.command.Env = []string{"HOME=" + t.TempDir()}
	var err error
	c.terminal, err = pty.Start(c.command)
	testkit.Must(t, err)
	go func() {
		defer close(c.closed)
		_, _ = io.Copy(&c.screen, c.terminal) // ends in the error of a closed pty
	}()
	t.Cleanup(func() {
		_ = c.command.Process.Kill() // it may have ended
		<-c.closed
		c.terminal.Close()
		if t.Failed() {
			t.Log(c.screen.String())
		}
	})
	return c
}

func (c *console) expect(text string) {
	c.t.Helper()
	testkit.WaitFor(c.t, text, func() bool { return strings.Contains(c.screen.String()[c.read:], text) })
	c.read += strings.Index(c.screen.String()[c.read:], text) + len(text)
}

func (c *console) answer(question, line string) {
	c.t.Helper()
	c.expect(question)
	_, err := io.WriteString(c.terminal, line+"\n")
	testkit.Must(c.t, err)
}

func (c *console) echoes() bool {
	settings, err := unix.IoctlGetTermios(int(c.terminal.Fd()), unix.TCGETS)
	testkit.Must(c.t, err)
	return settings.Lflag&unix.ECHO != 0
}

func (c *console) awaitSecret() {
	c.t.Helper()
	c.expect("password:")
	testkit.WaitFor(c.t, "no echo", func() bool { return !c.echoes() })
}

func (c *console) wait() int {
	_ = c.command.Wait() // the exit status tells
	<-c.closed
	return c.command.ProcessState.ExitCode()
}

func brokerWithLogin(t *testing.T, password string) *testkit.Mosquitto {
	passwords := filepath.Join(t.TempDir(), "passwords")
	succeeds(t, nil, "mosquitto_passwd", "-c", "-b", passwords, "gw", password)
	return testkit.StartMosquitto(t, "allow_anonymous false", "password_file "+passwords)
}

func namesIn(t *testing.T, folder string) string {
	entries, err := os.ReadDir(folder)
	testkit.Must(t, err)
	var names []string
	for _, entry := range entries {
		info, err := entry.Info()
		testkit.Must(t, err)
		names = append(names, regexp.MustCompile(`\d{8}-\d{6}`).ReplaceAllString(entry.Name(), "TIME")+" "+info.Mode().String())
	}
	return strings.Join(names, ", ")
}

func TestSetupOnATerminal(t *testing.T) {
	t.Parallel()
	const password = ` 0123 ${HOME} #"é`
	broker := brokerWithLogin(t, password)
	battery := thingset.Models()[0].New()
	port, declined, busy := onPty(t, battery).Link, onPty(t, thingset.Models()[0].New()).Link, onPty(t, thingset.Models()[0].New()).Link
	holder := exec.Command("sleep", "600")
	held, err := os.OpenFile(busy, os.O_RDONLY|syscall.O_NOCTTY, 0)
	testkit.Must(t, err)
	defer held.Close()
	holder.Stdin = held
	testkit.Start(t, holder)
	// The broker on this machine is looked for where the embedded one would listen.
	before := "# Mine.\nbroker: {listen: '" + broker.Address + "'}   # here\n\ndevices: []\n"
	file := testkit.WriteFile(t, "config.yaml", before)
	testkit.Must(t, os.Chmod(file, 0o644))

	c := onConsole(t, "setup", "--config", file, declined, busy, port)
	c.answer("Open "+declined+"? That resets some boards. [Y/n]", "what?")
	c.answer("Type y or n.", "N")
	c.expect(busy + " is skipped, because sleep")
	c.answer("Open "+port, "")
	c.expect("% listening")
	c.expect("Found thingset with ")
	c.expect(" V\r\n")
	c.answer(`Add it as "thingset"?`, "a/b")
	c.answer(`try "a_b"`, " solar ")
	c.answer("A broker is running on this machine, at "+broker.Address, "")
	for _, typed := range []string{"wrong", password} {
		c.answer("The user name at", "gw")
		c.awaitSecret()
		c.answer("", typed)
	}
	c.answer("Home Assistant? [Y/n]", "")
	c.expect("To run it: edgebridge run --config " + file)
	testkit.Equal(t, "exit status, since a link was in use", c.wait(), 1)
	testkit.Equal(t, "shown", regexp.MustCompile("wrong|0123|Probing "+declined+"\r").FindString(c.screen.String()), "")
	testkit.Equal(t, "changes to the device", battery.Changes()+battery.Calls(), 0)
	testkit.Equal(t, "the files", namesIn(t, filepath.Dir(file)), "config.yaml -rw-r-----, config.yaml.backup-TIME -rw-r-----")
	backups, _ := filepath.Glob(file + ".backup-*")
	testkit.Equal(t, "the backup", readFile(t, backups[0]), before)
	testkit.Contains(t, readFile(t, file), strings.TrimSuffix(before, " []\n")+"\n  - name: solar\n", "homeassistant:\n  enabled: true\n")

	g := startGateway(t, readFile(t, file))
	g.waitMetric(`link_up{device="solar"`, is(1))
	g.Stderr.WaitFor(t, "connected to the broker")
	get := edgebridge(t, g.environment, "get", "solar/"+setting, "--config", file)
	get.Wait()
	testkit.Equal(t, "a live value", get.Stdout.String(), "3.65\n")
}

func TestSetupAddsFurtherUnitsToALine(t *testing.T) {
	t.Parallel()
	models := modbus.Models()
	line := onPty(t, models[slices.IndexFunc(models, func(m sim.Model) bool { return m.Variant == "bus" })].New()).Link
	before := "mqtt: {url: '" + testkit.FreeAddress(t) + "'}\ndevices:\n- {name: Modbus, protocol: modbus, link: " + line + ", baud: 19200, parity: even, stop_bits: 2}\n"
	file := testkit.WriteFile(t, "c.yaml", before)
	c := onConsole(t, "setup", "--config", file, "--protocol", "modbus", "--units", "1,2", line)
	c.answer("Open "+line, "y")
	c.expect(`Found modbus (unit_id 1), which is taken to be "Modbus"`)
	c.answer("Its profile (", "sdm360")
	c.answer(`no profile "sdm360"`, "SDM630")
	c.expect(" V\r\n")
	c.answer(`Add it as "modbus2"?`, "modbus")
	c.answer("already called", "${meter}")
	c.answer("Home Assistant? [y/N]", "")
	testkit.Equal(t, "exit status", c.wait(), 0)
	testkit.Equal(t, "the file", readFile(t, file), before+"- name: $${meter}\n  protocol: modbus\n  link: "+line+
		"\n  baud: 19200\n  parity: even\n  stop_bits: 2\n  options: {unit_id: 2, profile: sdm630}\n")
}

func TestSetupWritesNothingUnlessItEnds(t *testing.T) {
	t.Parallel()
	broker, folder := brokerWithLogin(t, "secret"), t.TempDir()
	setUp := func(args ...string) []string {
		return append([]string{"setup", "--config", folder + "/config.yaml", onTCP(t, thingset.Models()[0].New()).Link}, args...)
	}
	broken := testkit.WriteFile(t, "c.yaml", "devices: []\nmqqt: {}")
	other := testkit.WriteFile(t, "c.yaml", "devices: []\nmqtt: {url: '"+broker.URL+"'}")
	refusals := map[string]*testkit.Process{
		"--yes asks no questions":        edgebridge(t, nil, setUp("--mqtt", broker.URL)...),
		"has refused the login":          edgebridge(t, nil, setUp("--yes", "--mqtt", "mqtt://gw:hunter2@"+broker.Address)...),
		"refused the connection":         edgebridge(t, nil, setUp("--yes", "--mqtt", testkit.FreeAddress(t))...),
		"is not one of mqtt":             edgebridge(t, nil, setUp("--yes", "--mqtt", "http://"+broker.Address)...),
		"no device was added":            edgebridge(t, nil, "setup", "--yes", "--config", folder+"/config.yaml", testkit.FreeAddress(t)),
		broken + ":2: mqqt: unknown key": edgebridge(t, nil, setUp("--yes", "--config", broken)...),
		"already names the broker":       edgebridge(t, nil, setUp("--yes", "--config", other, "--mqtt", testkit.FreeAddress(t))...),
	}
	c := onConsole(t, setUp("--mqtt", broker.URL)...)
	c.answer("Add it as", "")
	c.answer("The user name at", "gw")
	c.awaitSecret()
	c.answer("", "\x03")
	c.expect("interrupted")
	testkit.Equal(t, "exit status after Ctrl-C", c.wait(), 1)
	testkit.Equal(t, "echo afterwards", c.echoes(), true)
	for says, process := range refusals {
		testkit.Equal(t, "it failed: "+says, process.Wait() != 0, true)
		testkit.Contains(t, process.Stderr.String(), says)
		testkit.Equal(t, "the password is shown", strings.Contains(process.Stdout.String()+process.Stderr.String(), "hunter2"), false)
	}
	testkit.Equal(t, "the files", namesIn(t, folder)+namesIn(t, filepath.Dir(broken)), "c.yaml -rw-------")
}

func TestSetupDoesNotAdoptAnEmbeddedBroker(t *testing.T) {
	t.Parallel()
	text := "broker: {listen: '" + testkit.FreeAddress(t) + "'}\ndevices: []"
	startGateway(t, text)
	setup := edgebridge(t, nil, "setup", "--yes", "--config", testkit.WriteFile(t, "c.yaml", text), onTCP(t, thingset.Models()[0].New()).Link)
	setup.Stdout.WaitFor(t, "The broker is the embedded one")
}

func TestSetupKeepsAnEditMadeMeanwhile(t *testing.T) {
	t.Parallel()
	file := testkit.WriteFile(t, "c.yaml", "mqtt: {url: '"+testkit.FreeAddress(t)+"'}\n")
	c := onConsole(t, "setup", "--config", file, onTCP(t, thingset.Models()[0].New()).Link)
	c.answer("Add it as", "")
	testkit.Must(t, os.WriteFile(file, []byte("devices: []"), 0o600))
	c.answer("Home Assistant?", "n")
	c.expect("has changed meanwhile")
	testkit.Equal(t, "the file", readFile(t, file), "devices: []")
}

func TestSetupFindsAnAnnouncedDeviceOnce(t *testing.T) {
	scanSubnet(t, func() {
		running, err := sim.ListenTCP(io4edge.Models()[0].New(), scanDeviceAddress.String()+":9999")
		testkit.Must(t, err)
		t.Cleanup(running.Close)
		scanAnnounce(t, scanModule("Door")...)
	})
	file := filepath.Join(t.TempDir(), "new", "config.yaml")
	setUp := func() string {
		// This machine's own serial ports are hidden from it.
		return succeeds(t, nil, "unshare", "--mount", "sh", "-ec", `mount -t tmpfs none /sys/class/tty; exec "$0" setup --yes --config "$1"`, binary, file)
	}
	testkit.Contains(t, setUp(), "There is no USB serial port.", "Found io4edge with", "The broker is the embedded one")
	testkit.Contains(t, readFile(t, file), "    link: mdns://Door\n    serial_number: ")
	testkit.Equal(t, "the files", namesIn(t, filepath.Dir(file)), "config.yaml -rw-------")
	testkit.Contains(t, setUp(), `mdns://Door is already the link of "io4edge"`, "needs no change")
}
