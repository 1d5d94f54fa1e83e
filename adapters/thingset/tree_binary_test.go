package thingset

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/codec/framing"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// treeSink passes all that it gets to a tree, and to the trace.
type treeSink struct {
	*binaryLink
	t testing.TB
}

func newTreeSink(t testing.TB, expected codec.Layout) treeSink {
	link := &binaryLink{connection: &connection{tree: newTree(checkingHost{t: t}, map[string]bool{})}}
	link.expected.Store(&expected)
	link.tree.begin(max(expected.Version, codec.V02))
	return treeSink{link, t}
}

func (s treeSink) Line(raw []byte) { s.Damaged(raw, codec.BinaryMessage{}, "") }

func (s treeSink) Damaged(raw []byte, _ codec.BinaryMessage, _ codec.Fault) {
	for _, direction := range []point.Direction{point.Received, point.Sent} {
		if shown := s.show(direction, raw); strings.ContainsAny(shown, "\r\n\x1b") {
			s.t.Fatalf("the trace shows control bytes: %q", shown)
		}
	}
}

func (s treeSink) Message(raw []byte, m codec.BinaryMessage) {
	if s.Line(raw); !json.Valid(m.Payload.AppendJSON(nil)) {
		s.t.Fatalf("%x became invalid JSON", raw)
	}
	if m.IsResponse {
		s.tree.edit(func() { s.tree.applyValue(s.tree.root, m.Payload, true) })
	} else {
		s.tree.binaryReport(m.Endpoint, m.Payload)
	}
}

// FuzzBinaryStream takes a stream in either framing and version, on a tree with ids.
func FuzzBinaryStream(f *testing.F) {
	const goodReport = "1f 1831 a2 1850 fa414e6666 1860 f5"
	for i, c := range fixture.BinaryCaptures(f) {
		if c.From == "device" && len(c.Hex) > 12 {
			f.Add(byte(i), fixture.Unhex(c.Hex+goodReport))
			f.Add(byte(i), framing.Escape(fixture.Unhex(c.Hex)))
		}
	}
	root, _ := codec.ParseJSON(`{"t_s":1,"Bat":{"rVoltage_V":1.0},"Errors_9":[{"t_s":1}],"mLive":["t_s","Bat/rVoltage_V"],"Log":{"rMessage":""}}`)
	ids, _ := codec.ParseJSON("[16,2,8,49,3]")
	f.Fuzz(func(t *testing.T, choice byte, stream []byte) {
		sink := newTreeSink(t, []codec.Layout{{}, {Version: codec.V02, Content: true}, {Version: codec.V02}, {Version: codec.V06}}[choice%4])
		sink.tree.edit(func() { sink.tree.applyValue(sink.tree.root, root, true) })
		testkit.Must(t, sink.tree.setIDs(sink.tree.root, ids, []string{"t_s", "Bat", "Errors_9", "mLive", "Log"}))
		sink.tree.finishDiscovery()
		escapedFraming(sink)(stream)
		plain := framing.NewPlain(sink, time.Hour, time.Now)
		plain.Feed(stream[:len(stream)/2])
		plain.Feed(stream[len(stream)/2:])
	})
}

func BenchmarkBinaryReport(b *testing.B) {
	sink := newTreeSink(b, codec.Layout{Version: codec.V06})
	report, ids, names := fixture.Unhex("1f00aa"), codec.Array(), []string{}
	for i := range 10 {
		report = append(report, fixture.Unhex(fmt.Sprintf("18%x fa414e6666", 0x50+i))...)
		ids.Children, names = append(ids.Children, codec.ID(0x50+i).Value()), append(names, fmt.Sprintf("rCell%d_V", i))
		sink.tree.edit(func() { sink.tree.applyValue(sink.tree.root, codec.Pair(names[i], codec.Null()), true) })
	}
	testkit.Must(b, sink.tree.setIDs(sink.tree.root, ids, names))
	sink.tree.finishDiscovery()
	b.ReportAllocs()
	for b.Loop() {
		m, _, _ := codec.DecodeBinary(report, sink.Layout())
		sink.tree.binaryReport(m.Endpoint, m.Payload)
	}
}
