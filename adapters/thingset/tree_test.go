package thingset

import (
	"encoding/json"
	"strings"
	"testing"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/point"
)

// checkingHost fails if an adapter declares a point that could not be published.
type checkingHost struct {
	point.Host
	t testing.TB
}

func (checkingHost) SetInfo(map[string]string) {}
func (checkingHost) Event(point.Event)         {}
func (checkingHost) Update(...point.Sample)    {}

func (h checkingHost) SetPoints(points []point.Point) {
	seen := map[string]bool{}
	for _, p := range points {
		if seen[p.Path] || strings.ContainsAny(p.Path, "+#\x00") || point.Marshal(p).IsNull() {
			h.t.Fatalf("bad point %+v", p)
		}
		seen[p.Path] = true
	}
}

// FuzzTextLines takes lines as listings of the root and as reports, in each version.
func FuzzTextLines(f *testing.F) {
	previous := ""
	for _, c := range fixture.TextCaptures(f) {
		if c.From == "device" && len(c.Text) > 60 {
			f.Add(c.Version[2], previous+"\n"+c.Text)
			previous = c.Text
		}
	}
	f.Fuzz(func(t *testing.T, minor byte, stream string) {
		tree := newTree(checkingHost{t: t}, map[string]bool{})
		tree.begin(codec.V02 + codec.Version(minor%5))
		tree.finishDiscovery()
		for line := range strings.SplitSeq(stream, "\n") {
			if shown := showLine(point.Received, line, minor > 127); strings.ContainsAny(shown, "\r\x1b") {
				t.Fatalf("the trace shows control bytes: %q", shown)
			}
			m, fault := codec.DecodeLine(codec.WithoutShellNoise(line))
			if fault != "" {
				m, _ = codec.FindReport(line)
			}
			if encoded := m.Payload.AppendJSON(nil); !json.Valid(encoded) {
				t.Fatalf("%q became invalid JSON: %s", line, encoded)
			}
			if m.IsResponse {
				tree.edit(func() { tree.applyValue(tree.root, m.Payload, true) })
			} else {
				tree.report(m.Path, m.Payload)
			}
		}
	})
}

func BenchmarkReport(b *testing.B) {
	const line = `#mLive {"rA_V":12.90,"rB_V":-3.14,"rC_V":1.10,"rD_V":2.20,"rE_V":3.30,"rF_V":4.40,"rG_V":5.50,"rH_V":6.60,"rI_V":7.70,"rJ_V":8.80}`
	tree := newTree(checkingHost{t: b}, map[string]bool{})
	tree.begin(codec.V06)
	first, _ := codec.DecodeLine(line)
	tree.edit(func() { tree.applyValue(tree.root, first.Payload, true) })
	tree.finishDiscovery()
	b.ReportAllocs()
	for b.Loop() {
		m, _ := codec.DecodeLine(line)
		tree.report(m.Path, m.Payload)
	}
}
