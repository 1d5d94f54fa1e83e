package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters"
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
	t.Parallel()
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
	for _, protocol := range adapters.Protocols() {
		others := rule{from: "edgebridge/adapters/" + protocol.Name, why: "adapters know nothing of each other"}
		for _, other := range adapters.Protocols() {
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

// rooms are the folders of internal, each of which may import only itself and those after it.
var rooms = []string{"cli", "agent", "view", "delivery", "link", "sim", "testkit", "base"}

func roomOf(path string) int {
	return slices.IndexFunc(rooms, func(room string) bool { return under(path, "edgebridge/internal/"+room) })
}

func TestImportsRunDownTheRooms(t *testing.T) {
	t.Parallel()
	inRoom := func(path string, names ...string) bool {
		return roomOf(path) >= 0 && slices.Contains(names, rooms[roomOf(path)])
	}
	for name, imports := range dependencies(t, "Imports") {
		if under(name, "edgebridge/internal") && roomOf(name) < 0 {
			t.Errorf("%s is in none of %v", name, rooms)
		}
		for _, imported := range imports {
			var why string
			switch top := strings.Split(name, "/")[1]; {
			case !under(imported, "edgebridge"):
			case inRoom(name, "testkit"): // it runs the parts that it tests
			case inRoom(imported, "testkit") && !strings.HasSuffix(name, "test"):
				why = "only tests use the test kit"
			case inRoom(name, "base") && !inRoom(imported, "base") && imported != "edgebridge/point":
				why = "base imports nothing of ours but point"
			case top == "internal" && roomOf(imported) >= 0 && roomOf(imported) < roomOf(name):
				why = "imports run down the list " + strings.Join(rooms, ", ")
			case top == "internal" && under(imported, "edgebridge/adapters"):
				why = "protocols are handed in, never imported"
			case slices.Contains([]string{"point", "bridge", "config", "topics"}, top) && roomOf(imported) >= 0 && !inRoom(imported, "base", "link"):
				why = "exported packages use only base and link"
			case top == "adapters" && roomOf(imported) >= 0 && !inRoom(imported, "base", "link", "sim"):
				why = "adapters use only base, link and sim"
			}
			if why != "" {
				t.Errorf("%s imports %s, but %s", name, imported, why)
			}
		}
	}
}

func TestEveryAdapterHasADriverACodecAndASimulator(t *testing.T) {
	direct, all := dependencies(t, "Imports"), dependencies(t, "Deps")
	for _, protocol := range adapters.Protocols() {
		driver := "edgebridge/adapters/" + protocol.Name
		codec, simulator := driver+"/internal/codec", driver+"/internal/simulator"
		for _, room := range []string{codec, simulator} {
			if !slices.Contains(all[driver], room) {
				t.Errorf("%s does not use a package %s", driver, room)
			}
		}
		for name, imports := range all {
			for _, imported := range imports {
				isIO := slices.Contains([]string{"net", "os", "syscall"}, imported) && slices.Contains(direct[name], imported)
				if under(name, codec) && (isIO || imported == "edgebridge/point") {
					t.Errorf("%s depends on %s, but a codec has no I/O and no point model", name, imported)
				} else if under(name, simulator) && under(imported, codec) {
					t.Errorf("%s depends on %s, so it would share the codec's mistakes", name, imported)
				}
			}
		}
	}
}
