package e2e

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

type dashboardPanel struct {
	Type, Title string
	Targets     []struct {
		Expr           string
		Instant, Range bool
	}
}

// dashboard asks a real Prometheus what Grafana would for packaging/grafana/dashboard.json.
type dashboard struct {
	Panels     []dashboardPanel
	Templating struct {
		List []struct{ Name, Type, Query string }
	}

	t      *testing.T
	server string
}

var dashboardVariables = strings.NewReplacer("$gateway", ".*", "$device", ".*", "$point", ".*", "$unitless", ".*", "$unit", "V", "$__rate_interval", "1m", "$__range", "1h")

func startDashboard(t *testing.T, targets ...string) *dashboard {
	d := &dashboard{t: t, server: testkit.FreeAddress(t)}
	testkit.Must(t, json.Unmarshal([]byte(readFile(t, "../packaging/grafana/dashboard.json")), d))
	settings := testkit.WriteFile(t, "prometheus.yml", fmt.Sprintf("scrape_configs: [{job_name: edgebridge, scrape_interval: 1s, static_configs: [{targets: [%s]}]}]", strings.Join(targets, ", ")))
	testkit.Start(t, exec.Command(testkit.Tool(t, "prometheus"), "--config.file", settings, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", d.server))
	return d
}

func askPrometheus[T any](d *dashboard, route, query string) (T, error) {
	var answer struct {
		Error string
		Data  T
	}
	_, body, err := httpGet("http://" + d.server + "/api/v1/" + route + url.QueryEscape(dashboardVariables.Replace(query)))
	if err == nil && (json.Unmarshal([]byte(body), &answer) != nil || answer.Error != "") {
		err = fmt.Errorf("%s: %.300s", query, body)
	}
	return answer.Data, err
}

// values returns the present value of each series that has one.
func (d *dashboard) values(query string) (values []string, err error) {
	data, err := askPrometheus[struct {
		Result []struct{ Value [2]json.RawMessage }
	}](d, "query?query=", query)
	for _, series := range data.Result {
		if value := strings.Trim(string(series.Value[1]), `"`); value != "NaN" {
			values = append(values, value)
		}
	}
	return values, err
}

// choices returns what a variable offers.
func (d *dashboard) choices(name string) []string {
	for _, variable := range d.Templating.List {
		if parts := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query); variable.Name == name && parts != nil {
			choices, err := askPrometheus[[]string](d, "label/"+parts[2]+"/values?match[]=", parts[1])
			testkit.Must(d.t, err)
			return choices
		}
	}
	return nil
}

// waitStats waits until the stats with these titles show these numbers.
func (d *dashboard) waitStats(wanted map[string]string) {
	d.t.Helper()
	for title, want := range wanted {
		testkit.Eventually(d.t, func() error { return d.shows(title, want) })
	}
}

func (d *dashboard) shows(title, want string) error {
	i := slices.IndexFunc(d.Panels, func(p dashboardPanel) bool { return p.Type == "stat" && p.Title == title })
	if i < 0 {
		d.t.Fatalf("there is no stat %q", title)
	}
	values, err := d.values(d.Panels[i].Targets[0].Expr)
	if got := strings.Join(values, " "); err == nil && got != want {
		err = fmt.Errorf("%s shows %q, want %q", title, got, want)
	}
	return err
}

func TestTheDashboardFollowsGatewaysThatDie(t *testing.T) {
	t.Parallel()
	// The ACL lets the second gateway send all but one reading, which is parked.
	broker := testkit.StartMosquitto(t, "acl_file "+testkit.WriteFile(t, "acl", "topic #\ntopic deny edgebridge/second/solar/state/pNodeID\n"))
	head := "metrics: {points: true}\nmqtt: {url: " + broker.URL + "}\n"
	first := startGateway(t, sparkplugOn+head+solarEntry(t))
	second := startGateway(t, fmt.Sprintf("%s%sdevices: [{name: solar, protocol: thingset, link: %s, poll: 1h}, {name: absent, protocol: thingset, link: \"tcp://%s\"}]",
		withPrimaryHost, head, onTCP(t, thingset.Models()[0].New()).Link, testkit.FreeAddress(t)), "EDGEBRIDGE_GATEWAY=second")
	d := startDashboard(t, first.http, second.http, testkit.FreeAddress(t))

	succeeds(t, nil, "promtool", "test", "rules", "../packaging/prometheus/alerts_test.yaml")
	first.waitMetric("link_up", is(1))
	_, page, err := httpGet("http://" + first.http + "/metrics")
	testkit.Must(t, err)
	succeeds(t, strings.NewReader(page), "promtool", "check", "metrics")
	// The manual and the alerts speak of exactly the metrics that there are.
	manual := readFile(t, "../docs/metrics.md")
	for _, name := range regexp.MustCompile(`# TYPE edgebridge_(\w+)|dropped_total\{reason="(\w+)"`).FindAllStringSubmatch(page, -1) {
		testkit.Contains(t, manual, "`"+name[1]+name[2]+"`")
	}
	testkit.Contains(t, page, regexp.MustCompile(`edgebridge_\w+`).FindAllString(readFile(t, "../packaging/prometheus/alerts.yaml"), -1)...)

	client := testkit.Connect(t, broker.URL)
	for _, panel := range d.Panels {
		for _, target := range panel.Targets {
			// Over a range, a stat shows the last value that there was, however old.
			testkit.Equal(t, panel.Title+" is instant", target.Instant && !target.Range, panel.Type == "stat")
			testkit.Eventually(t, func() error {
				client.Publish(solar+"/get/"+setting, "")
				values, err := d.values(target.Expr)
				if err == nil && len(values) == 0 {
					err = fmt.Errorf("%s gives no number", target.Expr)
				}
				return err
			})
		}
	}
	// Each reconnect may send that state again, and so park one more.
	second.waitMetric("parked_messages", atLeast(1))
	testkit.Eventually(t, func() error { return d.shows("Parked messages", fmt.Sprint(second.mustMetric("parked_messages"))) })
	d.waitStats(map[string]string{
		"Gateways up": "2", "Gateways down": "1", "Gateways without a broker": "0", "Devices online": "2", "Devices offline": "1",
		"Sparkplug nodes online": "1", "Sparkplug nodes offline": "1", "Dropped in this range": "0",
	})
	for variable, want := range map[string]string{"gateway": second.http, "device": "absent", "unit": "%", "point": setting, "unitless": "Input/wChgEnable"} {
		testkit.Equal(t, variable+" offers "+want, slices.Contains(d.choices(variable), want), true)
	}

	first.Kill()
	d.waitStats(map[string]string{"Gateways up": "1", "Gateways down": "2", "Devices online": "1", "Devices offline": "2", "Sparkplug nodes online": "0", "Sparkplug nodes offline": "2"})
	second.Kill()
	d.waitStats(map[string]string{
		"Gateways up": "0", "Gateways down": "3", "Devices online": "0", "Devices offline": "3", "Readings a second": "0",
		"Gateways without a broker": "", "Parked messages": "",
	})
}
