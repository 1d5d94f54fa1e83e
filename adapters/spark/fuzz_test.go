package spark

import (
	"bytes"
	"context"
	"io"
	"slices"
	"strings"
	"testing"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/spark/internal/capturetest"
	"edgebridge/adapters/spark/internal/codec"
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
			f.Add([]byte(c.Text), uint8(slices.Index(dialectDates, c.ProtocolDate())), c.Means.MsgID)
		}
	}
	schemas := allSchemas(f)
	f.Fuzz(func(t *testing.T, data []byte, which uint8, id uint16) {
		which %= uint8(len(schemas))
		host, hidden, dialect := &strictHost{t: t}, &secrets{}, codec.DialectOf(dialectDates[which])
		port, err := wire.Open(t.Context(), host, 0, hidden.show)
		testkit.Must(t, err)
		blocks, r := newCatalog(host, schemas[which], dialect, map[uint32]string{100: "probe"}), newReceiver(host, port, hidden)
		r.stream.Line = func(line []byte) {
			r.line(line)
			request := dialect.Encode(max(id, 1), codec.OpList, codec.Block{})
			if echo, _, found := bytes.Cut(line, []byte("|")); found && len(echo) >= 8 && len(bytes.TrimSpace(echo)) == len(echo) {
				request.Line = echo
			}
			reply, _ := dialect.Decode(request, line)
			if reply.Fault != "" && len(reply.Blocks) > 0 {
				t.Fatalf("a damaged answer has blocks: %q", line)
			}
			blocks.update(reply.Blocks...)
		}
		_ = r.feed(data)
		_ = codec.NewUpdaterStream(func(codec.Signal) {}).Feed(data)
		// A fuzzer seldom gets past a CRC or two layers of base64, so the bytes are content too.
		layout := schemas[which].Types[int(id)%len(schemas[which].Types)]
		blocks.update(codec.Block{ID: 100, Type: layout.ID, Content: data})
	})
}

// FuzzBackup checks that a backup that is accepted has only blocks whose settings can be checked.
func FuzzBackup(f *testing.F) {
	f.Add(backupOf("2020-10-08", saved(100, "Pid", "", "\x08\x66")+`,"groups":1`, saved(1, "Groups", "", "\x08\x81\x01")), uint8(0))
	f.Add(`{"value":`+backupOf("2023-07-20", saved(100, "Sequence", "a", "\x12\x04\x5a\x02\x08\x66"), saved(101, "400", "b", "x"))+`}`, uint8(6))
	schemas := allSchemas(f)
	f.Fuzz(func(t *testing.T, text string, which uint8) {
		which %= uint8(len(schemas))
		file, err := parseBackup(text)
		if err != nil {
			return
		}
		dialect := codec.DialectOf(dialectDates[which])
		blocks, _ := file.blocksFor(schemas[which], dialect)
		for _, b := range blocks {
			if b.ID == 0 || b.ID > dialect.MaxID() {
				t.Fatalf("the id %d is accepted", b.ID)
			}
			if layout := schemas[which].Type(b.Type); layout != nil && settingsView.Object(layout, b.Content).IsNull() {
				t.Fatalf("%s is accepted with the content %X", layout.Name, b.Content)
			}
		}
	})
}

// BenchmarkPoll decodes the vendor firmware's list of a running control chain, as if every block had changed.
func BenchmarkPoll(b *testing.B) {
	for series, date := range map[string]string{"hex": "2020-10-08", "pb2022": "2022-09-05"} {
		b.Run(series, func(b *testing.B) {
			request, line := capturetest.ControlChain(readCaptures(b), series)
			host := &strictHost{t: b}
			blocks := newCatalog(host, mustSchema(b, date), codec.DialectOf(date), nil)
			b.ReportAllocs()
			for b.Loop() {
				reply, _ := blocks.dialect.Decode(request, line)
				for _, known := range blocks.byID {
					known.stale = true
				}
				blocks.update(reply.Blocks...)
			}
			b.ReportMetric(float64(len(host.types)), "points")
		})
	}
}
