package modbus

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestMistakesOnALine(t *testing.T) {
	first := unitEntry(1, "", "")
	for second, want := range map[string]string{
		strings.Replace(first, "u1", "twin", 1):                                 `options.unit_id: "u1" already has 1 on /dev/never-opened`,
		unitEntry(2, "baud: 19200,", ""):                                        `baud: is 19200, but "u1" on the same line has 9600`,
		unitEntry(2, "parity: Even,", ""):                                       `parity: is even, but "u1" on the same line has none`,
		unitEntry(2, "stop_bits: 2,", ""):                                       `stop_bits: is 2, but "u1" on the same line has 1`,
		unitEntry(2, "stop_bits: 3,", ""):                                       "must be 1 or 2",
		unitEntry(2, "", "framing: tcp"):                                        `options.framing: is tcp, but "u1" on the same line has rtu`,
		unitEntry(0, "", ""):                                                    "broadcast",
		unitEntry(2, "", "profile: sdm63"):                                      `did you mean "sdm630"`,
		unitEntry(2, "", "map: /no/such.csv"):                                   "/no/such.csv",
		unitEntry(2, "", "registers: [{name: a, address: 40069, type: int16}]"): "registers[0].address: 40069 may mean holding 68 (notation: modicon) or 40069 (notation: wire) or 40068 (notation: from-1)",
		unitEntry(2, "parity: none, stop_bits: 1, baud: 9600,", ""):             "<nil>",
	} {
		_, err := load(first, second)
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestMapsAddUpAndAChangedFileIsPickedUp(t *testing.T) {
	t.Parallel()
	for name, content := range map[string]string{
		"map.csv":  "name;table;address;type;scale\nhumidity;input;2;uint16;0,01\nextra;input;3;uint16\n",
		"map.yaml": "- {name: humidity, table: input, address: 2, type: uint16, scale: 0.01}\n- {name: extra, table: input, address: 3, type: uint16}\n",
	} {
		onBench(t, framingTCP, func(t *testing.T, b *bench) {
			b.Put(input, 1, 0xFF33, 546, 3, 4).Put(holding, 0x101, 1, 0, 0, 0)
			file := testkit.WriteFile(t, name, content)
			keys := fmt.Sprintf("options: {profile: xy-md02, map: %q, registers: [{name: extra, table: input, address: 4, type: uint16}]}", file)
			rig := b.start("", strings.TrimSuffix(strings.TrimPrefix(keys, "options: {"), "}"))
			for path, want := range map[string]string{"temperature": "-20.5", "humidity": "5.46", "extra": "4"} {
				rig.WaitValue(path, want)
			}
			keys = strings.Replace(keys, "{", "{framing: tcp, ", 1)
			rig.Reload(keys)
			testkit.Equal(t, "dials after a reload without a change", b.dials.Load(), 1)
			testkit.Must(t, os.WriteFile(file, []byte(strings.Replace(content, "01", "1", 1)), 0o600))
			rig.Reload(keys)
			rig.WaitValue("humidity", "54.6")
		})
	}
}

func TestMistakesInAYAMLMapHaveTheirLines(t *testing.T) {
	for content, want := range map[string]string{
		"- {name: a, table: input, address: 1, type: int16}\n\n- name: b\n  table: input\n  address: 2\n  type: int17\n": `m.yaml:3: type: "int17" is not a type`,
		"- name: a\n  adress: 1\n": `m.yaml:2: [0].adress: unknown key; did you mean "address"?`,
		"name: a\n":                "m.yaml:1: expected a list",
		"# nothing\n":              "has no rows",
	} {
		_, err := load(unitEntry(1, "", "map: "+testkit.WriteFile(t, "m.yaml", content)))
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestASheetForAnotherUnitIsRefused(t *testing.T) {
	options := "map: " + testkit.WriteFile(t, "m.csv", "name,slave,table,address,type\na,5,holding,0,u16\n")
	_, err := load(unitEntry(5, "", options))
	testkit.Must(t, err)
	_, err = load(unitEntry(5, "", options), unitEntry(1, "", options))
	testkit.Contains(t, fmt.Sprint(err), "devices[1].options.unit_id: is 1, but", `is for unit "5"`)
}

// The registers and values are the worked examples of the devices' manuals.
func TestProfiles(t *testing.T) {
	t.Parallel()
	for profile, c := range map[string]struct {
		table, address int
		raw            []uint16
		path, want     string
		everyday       string
	}{
		"sdm120":          {input, 0, []uint16{0x4366, 0x3333}, "voltage", "230.2", ""},
		"sdm630":          {input, 0, []uint16{0x4366, 0x3333}, "voltage/l1", "230.2", ""},
		"epever-tracer":   {input, 0x3104, []uint16{0x04CE, 0, 0x86A0, 1}, "charging/power", "1000", "load/on"},
		"xy-md02":         {input, 1, []uint16{0xFF33, 0x0222}, "humidity", "54.6", "temperature_offset humidity_offset"},
		"waveshare-relay": {coils, 0, []uint16{0, 0, 1, 0, 0, 0, 0, 0}, "relay/3", "true", "relay/1 relay/2 relay/3 relay/4 relay/5 relay/6 relay/7 relay/8"},
	} {
		onBench(t, framingTCP, func(t *testing.T, b *bench) {
			b.Put(c.table, c.address, c.raw...)
			rig := b.start("poll: 1s,", "profile: "+profile)
			rig.WaitValue(c.path, c.want)
			var everyday []string
			for _, p := range rig.Snapshot().Points {
				if p.Writable || p.Kind == point.KindAction && !p.Admin {
					everyday = append(everyday, p.Path)
				}
			}
			testkit.Equal(t, "what "+profile+" can change without admin", strings.Join(everyday, " "), c.everyday)
		})
	}
}

func TestTheTracersVoltagesAreWrittenTogether(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		voltages := countUp(1400, 12)
		b.Put(holding, 0x9003, voltages...).Before = func(r simulator.Request) byte {
			if isWrite(r) && r.Count != len(voltages) {
				return simulator.Failure
			}
			return 0
		}
		b.quiet("access: admin,", "profile: epever-tracer").Set("settings/float", "13.8").Is("13.8")
		testkit.Equal(t, "voltages", fmt.Sprint(b.Get(holding, 0x9003, 12)), fmt.Sprint(slices.Replace(slices.Clone(voltages), 5, 6, 1380)))
	})
}
