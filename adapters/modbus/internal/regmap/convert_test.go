package regmap

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func compiled(t testing.TB, row Row) *Register {
	row.Name, row.Table, row.Address = "r", "holding", "0"
	registers, mistakes := Compile(Source{Rows: []Row{row, {Name: "f", Table: "holding", Address: "9", Type: "int16"}}})
	if len(mistakes) > 0 {
		t.Fatal(mistakes)
	}
	return registers[0]
}

func TestDecoding(t *testing.T) {
	for _, c := range []struct {
		row   Row
		items []uint16
		want  string
	}{
		{Row{Type: "uint16", Scale: "0.1"}, []uint16{2301}, "230.1"},
		{Row{Type: "int16", Divide: "10", Offset: "-273.15"}, []uint16{2932}, "20.05"},
		{Row{Type: "int16", Order: "BADC"}, []uint16{0x33FF}, "-205"},
		{Row{Type: "int16", Scale: "10", Missing: "-32768 0x7FFF"}, []uint16{0x8000}, "null"},
		{Row{Type: "int16", Bit: "8-15"}, []uint16{0xFE01}, "-2"},
		{Row{Type: "uint32", Bit: "17"}, []uint16{2, 0}, "true"},
		{Row{Type: "uint64"}, []uint16{0xFFFF, 0xFFFF, 0xFFFF, 0xFFFE}, "18446744073709551614"},
		{Row{Type: "float16"}, []uint16{0xC100}, "-2.5"},
		{Row{Type: "float32", Order: "DCBA"}, []uint16{0x3333, 0x6643}, "230.2"},
		{Row{Type: "float32", Scale: "1000"}, []uint16{0x4366, 0x3333}, "230200"},
		{Row{Type: "float32"}, []uint16{0x7FC0, 0}, "null"},
		{Row{Type: "float32", Missing: "-999"}, []uint16{0xC479, 0xC000}, "null"},
		{Row{Type: "uint16", Enum: map[string]string{"1": "on"}}, []uint16{7}, `"7"`},
		{Row{Type: "string", Length: "3"}, []uint16{0x4142, 0x4320, 0x0058}, `"ABC"`},
		{Row{Type: "string[2]", Order: "BADC"}, []uint16{0x4241, 0x0043}, `"ABC"`},
		{Row{Type: "string[2]"}, []uint16{0x41, 0x42}, `"AB"`},
		{Row{Type: "uint16", ExponentFrom: "f"}, []uint16{7}, "0.07"},
		{Row{Type: "uint16", ScaleFrom: "f", Scale: "0.1"}, []uint16{7}, "-1.4"},
	} {
		testkit.Equal(t, fmt.Sprintf("%+v", c.row), string(compiled(t, c.row).Decode(c.items, point.Int(-2)).AppendJSON(nil)), c.want)
	}
}

func TestWhatDoesNotFitIsRefused(t *testing.T) {
	for _, c := range []struct {
		row   Row
		value point.Value
		want  string
	}{
		{Row{Type: "uint16", Scale: "0.01"}, point.Float(1.005), "[101] <nil>"},
		{Row{Type: "uint16"}, point.Int(-1), "does not fit"},
		{Row{Type: "int16", Scale: "0.1"}, point.Float(3276.75), "holds -3276.8 to 3276.7"},
		{Row{Type: "int64", Scale: "0.1"}, point.Float(1e30), "does not fit"},
		{Row{Type: "uint16", Bit: "0-1"}, point.Int(4), "does not fit"},
		{Row{Type: "float16"}, point.Float(70000), "does not fit"},
		{Row{Type: "float32"}, point.Float(1e39), "does not fit"},
		{Row{Type: "uint16", Missing: "65535"}, point.Int(65535), "marker"},
		{Row{Type: "uint16", Scale: "10", Max: "55", Writable: "true"}, point.Int(55), "60 is above"},
		{Row{Type: "string[1]"}, point.String("abc"), "2 bytes"},
	} {
		r := compiled(t, c.row)
		testkit.Contains(t, fmt.Sprint(r.Encode(c.value, point.Null(), make([]uint16, r.Count))), c.want)
	}
}

func TestAPublishedValueIsWrittenAsTheSameRegisters(t *testing.T) {
	rapid.Check(t, func(draw *rapid.T) {
		pick := func(values ...string) string { return rapid.SampledFrom(values).Draw(draw, "choice") }
		row := Row{Type: pick("int16", "uint16", "int32", "uint32", "int64", "uint64", "float16", "float32", "float64"), Order: pick("ABCD", "CDAB", "BADC", "DCBA")}
		if row.Type[0] != 'f' && row.Type[len(row.Type)-1] != '4' {
			row.Scale, row.Offset, row.Bit, row.ExponentFrom = pick("", "0.1", "-0.25", "1000"), pick("", "-273.15"), pick("", "3-9"), pick("", "f")
		}
		r, factor := compiled(t, row), point.Int(rapid.Int64Range(-3, 3).Draw(draw, "exponent"))
		items := rapid.SliceOfN(rapid.Uint16(), r.Count, r.Count).Draw(draw, "items")
		value := r.Decode(items, factor)
		if number, isNumber := value.Float(); !isNumber || number == 0 && row.Type[0] == 'f' {
			return // NaN, and the sign of zero, are not kept
		}
		if written, err := r.Encode(value, factor, items); err != nil || !slices.Equal(written, items) {
			draw.Fatalf("%X is %s, which is written as %X (%v)", items, value, written, err)
		}
	})
}
