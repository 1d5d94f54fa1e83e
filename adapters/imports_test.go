package adapters

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

// dependencies maps each of the module's packages to what it imports, directly
// or, with field "Deps", at any remove. Tests are left out.
func dependencies(t *testing.T, field string) map[string][]string {
	output, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, "edgebridge/...").Output()
	testkit.Must(t, err)
	all := map[string][]string{}
	for line := range strings.Lines(string(output)) {
		names := strings.Fields(line)
		all[names[0]] = names[1:]
	}
	return all
}

func under(path, root string) bool { return path == root || strings.HasPrefix(path, root+"/") }

func TestImportRules(t *testing.T) {
	const mqtt, mochi, prometheus, yaml = "github.com/eclipse", "github.com/mochi-mqtt", "github.com/prometheus", "go.yaml.in"
	type rule struct {
		from, why string
		banned    []string
	}
	rules := []rule{
		{"edgebridge/point", "the model needs only the standard library", []string{"edgebridge", "github.com", "golang.org", "google.golang.org", yaml}},
		{"edgebridge/adapters", "adapters know nothing of MQTT, metrics or configuration files", []string{mqtt, mochi, prometheus, yaml, "edgebridge/bridge", "edgebridge/config", "edgebridge/topics"}},
		{"edgebridge/bridge", "the bridge knows no protocol", []string{"edgebridge/adapters", "edgebridge/topics", mqtt, prometheus}},
		{"edgebridge/config", "each protocol declares its own options", []string{"edgebridge/adapters"}},
		{"edgebridge/topics", "topics are pure functions", []string{"edgebridge/adapters", "edgebridge/internal/delivery/mqtt", "edgebridge/internal/delivery/uplink", mqtt}},
		{"edgebridge/cmd", "test helpers stay out of the binary", []string{"edgebridge/internal/testkit", "edgebridge/internal/testkit/bridgetest", "testing"}},
	}
	for _, protocol := range Protocols() {
		others := rule{from: "edgebridge/adapters/" + protocol.Name, why: "adapters know nothing of each other"}
		for _, other := range Protocols() {
			if other.Name != protocol.Name {
				others.banned = append(others.banned, "edgebridge/adapters/"+other.Name)
			}
		}
		rules = append(rules, others)
	}
	all := dependencies(t, "Deps")
	for _, rule := range rules {
		if _, exists := all[rule.from]; !exists && rule.from != "edgebridge/cmd" {
			t.Errorf("there is no package %s", rule.from)
		}
		for name, imports := range all {
			for _, imported := range imports {
				if under(name, rule.from) && slices.ContainsFunc(rule.banned, func(root string) bool { return under(imported, root) }) {
					t.Errorf("%s depends on %s, but %s", name, imported, rule.why)
				}
			}
		}
	}
	for name, imports := range dependencies(t, "Imports") {
		for _, imported := range imports {
			if under(imported, mochi) && name != "edgebridge/internal/delivery/broker" {
				t.Errorf("%s imports %s, which is confined to internal/delivery/broker", name, imported)
			}
			if under(name, "edgebridge/topics") && under(imported, "net") {
				t.Errorf("%s imports %s, but topics know nothing of sockets", name, imported)
			}
		}
	}
}
