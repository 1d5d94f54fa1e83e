package haimport

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/modbus"
	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

var protocols = []point.Protocol{modbus.Protocol()}

func TestImport(t *testing.T) {
	result, err := Import("testdata/configuration.yaml", protocols)
	testkit.Must(t, err)
	want, err := os.ReadFile("testdata/imported.txt")
	testkit.Must(t, err)
	testkit.Equal(t, "the result", result.YAML, string(want))
	loaded, err := config.Load(config.Sources{Text: result.YAML}, protocols)
	testkit.Must(t, err)
	testkit.Equal(t, "devices", len(loaded.Devices), 3)
	testkit.Equal(t, "notes", len(result.Notes), strings.Count(result.YAML, "# testdata"))
}

func TestFilesThatCannotBeImported(t *testing.T) {
	bomb := "a0: &a0 {x: 1}\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d {<<: [%s]}\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 9))
	}
	for content, want := range map[string]string{
		"light: []":                  "no Modbus hub",
		"modbus: text":               "expected a list",
		"!include c.yaml":            "expands to more than",
		"modbus: !include gone.yaml": "gone.yaml",
		"modbus: [":                  "line 1",
		bomb + "modbus: [*a11]":      "expands to more than",
		"modbus: {type: tcp, host: h, sensors: [{name: K\xfcche, address: 1}]}": "legacy encoding",
	} {
		_, err := Import(testkit.WriteFile(t, "c.yaml", content), protocols)
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

// Whatever is carried over loads, and whatever is not is named.
func TestEverySensorIsImportedOrNamed(t *testing.T) {
	file := testkit.WriteFile(t, "c.yaml", "")
	rapid.Check(t, func(r *rapid.T) {
		pick := func(values ...string) string { return rapid.SampledFrom(values).Draw(r, "value") }
		sensor := fmt.Sprintf("{name: drawn, address: %s, data_type: %s, swap: %s, scale: %s}",
			pick("1", "0x10", "65535", "-1", "x"), pick("int16", "float32", "uint64", "string", "int", "odd"), pick("none", "word", "byte", "x"), pick("1", "0.1", "0", "[1]"))
		testkit.Must(t, os.WriteFile(file, []byte("- {type: tcp, host: 192.0.2.1, sensors: [{name: good, address: 9}, "+sensor+"]}"), 0o600))
		result, err := Import(file, protocols)
		testkit.Must(t, err)
		if imported := strings.Contains(result.YAML, "name: drawn"); imported != (len(result.Notes) == 0) {
			r.Fatalf("%s gave %s", sensor, result.YAML)
		}
	})
}

func FuzzImport(f *testing.F) {
	f.Add("modbus: [{type: tcp, host: h, sensors: [{name: a, address: 1, data_type: float32}], switches: [{name: b, address: 2, verify: {delay: 1}}]}]")
	f.Fuzz(func(t *testing.T, content string) {
		if strings.Contains(content, "!") || strings.Contains(content, "%TAG") {
			t.Skip("a tag could name any file")
		}
		if result, err := Import(testkit.WriteFile(t, "c.yaml", content), protocols); err == nil && len(result.Notes) == 0 {
			_, err := config.Load(config.Sources{Text: result.YAML}, protocols)
			testkit.Must(t, err)
		}
	})
}

func TestAConfigurationMeansWhatItDoesToHomeAssistant(t *testing.T) {
	folder := t.TempDir()
	for name, content := range map[string]string{
		"configuration.yaml": `homeassistant: {packages: !include_dir_named packages}
modbus:
  - name: first
    type: tcp
    host: 192.0.2.5
    sensors: !include_dir_merge_list sensors
    switches: [{name: Boost, address: 10, address: 11, verify: {delay: 5}}]
    climates: [{name: Floor, address: 1, target_temp_register: 2, target_temp_write_registers: yes}]
  - {name: again, type: tcp, host: 192.0.2.5, sensors: [{name: Flow, address: 7}]}`,
		"sensors/a.yaml":        "- {name: Flow, address: 3, data_type: float32, nan_value: 9999}",
		"sensors/roof/b.yaml":   "- {name: Nested, address: 30, nan_value: 9999}",
		"sensors/.old/c.yaml":   "- {name: Hidden, address: 31}",
		"packages/heat/p.yaml":  "modbus: [{name: packaged, type: tcp, host: 192.0.2.6, sensors: [{name: a, address: 1}]}]",
		"packages/lights.yaml":  "light: !include gone.yaml",
		"packages/damaged.yaml": "light: [",
	} {
		testkit.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(folder, name)), 0o700))
		testkit.Must(t, os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600))
	}
	result, err := Import(filepath.Join(folder, "configuration.yaml"), protocols)
	testkit.Must(t, err)
	testkit.Contains(t, result.YAML, "Boost, table: holding, address: 11", "max: 35, function: 16", "float32, missing: 0x270F 9999 -9999}",
		"address: 30, type: int16, missing: 0x270F -9999}", "name: packaged", "name: flow_2")
	testkit.Equal(t, "a hidden folder is read", strings.Contains(result.YAML, "Hidden"), false)
	testkit.Contains(t, strings.Join(result.Notes, "\n"), "Boost: not carried over: verify: delay", "damaged.yaml", "again: unit 1 is also")
	loaded, err := config.Load(config.Sources{Text: result.YAML}, protocols)
	testkit.Must(t, err)
	testkit.Equal(t, "devices", len(loaded.Devices), 2)
}
