package schema

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/spark/internal/codec/record"
	"edgebridge/internal/testkit"
)

func mustFor(t testing.TB, date string) *Schema {
	s, err := For(date)
	testkit.Must(t, err)
	return s
}

func TestTheSchemaHoldsAtEveryDateThatItNames(t *testing.T) {
	for _, date := range append(regexp.MustCompile(`\d{4}-\d\d-\d\d`).FindAllString(source, -1), "2019-01-01", protobufDate) {
		s := mustFor(t, date)
		var check func(*Message)
		check = func(m *Message) {
			for _, f := range m.Fields {
				isInterface := slices.ContainsFunc(s.Interfaces, func(n Named) bool { return n.Number == f.target })
				if f.target != 0 && !isInterface && s.Type(f.target) == nil {
					t.Errorf("%s: %s.%s links to the unknown %d", date, m.Name, f.Name, f.target)
				}
				if f.Message != nil {
					check(f.Message)
				}
			}
		}
		for _, layout := range s.Types {
			check(&layout.Message)
		}
	}
}

func TestEveryBlockTypeIsKnown(t *testing.T) {
	for date, want := range map[string]string{
		"2020-10-08": "[256 257 258 301 302 303 304 305 307 308 309 310 311 312 313 314 315 317 318 319 320 321 322 323 324 65533 65534 65535]",
		"2024-07-07": "[256 301 302 303 304 305 307 308 309 310 311 312 314 315 317 318 319 320 321 322 323 324 325 326 328 329 330 332 333]",
	} {
		var ids []uint32
		for _, layout := range mustFor(t, date).Types {
			ids = append(ids, layout.ID)
		}
		slices.Sort(ids)
		testkit.Equal(t, date, fmt.Sprint(ids), want)
	}
}

func TestFieldsChangeOnTheirDates(t *testing.T) {
	for _, c := range []struct{ date, block, route, want string }{
		{"2022-09-18", "ActuatorPwm", "desiredSetting", "[9] true 4096"},
		{"2022-09-19", "ActuatorPwm", "desiredSetting", "[9] false 4096"},
		{"2022-09-19", "ActuatorPwm", "storedSetting", "[11] true 4096"},
		{"2023-02-08", "ActuatorPwm", "constraints/max/value", "[13 2 1] true 4096"},
		{"2023-02-08", "ActuatorPwm", "constrainedBy/constraints", "[6 1] false 1"},
		{"2022-12-26", "Pid", "integral", "[20] false 14745600"},
		{"2022-12-27", "Pid", "integral", "[20] false 4096"},
		{"2023-02-08", "Pid", "integral", "[20] false 256"},
		{"2023-03-22", "Spark3Pins", "voltage12", "[7] false 149"},
		{"2023-03-23", "Spark3Pins", "voltage12", "[7] false 1000"},
		{"2021-09-01", "GpioModule", "overCurrent", "[12] false 1"},
		{"2024-05-08", "GpioModule", "status/overCurrent", "[17 12] false 1"},
	} {
		leaf := mustFor(t, c.date).TypeNamed(c.block).Leaf(c.route)
		testkit.Equal(t, c.date+" "+c.route, fmt.Sprint(leaf.Path, leaf.Writable, int(leaf.Scale)), c.want)
	}
	testkit.Equal(t, "Variables at first", mustFor(t, "2024-03-11").TypeNamed("Variables").ID, 331)
}

func TestMasksHideValues(t *testing.T) {
	gpio := mustFor(t, "2024-07-07").TypeNamed("GpioModule")
	content := []byte("\x10\x02\xa2\x01\x0b\x08\x01\x20\x80\x40\x28\x80\x40\x30\x80\x40")
	for _, c := range []struct {
		mask        record.Mask
		route, want string
	}{
		{record.Mask{Mode: record.MaskExcept}, "modulePosition", "2"},
		{record.Mask{Mode: record.MaskNone, Paths: []record.Path{{2}}}, "modulePosition", "2"},
		{record.Mask{Mode: record.MaskExcept, Paths: []record.Path{{17}}}, "status/openLoad", "null"},
		{record.Mask{Mode: record.MaskExcept, Paths: []record.Path{{17, 12}}}, "status/openLoad", "0"},
		{record.Mask{Mode: record.MaskOnly, Paths: []record.Path{{17}}}, "status/openLoad", "0"},
		{record.Mask{Mode: record.MaskOnly, Paths: []record.Path{{17}}}, "modulePosition", "null"},
		{record.Mask{Mode: record.MaskExcept, Paths: []record.Path{{20, 3}, {20, 4}}}, "analogChannels",
			`[{"id":1,"sensorType":"none","claimedBy":null,"resistance":null,"leadResistance":1,"bridgeResistance":1,"bridgeOutput":0}]`},
	} {
		testkit.Equal(t, fmt.Sprint(c.mask, c.route), View{Mask: c.mask}.Read(gpio.Leaf(c.route), content).String(), c.want)
	}
}

func TestAScaledNumberStandsForItsInteger(t *testing.T) {
	testkit.Equal(t, "20.1", (&Field{Scale: 4096}).scaled(82330).String(), "20.1")
	testkit.Equal(t, "a sixteenth", (&Field{Scale: 4096}).scaled(76032).String(), "18.5625")
	rapid.Check(t, func(t *rapid.T) {
		f := Field{Scale: rapid.SampledFrom([]float64{32, 149, 256, 410, 1000, 4096, 139810, 14745600}).Draw(t, "scale")}
		stored := rapid.Int64Range(math.MinInt32, math.MaxUint32).Draw(t, "stored")
		if shown, _ := f.scaled(stored).Float(); int64(math.Round(shown*f.Scale)) != stored {
			t.Fatalf("%d shows as %v", stored, shown)
		}
	})
}

func TestMistakesInASchemaAreReported(t *testing.T) {
	for text, want := range map[string]string{
		"block 1 A\n  1 a nothing":          `line 2 of the block schema: "nothing" is not defined`,
		"block 1 A\n  1 a bool\n  1 b bool": "defined twice",
		"block 1 A\n  1 a bool wr":          `unknown attribute "wr"`,
		"message A\n  1 a A":                "not defined yet",
		"block 1 A\n  message B":            "too short",
		"blok 1 A":                          "unknown keyword",
		"block 1":                           "too short",
	} {
		_, err := parse(text, "2020-01-01")
		testkit.Contains(t, fmt.Sprint(err), want)
	}
}

func TestALostLineNeverBreaksTheParser(t *testing.T) {
	lines := strings.Split(source, "\n")
	rapid.Check(t, func(t *rapid.T) {
		at := rapid.IntRange(0, len(lines)-1).Draw(t, "line")
		if s, err := parse(strings.Join(slices.Delete(slices.Clone(lines), at, at+1), "\n"), "2024-07-07"); (s == nil) == (err == nil) {
			t.Fatalf("got %v and %v", s, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add("kind t sint scale=2\nenum E a 3=b\ninterface 1 I\nmessage M loose\n  1 a E rw oneof=x\nblock 9 B is=1 from=pb\n  include M\n  2 m M | label\n  3 l t list=2\n")
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > 400 { // nested messages multiply
			return
		}
		s, err := parse(text, "2024-07-07")
		if err != nil {
			return
		}
		for _, layout := range s.Types {
			for _, leaf := range layout.Leaves {
				if p := leaf.Point("b", "B"); p.Type == "" {
					t.Fatalf("%s has no type", p.Path)
				}
			}
		}
	})
}
