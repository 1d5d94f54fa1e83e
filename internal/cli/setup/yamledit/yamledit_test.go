package yamledit

import (
	"encoding/json"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

type device struct {
	Name string `yaml:"name"`
	Baud int    `yaml:"baud,omitempty"`
}

func nodeOf[T any](value T) *yaml.Node {
	var node yaml.Node
	if err := node.Encode(value); err != nil {
		panic(err)
	}
	return &node
}

func added[T any](text string, value T, path ...string) (string, error) {
	document, err := Parse([]byte(text))
	if err != nil {
		return text, err
	}
	err = document.Add(nodeOf(value), path...)
	return string(document.Bytes()), err
}

// lists are files before and after a device called b is added.
var lists = map[string]string{
	"":                                  "devices:\n  - name: b\n",
	"# only":                            "# only\ndevices:\n  - name: b\n",
	"gateway: g":                        "gateway: g\ndevices:\n  - name: b\n",
	"devices: []  # none\n\n# end\n":    "devices:  # none\n  - name: b\n\n# end\n",
	"devices:\nlog: {}\n":               "devices:\n  - name: b\nlog: {}\n",
	"devices: ~\n":                      "devices:\n  - name: b\n",
	"Devices:\n- name: a\n":             "Devices:\n- name: a\n- name: b\n",
	"\ufeffdevices:\r\n - name: ä\r\n":  "\ufeffdevices:\r\n - name: ä\r\n - name: b\r\n",
	"devices:\r- name: a\r":             "devices:\r- name: a\r- name: b\r",
	"# K\xfcche\ndevices: []\n\x1a":     "# K\xfcche\ndevices:\n  - name: b\n",
	"---\ndevices:\n- {name: a}\n...\n": "---\ndevices:\n- {name: a}\n- name: b\n...\n",
	"devices:\n    -   name: a\n        # poll: 1s\n\n# Logs\nlog: {}\n": "devices:\n    -   name: a\n        # poll: 1s\n    - name: b\n\n# Logs\nlog: {}\n",
	"devices:\n- name: a\n  help: |\n    # text\n\n    - more\nx: 1\n":   "devices:\n- name: a\n  help: |\n    # text\n\n    - more\n- name: b\nx: 1\n",
	"devices:\n- {name: a,\n}\n":                                         "devices:\n- {name: a,\n}\n- name: b\n",
	"x-a: &a {name: a}\ndevices:\n- *a\n":                                "x-a: &a {name: a}\ndevices:\n- *a\n- name: b\n",
	"devices: [{name: 'é]', in: [1]}] # ]\n":                             "devices: [{name: 'é]', in: [1]}, {\"name\": \"b\"}] # ]\n",
	"devices: [\n  {name: a}, # one\n]\n":                                "devices: [\n  {name: a}, # one\n{\"name\": \"b\"}]\n",
	"{\n\t\"devices\": [\n\t\t{\"name\": \"\\/\"}\n\t]\n}":               "{\n\t\"devices\": [\n\t\t{\"name\": \"\\/\"}, {\"name\": \"b\"}\n\t]\n}",
	`{"devices":[]}`: `{"devices": [{"name": "b"}]}`,
	`{}`:             `{"devices": [{"name": "b"}]}`,
}

func TestAListGrowsAndTheRestStays(t *testing.T) {
	for before, want := range lists {
		got, err := added(before, []device{{Name: "b"}}, "devices")
		if err != nil || got != want {
			t.Errorf("%q became %q (%v), want %q", before, got, err, want)
		}
	}
}

func TestAKeyIsAddedWhereItBelongs(t *testing.T) {
	for before, want := range map[string]string{
		"devices: []\n":                    "devices: []\nmqtt:\n  url: h\n",
		"MQTT:\n    qos: 0 # fast\nx: 1\n": "MQTT:\n    qos: 0 # fast\n    url: h\nx: 1\n",
		"mqtt: {qos: 0}\n":                 "mqtt: {qos: 0, \"url\": \"h\"}\n",
		"mqtt:\n#  url: old\nx: 1\n":       "mqtt:\n  url: h\n#  url: old\nx: 1\n",
		"mqtt:\n  url:  # later\n  qos: 0": "mqtt:\n  url: \"h\"  # later\n  qos: 0",
	} {
		if got, err := added(before, "h", "mqtt", "url"); err != nil || got != want {
			t.Errorf("%q became %q (%v), want %q", before, got, err, want)
		}
	}
}

func TestWhatWouldBeOverriddenIsRefused(t *testing.T) {
	for _, text := range []string{"mqtt: {url: a}", "mqtt: text", "x: &x {qos: 0}\nmqtt: *x", "x: &x {mqtt: {qos: 0}}\n<<: *x", "a: 1\n---\nb: 2"} {
		if got, err := added(text, "h", "mqtt", "url"); err == nil || got != text {
			t.Errorf("%q became %q (%v)", text, got, err)
		}
	}
}

func TestUTF16BecomesUTF8(t *testing.T) {
	saved, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("# Küche\r\ndevices: []\r\n")
	testkit.Must(t, err)
	got, err := added(saved, []device{{Name: "b"}}, "devices")
	testkit.Must(t, err)
	testkit.Equal(t, "the file", got, "# Küche\ndevices:\n  - name: b\n")
}

func TestAnyNameSurvivesInYAMLAndJSON(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom([]string{"# mine\ndevices: []\n", "devices: [{name: a}] # mine", `{"mine": 1}`}).Draw(t, "text")
		isJSON := json.Valid([]byte(text))
		for _, name := range rapid.SliceOfN(rapid.StringMatching(`[ -~äß€😀]{1,12}`), 1, 3).Draw(t, "names") {
			var got struct{ Devices []device }
			var err error
			if text, err = added(text, []device{{name, 9600}}, "devices"); err == nil {
				err = yaml.Unmarshal([]byte(text), &got)
			}
			if err != nil || got.Devices[len(got.Devices)-1] != (device{name, 9600}) || !strings.Contains(text, "mine") || isJSON && !json.Valid([]byte(text)) {
				t.Fatalf("%q gives %q: %v", name, text, err)
			}
		}
	})
}

// An addition never takes a comment away, and a refusal changes nothing.
func FuzzAdd(f *testing.F) {
	for text := range lists {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		document, err := Parse([]byte(text))
		if err != nil {
			return
		}
		before := string(document.Bytes())
		err = document.Add(nodeOf([]device{{Name: "b"}}), "devices")
		after := string(document.Bytes())
		if err != nil && after != before || err == nil && (!document.Has("devices") || strings.Count(after, "#") != strings.Count(before, "#")) {
			t.Fatalf("%q became %q: %v", before, after, err)
		}
	})
}
