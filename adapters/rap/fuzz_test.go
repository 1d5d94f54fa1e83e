package rap

import (
	"strings"
	"testing"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// FuzzReceive covers a line's way from the wire to the trace, a value or a point.
func FuzzReceive(f *testing.F) {
	for _, c := range captures(f) {
		f.Add(c.Text)
	}
	f.Fuzz(func(t *testing.T, input string) {
		take := func(line []byte) {
			showLine(point.Received, string(line), false)
			p, err := codec.DecodeLine(string(line))
			if err != nil {
				codec.ExplainCRC(err)
				return
			}
			for _, form := range []string{codec.FormSigned, codec.FormBool, codec.FormMask, codec.FormText} {
				s := codec.ObjectType{Form: form, Decimals: len(p.Name) % 2}
				if value := parseValue(s, p.Response); !value.IsNull() && value.Type() != pointType(s) {
					t.Fatalf("%q as %+v is a %s", p.Response, s, value.Type())
				}
			}
			if s, ok := codec.ParseObjectType(p.Response); ok {
				o := &object{entry: entry{Type: s, Searched: true}, node: &node{}}
				if point.Marshal(append(o.points(), point.Point{})).IsNull() {
					t.Fatalf("the type %q cannot be described", p.Response)
				}
			}
		}
		lines := wire.Lines{Max: maxLineBytes, Line: take, TooLong: func() {}}
		testkit.Must(t, lines.Feed([]byte(input+"\n")))
		// A right CRC, which the fuzzer would not find, lets it reach the fields.
		if end := strings.LastIndex(input, "#"); end > 0 && strings.Contains(input[:end], "$") {
			testkit.Must(t, lines.Feed([]byte(simulator.WithCRC(input[:end+1]))))
		}
	})
}

// FuzzArguments covers the arguments that users type for a call.
func FuzzArguments(f *testing.F) {
	for _, seed := range []string{`[14, 5]`, `"a#\n$+e::f_eng_start:::#"`, `[true, "x", 1.50]`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		if text, err := formatArguments(point.Args{argArguments: point.JSON([]byte(input))}); err == nil {
			testkit.Must(t, codec.CheckField(text))
		}
	})
}

func FuzzDictionaryCache(f *testing.F) {
	f.Add([]byte(`{"format":1,"nodes":[{"node_id":"","objects":[{"name":"a","type":{"role":"w","bits":8,"form":"m"},"texts":{"1":"x","-1":"y"}}]}]}`))
	f.Fuzz(func(t *testing.T, document []byte) {
		m, _ := parseCache(document)
		for _, known := range m.dictionary(&node{}) {
			o := &object{entry: known, node: &node{}, latest: point.Int(1)}
			if points, samples := o.points(), o.appendSamples(nil); len(samples) > len(points) {
				t.Fatalf("%+v has samples without points", known)
			}
		}
	})
}

func BenchmarkDecodeValue(b *testing.B) {
	o := &object{entry: entry{Name: "b1v", Type: codec.ObjectType{Role: codec.RoleReadOnly, Form: codec.FormUnsigned, Decimals: 2}}}
	var samples []point.Sample
	b.ReportAllocs()
	for b.Loop() {
		p, _ := codec.DecodeLine("&103000a11:102004d21$-?v:0:b1v::::0:12.84#6866")
		o.latest = parseValue(o.Type, p.Response)
		samples = o.appendSamples(samples[:0])
	}
}
