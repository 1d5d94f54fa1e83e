package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

type testOptions struct {
	Password point.Secret      `yaml:"password,omitempty"`
	Names    map[uint16]string `yaml:"names,omitempty"`
}

func (*testOptions) NewDriver(point.Settings) point.Driver { return nil }

func (*testOptions) Validate(settings point.Settings) []point.Problem {
	if settings.Baud == 14400 {
		return []point.Problem{{Key: "baud", Message: "is forbidden"}}
	}
	return nil
}

var protocols = []point.Protocol{{Name: "thing", Baud: 9600, NewOptions: func() point.Options { return &testOptions{} }}}

const (
	oneDevice = "devices: [{name: a, protocol: thing, link: /dev/a}]\n"
	clean     = `gateway: cellar
mqtt:
  url: mqtt://host:1883
  password: "0123"
spool: {max_size: 64MiB}
devices:
  - name: kühler
    protocol: thing
    link: tcp://192.0.2.1:9
    poll: 90s
    access: read-only
    exclude: ["cal/**"]
    points:
      - {match: "a/*", deadband: 0.05, writable: false}
`
)

func load(t *testing.T, text string, environment ...string) (*Config, error) {
	return Load(Sources{File: testkit.WriteFile(t, "c.yaml", text), Environment: environment}, protocols)
}

func mustLoad(t *testing.T, text string, environment ...string) *Config {
	t.Helper()
	c, err := load(t, text, environment...)
	testkit.Must(t, err)
	return c
}

func TestDefaults(t *testing.T) {
	c := mustLoad(t, oneDevice, "STATE_DIRECTORY=/var/lib/x:/var/lib/y")
	d := c.Devices[0]
	testkit.Equal(t, "defaults", fmt.Sprintln(c.DataDir, c.MQTT.Prefix, c.MQTT.QoS, c.Spool.MaxSize, d.Baud, d.Poll, d.Timeout, d.Access),
		"/var/lib/x edgebridge 1 268435456 9600 5s 2s read-write\n")
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := mustLoad(t, clean)
	testkit.Equal(t, "password", want.MQTT.Password.Reveal(), "0123")
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		return text
	}
	for name, text := range map[string]string{
		"BOM": "\ufeff" + clean, "CRLF": strings.ReplaceAll(clean, "\n", "\r\n"), "document marks": "---\n" + clean + "---\n",
		"UTF-16 LE": utf16(unicode.LittleEndian, unicode.UseBOM), "UTF-16 BE": utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without a BOM": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"loose spelling": strings.NewReplacer("thing", "Thing", "read-only", "Read_Only", "90s", "1 min 30 s", "64MiB", "64 mib", "0.05", `"0.05"`,
			`"0123"`, "0123", "mqtt://host:1883", "host", "tcp://", "", `["cal/**"]`, "cal/**", "false", "No", "max_size", "Max-Size").Replace(clean),
		"JSON": "{\n\t\"gateway\":\"cellar\",\"mqtt\":{\"url\":[\"tcp:\\/\\/host\"],\"password\":\"0123\"},\"spool\":{\"max_size\":67108864},\n\t\"devices\":[{" +
			`"name":"k\u00fchler","protocol":"thing","link":"192.0.2.1:9","poll":"1.5m","access":"read-only","exclude":["cal/**"],` +
			`"points":[{"match":"a/*","deadband":5e-2,"writable":false}]}]}`,
	} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestSecretsStayAsTyped(t *testing.T) {
	for _, password := range []string{"0123", "yes", "null", "~", "1e3", "0x10", "12:30", "pa$$word", "1.50"} {
		testkit.Equal(t, "password", mustLoad(t, oneDevice+"mqtt:\n  password: "+password).MQTT.Password.Reveal(), password)
	}
	file := testkit.WriteFile(t, "secret", "\ufeffpass word \r\n")
	c := mustLoad(t, "mqtt:\n  url: mqtts://me:p%40ss@host\ndevices:\n- {name: a, protocol: thing, link: /dev/a, options: {password_file: "+file+"}}\nhttp:\n  token: ${T}",
		"T=0123456789abcdef")
	testkit.Equal(t, "from a file", c.Devices[0].Secrets()[0].Reveal(), "pass word ")
	testkit.Equal(t, "from a URL", c.MQTT.Username+" "+c.MQTT.Password.Reveal()+" "+c.MQTT.URLs[0], "me p@ss mqtts://host:8883")
	printed, err := c.YAML()
	testkit.Must(t, err)
	for _, secret := range []string{"pass word", "p@ss", "p%40ss", "0123456789"} {
		if strings.Contains(string(printed), secret) {
			t.Errorf("%q is printed", secret)
		}
	}
	for _, typed := range []string{"\n  password: !hunter2", "\n  password: *hunter2", "\n  password: &hunter2", "\n  password: [hunter2]", " {password:hunter2}", "\n  url: mqtt://a:hunter2#@host"} {
		if _, err := load(t, oneDevice+"mqtt:"+typed); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", typed, err)
		}
	}
}

func TestOverrides(t *testing.T) {
	c, err := Load(Sources{
		Text: "mqtt: {password_file: /nowhere, qos: 1}\n" + oneDevice, Devices: []string{"b=thing:tcp://[::1]:7"},
		Environment: []string{"EDGEBRIDGE_MQTT__URL=one,ws://two", "EDGEBRIDGE_MQTT__PASSWORD=${x}", "EDGEBRIDGE_MQTT__QOS=0", "EDGEBRIDGE_DEVICES__B__POLL=1s", "EDGEBRIDGE_PORT=1"},
	}, protocols)
	testkit.Must(t, err)
	testkit.Equal(t, "overridden", fmt.Sprintln(c.MQTT.URLs, c.MQTT.Password.Reveal(), c.MQTT.QoS, c.Devices[1].Link, c.Devices[1].Poll),
		"[mqtt://one:1883 ws://two:80/mqtt] ${x} 0 tcp://[::1]:7 1s\n")
	_, err = load(t, oneDevice, "EDGEBRIDGE_MQTT_URL=x")
	testkit.Contains(t, fmt.Sprint(err), "write EDGEBRIDGE_MQTT__URL")
	_, err = load(t, oneDevice, "EDGEBRIDGE_MQTT__ULR=x")
	testkit.Equal(t, "error", fmt.Sprint(err), `EDGEBRIDGE_MQTT__ULR: mqtt.ulr: unknown key; did you mean "url"?`)
}

func TestAllMistakesAtOnce(t *testing.T) {
	_, err := Load(Sources{Text: `mqtt:
  qos: 2
  pasword: x
broker: {listen: ":1883"}
devices:
  - name: a
    protocol: thnig
    link: /dev/a
  - name: A
    protocol: thing
    link: /dev/../dev/a
    baud: 14400
    poll: 5
    poll: 6s
    points: [{match: "a/#", scale: "0,1"}]
    options: {names: {70000: x}}
  - name: c
`}, protocols)
	mistakes, _ := errors.AsType[Mistakes](err)
	want := []string{
		"2: mqtt.qos: must be 0 or 1", `3: mqtt.pasword: unknown key; did you mean "password"?`, "4: broker.listen: anybody",
		`7: devices[0].protocol: unknown protocol "thnig"; did you mean "thing"?`, "9: devices[1].name: another device",
		`11: devices[1].link: /dev/../dev/a is already the link of "a"`, "12: devices[1].baud: is forbidden", "14: devices[1].poll: is already given on line 13",
		"15: devices[1].points[0].scale: \"0,1\" is ambiguous", "15: devices[1].points[0].match: patterns use *",
		"16: devices[1].options.names.70000: 70000 is out of range", "17: devices[2].protocol: is missing", "17: devices[2].link: is empty",
	}
	testkit.Contains(t, fmt.Sprint(err), want...)
	testkit.Equal(t, "mistakes", len(mistakes), len(want))
}

func TestOneMistakeEach(t *testing.T) {
	bomb := "x-0: &a0 [{match: a},{match: a}]\n"
	for i := 1; i < 40; i++ {
		bomb += fmt.Sprintf("x-%d: &a%d [*a%d,*a%d]\n", i, i, i-1, i-1)
	}
	for text, want := range map[string]string{
		"":                                  "devices: is missing",
		"devices:\n\t- name: a":             "c.yaml:2: is indented with a tab",
		"gateway: k\xfchler":                "line 1 is in a legacy encoding",
		oneDevice + "---\n" + oneDevice:     "second YAML document",
		oneDevice + "mqtt: {keepalive: 5}":  "5 has no unit; write 5s",
		oneDevice + "gateway: a/b":          `try "a_b"`,
		oneDevice + "gateway: ${UNSET}":     "${UNSET} is not set",
		oneDevice + "mqtt: {url: http://h}": `the scheme "http"`,
		oneDevice + "mqtt: {tls: {ca: x}}":  "no effect without mqtt.url",
		oneDevice + "http: {token: short}":  "shorter than 16",
		"```yaml\n" + oneDevice + "```":     "c.yaml:1: is a Markdown code fence",
		"gateway:\u00a0a\n" + oneDevice:     "no-break space after the colon",
		"devices: [{name: a, protocol: thing, link: /dev/a, access: , points: [{match: a, max: }]}]": "access: has no value",
		"devices:\n  - name: a\n    poll: 1s\n  - name: b\n   poll: 1s\n  - name: c\n":               "c.yaml:5: is not valid YAML",
		"devices: {name: a}":                                                   "expected a list",
		bomb + "devices: [{<<: *a39}]":                                         "expands to more than",
		strings.Repeat("#", maxFileBytes+1):                                    "larger than the limit",
		"devices: [{protocol: thing, link: c3}]":                               `write "/dev/c3"`,
		oneDevice + "mqtt: {url: mqtt://h, tls: {insecure_skip_verify: true}}": "is not encrypted",
	} {
		_, err := load(t, text)
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestTwoNamesOfOnePort(t *testing.T) {
	port := testkit.WriteFile(t, "ttyUSB0", "")
	alias := filepath.Join(t.TempDir(), "by-id")
	testkit.Must(t, os.Symlink(port, alias))
	_, err := load(t, fmt.Sprintf("devices: [{name: a, protocol: thing, link: %s}, {name: b, protocol: thing, link: %s}]", port, alias))
	testkit.Contains(t, fmt.Sprint(err), `already the link of "a"`)
}

// reloads checks that what "check" prints is itself a configuration with the same effect.
func reloads(c *Config) error {
	printed, err := c.YAML()
	if err != nil {
		return err
	}
	again, err := Load(Sources{Text: string(printed)}, protocols)
	if err != nil {
		return fmt.Errorf("%w in\n%s", err, printed)
	}
	if reprinted, _ := again.YAML(); string(reprinted) != string(printed) {
		return fmt.Errorf("%s\nbecame\n%s", printed, reprinted)
	}
	return nil
}

func TestThePrintedConfigurationLoadsTheSame(t *testing.T) {
	base := mustLoad(t, clean)
	rapid.Check(t, func(t *rapid.T) {
		c := *base
		c.Spool.MaxSize = Size(rapid.Int64Range(1<<20, 1<<40).Draw(t, "size"))
		c.Gateway = rapid.SampledFrom([]string{"007", "no", "1e3", "a b", "ü", "null"}).Draw(t, "gateway")
		c.Devices[0].Poll = time.Duration(rapid.Int64Range(10, 1e8).Draw(t, "poll")) * time.Millisecond
		c.Devices[0].Points[0].Scale = new(rapid.Float64Range(1e-9, 1e9).Draw(t, "scale"))
		if err := reloads(&c); err != nil {
			t.Fatal(err)
		}
	})
}

func TestAVariableChangesOneKeyOfOneDevice(t *testing.T) {
	const shared = `devices:
- &first {name: lab, protocol: thing, link: /dev/a, access: read-only, options: &o {password: one, names: {1: x}}, points: [{match: a, max: 1}]}
- {<<: *first, name: plant, link: /dev/b}
- {name: shed, protocol: thing, link: /dev/c, options: *o}
`
	summary := func(c *Config) (text string) {
		for _, d := range c.Devices {
			o := d.Options.(*testOptions)
			text += fmt.Sprintln(d.Access, o.Password.Reveal(), o.Names, len(d.Points) > 0 && *d.Points[0].Max == 1)
		}
		return text
	}
	const unchanged, shed = "read-only one map[1:x] true\n", "read-write one map[1:x] false\n"
	for variable, want := range map[string]string{
		"LAB__ACCESS=admin":            "admin one map[1:x] true\n" + unchanged + shed,
		"LAB__OPTIONS__NAMES__1=y":     "read-only one map[1:y] true\n" + unchanged + shed,
		"PLANT__OPTIONS__PASSWORD=two": unchanged + "read-only two map[1:x] true\n" + shed,
		"1__POINTS__0__MAX=2":          unchanged + "read-only one map[1:x] false\n" + shed,
		"SHED__OPTIONS__NAMES__2=z":    unchanged + unchanged + "read-write one map[1:x 2:z] false\n",
		"PLANT__OPTIONS__PASSWORD_FILE=" + testkit.WriteFile(t, "p", "three"): unchanged + "read-only three map[1:x] true\n" + shed,
	} {
		testkit.Equal(t, variable, summary(mustLoad(t, shared, "EDGEBRIDGE_DEVICES__"+variable)), want)
	}
	for _, variable := range []string{"BARN__POLL=1s", "3__POLL=1s", "LAB__NAME__X=1", "LAB=1"} {
		_, err := load(t, shared, "EDGEBRIDGE_DEVICES__"+variable)
		testkit.Contains(t, fmt.Sprint(err), "names no key")
	}
}

func TestAVariableThatFitsTwoDevicesIsRefused(t *testing.T) {
	_, err := load(t, "devices: [{name: a-b, protocol: thing, link: /dev/a}, {name: a_b, protocol: thing, link: /dev/b}]", "EDGEBRIDGE_DEVICES__A_B__ACCESS=admin")
	testkit.Contains(t, fmt.Sprint(err), "fits more than one entry")
	_, err = load(t, "devices: [{name: x, protocol: thing, link: /dev/a}, {name: 0, protocol: thing, link: /dev/b}]", "EDGEBRIDGE_DEVICES__0__ACCESS=admin")
	testkit.Contains(t, fmt.Sprint(err), "fits more than one entry")
}

func TestALegacyByteMattersOnlyOutsideComments(t *testing.T) {
	want := mustLoad(t, oneDevice+"gateway: a\n")
	for _, text := range []string{"# K\xfcche\n" + oneDevice + "gateway: a\n", oneDevice + "gateway: a # K\xfcche \x85 more: 1\n"} {
		if got, err := load(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", text, got, err)
		}
	}
	for _, line := range []string{"gateway: K\xfcche", "gateway: 'a # K\xfcche'", "gateway: a#\xfc", "\xa0gateway: a", "x-unused: {'#\xfc': 1}"} {
		_, err := load(t, "# K\xfcche\n"+oneDevice+line)
		testkit.Contains(t, fmt.Sprint(err), "c.yaml: line 3 is in a legacy encoding; save the file as UTF-8")
	}
}
