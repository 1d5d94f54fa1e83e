package regmap

import (
	"encoding/csv"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func parse(content, gain string, defaults Defaults) ([]*Register, string) {
	text, err := decodeText([]byte(content), "")
	if err != nil {
		return nil, err.Error()
	}
	rows, mistakes := ParseCSV(text, gain)
	registers, more := Compile(Source{rows, defaults})
	return registers, Report("m", append(mistakes, more...))
}

func cleanMap(t testing.TB) string {
	content, err := os.ReadFile("testdata/clean.csv")
	testkit.Must(t, err)
	return string(content)
}

func TestOrdinaryVariantsGiveTheSameRegisters(t *testing.T) {
	cleanText := cleanMap(t)
	want, report := parse(cleanText, "", Defaults{})
	testkit.Equal(t, "the clean map", fmt.Sprint(len(want), report), "6")
	rapid.Check(t, func(t *rapid.T) {
		does := func(what string) bool { return rapid.Bool().Draw(t, what) }
		records, _ := csv.NewReader(strings.NewReader(cleanText)).ReadAll()
		change := func(what string, pairs ...string) {
			if replacer := strings.NewReplacer(pairs...); does(what) {
				for _, cells := range records {
					for i := range cells {
						cells[i] = replacer.Replace(cells[i])
					}
				}
			}
		}
		change("decimal commas", ".", ",")
		change("loose heads", "address", " Register Address ", "type", "Data-Type", "unit", "Units", "writable", "R/W", "scale", "Factor")
		change("loose types", "uint16", "U16", "int16", "S_WORD", "uint32", "UINT32", "float32", "Float")
		change("loose units and tables", "kWh", "KWH", "°C", "degC", "holding", "Holding Register", "true", "RW", "false", "R")
		change("double width", "input", "ｉｎｐｕｔ", "60", "６０")
		change("other addresses", "1200", "1,200", "21", "0x15", "18", "18.0")
		var text strings.Builder
		writer := csv.NewWriter(&text)
		writer.Comma, writer.UseCRLF = rapid.SampledFrom([]rune(",;\t|")).Draw(t, "separator"), does("CRLF")
		if does("a title") {
			_ = writer.WriteAll([][]string{{"Heat pump, address list"}, {"", ""}})
		}
		for i, cells := range records {
			if does("an empty row") {
				_ = writer.Write(make([]string, len(cells)))
			}
			if i > 0 && does("a heading") {
				_ = writer.Write([]string{"Settings", ""})
			}
			_ = writer.Write(append(cells, ""))
		}
		writer.Flush()
		content := text.String()
		switch rapid.IntRange(0, 3).Draw(t, "encoding") {
		case 1:
			content = "\ufeff" + content
		case 2:
			content, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(content)
		case 3:
			if legacy, err := charmap.Windows1252.NewEncoder().String(content); err == nil {
				content = legacy
			}
		}
		if got, report := parse(content, "", Defaults{}); report != "" || !reflect.DeepEqual(got, want) {
			t.Fatalf("%s\n%s", report, text.String())
		}
	})
}

func TestEveryBadRowIsNamedWithItsLine(t *testing.T) {
	rows := [][2]string{
		{"a;;40069;int16", "40069 may mean holding 68 (notation: modicon) or 40069 (notation: wire) or 40068 (notation: from-1)"},
		{"b;input;331A;int16", "looks like hex"},
		{"c;input;0010;int16", "16 (notation: hex) or 10 (notation: wire)"},
		{"d;3;1;int16", "is not a table"},
		{"e;input;1;INT", "16 bits for some authors and 32 for others"},
		{"f;input;1;", "type: is missing"},
		{"g;input;0xFFFF;float", "beyond address 65535"},
		{"h;input;1;int16;10", "a raw 1000 is 100 (gain: divides) or 10000 (gain: multiplies)"},
		{"i;input;1;int16;;1,000", "1,000 may mean 1 or 1000"},
		{"j;input;1;int16;;;RW", "cannot be written"},
		{"k;input;1;int16;;;;;x", "more cells than columns"},
		{"l;input;;int16", "address: is missing"},
		{"m;holding;1!40001;int16", "holds a unit"},
		{"_device/x;input;1;int16", "kept for the adapter"},
		{"a;input;1;int16", "given twice"},
		{"n;input;1;int16;;;;nobody", `no row is called "nobody"`},
		{"o,input,1,int16", "address: is missing"},
	}
	content := "Title\n\nname;table;address;type;Gain;offset;access;scale_from\n"
	for _, row := range rows {
		content += row[0] + "\n"
	}
	_, report := parse(content, "", Defaults{})
	lines := strings.Split(report, "\n")
	testkit.Equal(t, "mistakes", len(lines), len(rows))
	for i, line := range lines[:min(len(lines), len(rows))] {
		testkit.Contains(t, line, fmt.Sprintf("m:%d: ", i+4), rows[i][1])
	}
}

func TestMistakesInTheWholeFile(t *testing.T) {
	const head = "name,table,address,type"
	for content, want := range map[string]string{
		"":                                      "no line is a header",
		head:                                    "no rows below the header",
		"PK\x03\x04":                            "save the sheet as CSV",
		head + "\nK\xfcche":                     "line 2 is in a legacy encoding; save the file as UTF-8, or name its code page",
		head + ",scael\na,input,1,u16,0.1":      `did you mean "scale"`,
		head + ",Skalierung\na,input,1,u16,0.1": "is unknown and may matter",
		head + ",register\na,input,1,u16,2":     "both give the address",
		head + ",formula\na,input,1,u16,x*2":    "cannot be applied",
		head + ",slave\na,input,1,u16,1\nb,input,1,u16,2":     "m:3: unit_id",
		head + ",label\na,input,1,u16,\"x\nb,input,2,u16,y":   "m:2: a quote is not closed",
		head + ",block\na,holding,1,u16,v\nb,holding,3,u16,v": "m:3: block",
		head + strings.Repeat("\n,1", MaxRows+1):              "m:20002: the map has more than 20000 rows",
		head + strings.Repeat("\n,input,1,u16", 102):          "more mistakes on the lines 102, 103",
	} {
		_, report := parse(content, "", Defaults{})
		testkit.Contains(t, report, want)
	}
	_, err := ReadFile(testkit.WriteFile(t, "m.csv", strings.Repeat("x", MaxBytes+1)), "")
	testkit.Contains(t, fmt.Sprint(err), "larger than the limit of 4 MiB")
}

func TestNoColumnQuietlyChangesOrLosesAMeaning(t *testing.T) {
	for content, want := range map[string]string{
		"Register;Offset;Name;Type\n1;0;a;U16\n2;1;b;U32\n4;3;c;U16": `"Offset" rises with the address`,
		"name,Function,address,type\na,04,0,U16":                     "m:2: function: 04 does not read the table holding",
		"name,address,type\na,0,Bits":                                "is not a type",
		"name,address,type,Quantity\na,0,U16,2":                      "m:2: length",
		"name,address,type,Length (bytes)\na,0,U16,4":                "m:2: length",
		"name,Address (1-based),type\na,1,U16":                       "set notation",
		"name,address,type,Scale (divisor)\na,0,U16,10":              "gain: divides",
		"name,address,type,unit,scale\na,0,U16,0.1V,0.01":            "m:2: unit: says steps of 0.1",
		"name,address,type,rw\na,0,float,RW\nb,1,float,R":            "m:2: address: holding 0-1 overlaps a part of",
		"name,address,type,rw\na,0,float,R\nb,1,float,RW":            "m:3: address: holding 1-2 overlaps a part of",
	} {
		_, report := parse(content, "", Defaults{Table: "holding"})
		testkit.Contains(t, report, want)
	}
	for content, want := range map[string]string{
		"name;address;type;unit\na;0;U16;0,1V":                          "0.1 V",
		"name;address;type;unit\na;0;U16;0.01 KWH":                      "0.01 kWh",
		"name;address;type;unit\na;0;U16;10W":                           "10 W",
		"name;address;type;unit;divide\na;0;U16;0.1℃;10":                "0.1 °C",
		"name;address;type;unit\na;0;U16;1/min":                         "1 1/min",
		"name,address,type,function\na,0,U16,03/06":                     "1 ",
		"name,address,type,offset\na,0,U16,-40\nb,1,U16,-40\nc,2,U16,0": "-39 ",
	} {
		registers, report := parse(content, "", Defaults{Table: "holding"})
		if testkit.Equal(t, "mistakes", report, ""); report == "" {
			testkit.Equal(t, "a raw 1", fmt.Sprint(registers[0].Decode([]uint16{1}, point.Null()), " ", registers[0].unit), want)
		}
	}
}

func TestMapsFromManualsAndOtherTools(t *testing.T) {
	for _, c := range []struct {
		content, gain string
		defaults      Defaults
		want          string
	}{
		{"SN,Name,Read/Write,Type,Unit,Gain,Address,Quantity,Range\n1,Power,RO,I32,kW,1000,32080,2,N/A", "divides", Defaults{Notation: "wire", Table: "holding"}, "Power holding 32080-32081 65.538 kW"},
		{"Note: see the manual\ndescription,Address,Type,Scalefactor,writable,dbus-unit\nRelay,806,uint16,1,yes,0=Open;1=Closed", "", Defaults{Table: "holding"}, "Relay holding 806 Closed "},
		{"Address (Register),Parameter,Length (bytes),Units,Format\n30007,Current,4,Amps,int32", "", Defaults{Notation: "modicon"}, "Current input 6-7 65538 A"},
		{"Variable name,Address,Unit,Times,type\nPV,3102,W,100,uint32", "divides", Defaults{Notation: "hex", Table: "input", Order: "CDAB"}, "PV input 12546-12547 1310.73 W"},
		{"_address\tdeviceId\tname\tunit\ttype\tlen\tfactor\toffset\tformula\n2582\t1\tt\t℃\tint32sw\t2\t0,1\t0\t", "", Defaults{Notation: "from-1", Table: "input"}, "t input 2581-2582 13107.3 °C"},
		{"name,address,type\nx,464513,u16", "", Defaults{Notation: "modicon", Order: "DCBA"}, "x holding 64512 1 "},
		{"name,address,type\nx,%MW100,u16", "", Defaults{}, "x holding 100 1 "},
	} {
		registers, report := parse(c.content, c.gain, c.defaults)
		if testkit.Equal(t, "mistakes", report, ""); report == "" {
			r := registers[0]
			testkit.Equal(t, "the register", fmt.Sprint(r.Path, " ", r.Span, " ", r.Decode([]uint16{1, 2}[:r.Count], point.Null()), " ", r.unit), c.want)
		}
	}
	text, err := decodeText([]byte("K\xfcche \xb3"), "Windows-1250")
	testkit.Equal(t, "a named code page", fmt.Sprint(text, err), "Küche ł<nil>")
	text, err = decodeText([]byte("\xb5\xe7\xd1\xb9"), "GBK")
	testkit.Equal(t, "one of two bytes", fmt.Sprint(text, err), "电压<nil>")
}

func FuzzCSV(f *testing.F) {
	f.Add(cleanMap(f))
	f.Add("name;address;type;bit;enum;missing;action;value\nx;400001;s32;4-7;0=a;-1;;\ny;400003;f16;;;;x;1,5")
	f.Fuzz(func(t *testing.T, content string) {
		registers, _ := parse(content, "divides", Defaults{Table: "holding", Notation: "from-1"})
		for _, r := range registers {
			testkit.Equal(t, "it lies in the table", r.Address >= 0 && r.Count > 0 && r.End() <= addresses, true)
			value, p := r.Decode(make([]uint16, r.Count), point.Int(1)), r.Point(point.Null())
			testkit.Equal(t, "the value has the point's type", value.IsNull() || r.IsAction() || value.Type() == p.Type, true)
			testkit.Equal(t, "the point has a JSON form", point.Marshal(p).IsNull(), false)
		}
	})
}
