//go:build system

package system

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

const (
	ownerAndMode = "stat -c '%U:%G %a' " + configFile
	private      = "root:edgebridge 640"
)

// documented returns the manual's block of commands that holds this text, as root would type it.
func documented(t *testing.T, text string) string {
	t.Helper()
	manual, err := os.ReadFile("../../docs/install.md")
	testkit.Must(t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		if strings.Contains(block[1], text) {
			return strings.ReplaceAll(block[1], "sudo ", "")
		}
	}
	t.Fatalf("no commands in the manual hold %q", text)
	return ""
}

// withNothing starts a test on a machine that has never seen edgebridge, and ends it so.
func withNothing(t *testing.T) {
	const remove = `
		systemctl stop edgebridge || true
		find /usr /etc/systemd -depth -name '*edgebridge*' -exec rm -r {} +
		rm -rf /etc/edgebridge /var/lib/edgebridge
		! id edgebridge || userdel edgebridge
		systemctl daemon-reload`
	withoutPackage(t)
	run(t, remove)
	t.Cleanup(func() { run(t, remove) })
}

func wantPrivateAndRunning(t *testing.T) {
	t.Helper()
	testkit.Equal(t, "the configuration", run(t, ownerAndMode), private)
	write(t, configFile, localBroker+"devices: []")
	run(t, "systemctl start edgebridge")
	await(t, status, "connected to mqtt://localhost:1883")
}

func TestMakeInstall(t *testing.T) {
	withNothing(t)
	run(t, "cd /mnt/source; make -s install")
	wantPrivateAndRunning(t)
	run(t, "chown root:root "+configFile+"; chmod 644 "+configFile+"; cd /mnt/source; make -s install")
	testkit.Equal(t, "a configuration that was open to all", run(t, ownerAndMode), private)
	testkit.Contains(t, run(t, "cat "+configFile), localBroker)
}

func TestTarball(t *testing.T) {
	withNothing(t)
	run(t, "cd /root; cp /mnt/new.tar.gz edgebridge_1_linux_arm64.tar.gz\n"+documented(t, ".tar.gz"))
	wantPrivateAndRunning(t)
}
