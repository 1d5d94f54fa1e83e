package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/url"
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
	for _, text := range []string{packaged, uncommented, documented(t, "configuration.md", "yaml")} {
		text = regexp.MustCompile(`_file: /\S+`).ReplaceAllString(text, "_file: "+secret)
		testkit.Equal(t, "exit status", edgebridge(t, nil, "check", "--config", testkit.WriteFile(t, "c.yaml", text)).Wait(), 0)
	}
}

func TestPrometheusScrapesTheDemoAndFeedsTheDashboard(t *testing.T) {
	t.Parallel()
	succeeds(t, nil, "promtool", "test", "rules", "../packaging/prometheus/alerts_test.yaml")
	target, server, mqtt := testkit.FreeAddress(t), testkit.FreeAddress(t), testkit.FreeAddress(t)
	edgebridge(t, nil, "demo", "--mqtt-listen", mqtt, "--http-listen", target).Stdout.WaitFor(t, " V | ")
	_, page, err := httpGet("http://" + target + "/metrics")
	testkit.Must(t, err)
	succeeds(t, strings.NewReader(page), "promtool", "check", "metrics")

	// The manual and the alerts speak of exactly the metrics that there are.
	manual := readFile(t, "../docs/metrics.md")
	for _, name := range regexp.MustCompile(`# TYPE edgebridge_(\w+)`).FindAllStringSubmatch(page, -1) {
		testkit.Contains(t, manual, "`"+name[1]+"`")
	}
	for _, reason := range regexp.MustCompile(`dropped_total\{reason="(\w+)"`).FindAllStringSubmatch(page, -1) {
		testkit.Contains(t, manual, "`"+reason[1]+"`")
	}
	testkit.Contains(t, page, regexp.MustCompile(`edgebridge_\w+`).FindAllString(readFile(t, "../packaging/prometheus/alerts.yaml"), -1)...)

	settings := testkit.WriteFile(t, "prometheus.yml", fmt.Sprintf("scrape_configs: [{job_name: edgebridge, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]", target))
	testkit.Start(t, exec.Command(testkit.Tool(t, "prometheus"), "--config.file", settings, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", server))
	var dashboard struct {
		Panels     []struct{ Targets []struct{ Expr string } }
		Templating struct {
			List []struct{ Type, Query string }
		}
	}
	testkit.Must(t, json.Unmarshal([]byte(readFile(t, "../packaging/grafana/dashboard.json")), &dashboard))
	var queries []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			queries = append(queries, regexp.MustCompile(`label_values\((.*), (\w+)\)`).ReplaceAllString(variable.Query, "count by ($2) ($1)"))
		}
	}
	client := testkit.Connect(t, "mqtt://"+mqtt)
	variables := strings.NewReplacer("$gateway", ".*", "$device", ".*", "$point", ".*", "$unit", "V", "$__rate_interval", "1m", "$__range", "1h")
	for _, query := range queries {
		testkit.Eventually(t, func() error {
			client.Publish("edgebridge/demo/battery/get/"+setting, "")
			_, body, err := httpGet("http://" + server + "/api/v1/query?query=" + url.QueryEscape(variables.Replace(query)))
			if err == nil && !regexp.MustCompile(`"value":\[[\d.]+,"-?\d`).MatchString(body) {
				err = fmt.Errorf("%s gives no number: %.300s", query, body)
			}
			return err
		})
	}
	testkit.Equal(t, "there are queries", len(queries) > 20, true)
}
