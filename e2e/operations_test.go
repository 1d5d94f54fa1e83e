package e2e

import (
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

func succeeds(t *testing.T, input io.Reader, tool string, args ...string) string {
	t.Helper()
	command := exec.Command(testkit.Tool(t, tool), args...)
	command.Stdin = input
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", tool, err, output)
	}
	return string(output)
}

func readFile(t testing.TB, path string) string {
	content, err := os.ReadFile(path)
	testkit.Must(t, err)
	return string(content)
}

func TestTheUnitIsValidAndHardened(t *testing.T) {
	t.Parallel()
	unit := testkit.WriteFile(t, "edgebridge.service", strings.ReplaceAll(readFile(t, "../systemd/edgebridge.service"), "/usr/bin/edgebridge", binary))
	testkit.Equal(t, "complaints", strings.Contains(succeeds(t, nil, "systemd-analyze", "verify", "--man=no", unit), "edgebridge"), false)
	testkit.Contains(t, succeeds(t, nil, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit), "Overall exposure level")
}

func TestShippedConfigurationsAreValid(t *testing.T) {
	t.Parallel()
	packaged := readFile(t, "../packaging/config.yaml")
	secret := testkit.WriteFile(t, "secret", token)
	uncommented := regexp.MustCompile(`(?m)^#([a-z]|  )`).ReplaceAllString(strings.Replace(packaged, "devices: []", "", 1), "$1")
	for _, text := range []string{packaged, uncommented, documented(t, "configuration.md", "yaml"), documented(t, "../README.md", "yaml")} {
		text = regexp.MustCompile(`_file: /\S+`).ReplaceAllString(text, "_file: "+secret)
		testkit.Equal(t, "exit status", edgebridge(t, nil, "check", "--config", testkit.WriteFile(t, "c.yaml", text)).Wait(), 0)
	}
}
