package spark

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/cbox"
	"edgebridge/adapters/spark/internal/record"
	"edgebridge/adapters/spark/internal/schema"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// strictHost fails a test for a sample that does not fit its point.
type strictHost struct {
	point.Host
	t     testing.TB
	types map[string]point.Type
}

func (*strictHost) Dial(context.Context, int) (io.ReadWriteCloser, error) { return nil, nil }
func (*strictHost) CountFrame(point.Direction)                            {}
func (*strictHost) CountFault(point.Fault)                                {}
func (*strictHost) Tracing() bool                                         { return true }
func (*strictHost) Trace(point.Direction, string, point.Fault)            {}
func (*strictHost) Event(point.Event)                                     {}

func (h *strictHost) SetPoints(points []point.Point) {
	h.types = map[string]point.Type{}
	for _, p := range points {
		if h.types[p.Path] != "" || strings.ContainsAny(p.Path, "+#\x00") {
			h.t.Fatalf("the path %q is repeated or unfit for a topic", p.Path)
		}
		h.types[p.Path] = p.Type
	}
}

func (h *strictHost) Update(samples ...point.Sample) {
	for _, sample := range samples {
		if want := h.types[sample.Path]; want == "" || !sample.Value.IsNull() && sample.Value.Type() != want {
			h.t.Fatalf("%s of type %q has the value %s", sample.Path, want, sample.Value)
		}
	}
}

func allSchemas(t testing.TB) (all []*schema.Schema) {
	for _, date := range dialectDates {
		all = append(all, mustSchema(t, date))
	}
	return all
}

// FuzzReceive covers the way from a device's bytes to samples, the trace and the updater.
func FuzzReceive(f *testing.F) {
	for _, c := range readCaptures(f) {
		if c.From == "device" {
			f.Add([]byte(c.Text), uint8(slices.Index(dialectDates, c.protocolDate())), c.Means.MsgID)
		}
	}
	schemas := allSchemas(f)
	f.Fuzz(func(t *testing.T, data []byte, which uint8, id uint16) {
		which %= uint8(len(schemas))
		host, hidden, dialect := &strictHost{t: t}, &secrets{}, cbox.DialectOf(dialectDates[which])
		port, err := wire.Open(t.Context(), host, 0, hidden.show)
		testkit.Must(t, err)
		blocks, r := newCatalog(host, schemas[which], dialect, map[uint32]string{100: "probe"}), newReceiver(host, port, hidden)
		r.stream.Line = func(line []byte) {
			r.line(line)
			request := dialect.Encode(max(id, 1), cbox.OpList, cbox.Block{})
			if echo, _, found := bytes.Cut(line, []byte("|")); found && len(echo) >= 8 && len(bytes.TrimSpace(echo)) == len(echo) {
				request.Line = echo
			}
			reply, _ := dialect.Decode(request, line)
			if reply.Fault != "" && len(reply.Blocks) > 0 {
				t.Fatalf("a damaged answer has blocks: %q", line)
			}
			blocks.absorb(reply.Blocks...)
		}
		_ = r.feed(data)
		_ = newUpdaterStream(func(signal) {}).feed(data)
		// A fuzzer seldom gets past a CRC or two layers of base64, so the bytes are content too.
		layout := schemas[which].Types[int(id)%len(schemas[which].Types)]
		blocks.absorb(cbox.Block{ID: 100, Type: layout.ID, Content: data})
	})
}

// FuzzValues checks that whatever a field accepts reads back as something that it encodes alike.
func FuzzValues(f *testing.F) {
	var leaves []*schema.Leaf
	for _, types := range allSchemas(f) {
		for _, layout := range types.Types {
			leaves = append(leaves, slices.DeleteFunc(slices.Clone(layout.Leaves), func(l *schema.Leaf) bool { return !l.Writable })...)
		}
	}
	seeds := map[string]string{
		"storedSetting": "20.1", "address": `"28AABBCCDDEEFF01"`, "sensors": "[1,2]", "points": `[{"time":1,"temperature":-1.5}]`, "name": `"x"`,
		"instructions": `[{"set_pwm":{"target":3,"setting":5}}]`, "widgets": `[{"pos":1,"color":"#00ff00"}]`, "filter": `"3m"`,
	}
	for route, text := range seeds {
		f.Add(uint16(slices.IndexFunc(leaves, func(l *schema.Leaf) bool { return l.Route == route })), text)
	}
	f.Fuzz(func(t *testing.T, which uint16, text string) {
		leaf := leaves[int(which)%len(leaves)]
		records, err := leaf.Encode(text, anyLinks{})
		if err != nil {
			return
		}
		content, _ := record.Replace(nil, leaf.Path, records)
		shown := schema.View{Links: anyLinks{}}.Read(leaf, content).AppendJSON(nil)
		if again, err := leaf.Encode(string(shown), anyLinks{}); err != nil || !bytes.Equal(again, records) {
			t.Fatalf("%s = %s is %X and shows as %s, which is %X (%v)", leaf.Route, text, records, shown, again, err)
		}
	})
}

func longestCapture(t testing.TB, series string) (request cbox.Request, line []byte) {
	for _, c := range readCaptures(t) {
		if strings.HasPrefix(c.Case, series) && strings.Contains(c.Case, "running control chain") && c.From == "device" {
			request, line = cbox.DialectOf(c.protocolDate()).Encode(c.Means.MsgID, cbox.OpList, cbox.Block{}), []byte(strings.TrimSpace(c.Text))
		}
	}
	return request, line
}

func TestNoSingleWrongCharacterChangesAHexValue(t *testing.T) {
	request, line := longestCapture(t, "hex")
	clean, _ := cbox.Hex.Decode(request, line)
	rapid.Check(t, func(t *rapid.T) {
		spoiled := bytes.Clone(line)
		spoiled[rapid.IntRange(0, len(line)-1).Draw(t, "at")] = rapid.SampledFrom([]byte("0123456789ABCDEF,|~")).Draw(t, "with")
		if reply, ok := cbox.Hex.Decode(request, spoiled); ok && len(reply.Blocks) > 0 && fmt.Sprint(reply.Blocks) != fmt.Sprint(clean.Blocks) {
			t.Fatalf("%s gave other blocks", spoiled)
		}
	})
}

func TestAnnotationsAndReadBoundariesNeverChangeALine(t *testing.T) {
	for _, series := range []string{"hex", "pb2022"} {
		_, line := longestCapture(t, series)
		rapid.Check(t, func(t *rapid.T) {
			text, wanted := append(bytes.Clone(line), "\r\n"...), rapid.IntRange(0, 12).Draw(t, "annotations")
			for i := range wanted {
				note := "<" + rapid.StringMatching(`[!a-z,|: ]{0,5}`).Draw(t, "text") + ">"
				if i%2 == 0 {
					text = slices.Insert(text, rapid.IntRange(0, len(text)).Draw(t, "at"), []byte(note)...)
				} else {
					text = append(text, note...)
				}
			}
			var lines []string
			stream := cbox.Stream{Annotation: func([]byte) { wanted-- }, Line: func(line []byte) { lines = append(lines, string(line)) }}
			for piece := range slices.Chunk(text, rapid.IntRange(1, 300).Draw(t, "read size")) {
				stream.Feed(piece)
			}
			if wanted != 0 || !slices.Equal(lines, []string{string(line)}) {
				t.Fatalf("%d annotations are missing, and the lines are %q", wanted, lines)
			}
		})
	}
}

// BenchmarkPoll decodes the vendor firmware's list of a running control chain, as if every block had changed.
func BenchmarkPoll(b *testing.B) {
	for series, date := range map[string]string{"hex": "2020-10-08", "pb2022": "2022-09-05"} {
		b.Run(series, func(b *testing.B) {
			request, line := longestCapture(b, series)
			host := &strictHost{t: b}
			blocks := newCatalog(host, mustSchema(b, date), cbox.DialectOf(date), nil)
			b.ReportAllocs()
			for b.Loop() {
				reply, _ := blocks.dialect.Decode(request, line)
				for _, known := range blocks.byID {
					known.stale = true
				}
				blocks.absorb(reply.Blocks...)
			}
			b.ReportMetric(float64(len(host.types)), "points")
		})
	}
}
