package orp

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"edgebridge/adapters/internal/wire"
	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// fakeHost is a host without a bridge, whose line never delivers and takes anything.
type fakeHost struct {
	point.Host
	t       testing.TB
	points  map[string]bool
	written bytes.Buffer
	tracing bool
}

func (*fakeHost) Read([]byte) (int, error)      { return 0, io.EOF }
func (b *fakeHost) Write(p []byte) (int, error) { return b.written.Write(p) }
func (*fakeHost) Close() error                  { return nil }
func (*fakeHost) Settings() point.Settings      { return point.Settings{Timeout: time.Second} }
func (*fakeHost) Logger() *slog.Logger          { return slog.New(slog.DiscardHandler) }
func (*fakeHost) Upstream() point.Upstream      { return point.Upstream{Accepting: true} }
func (*fakeHost) SetInfo(map[string]string)     {}
func (*fakeHost) Event(point.Event)             {}
func (*fakeHost) CountFrame(point.Direction)    {}
func (*fakeHost) CountFault(point.Fault)        {}
func (b *fakeHost) Tracing() bool               { return b.tracing }

func (b *fakeHost) Trace(_ point.Direction, text string, _ point.Fault) {
	if !utf8.ValidString(text) || strings.ContainsAny(text, "\r\n") {
		b.t.Errorf("the trace shows %q", text)
	}
}

func (b *fakeHost) AddPoints(points ...point.Point) {
	for _, p := range points {
		for name := range strings.SplitSeq(p.Path, "/") {
			testkit.Equal(b.t, "a name in a path", name, point.CleanName(name))
		}
		b.points[p.Path] = true
	}
}

func (b *fakeHost) RemovePoints(paths ...string) {
	for _, path := range paths {
		delete(b.points, path)
	}
}

func (b *fakeHost) Update(samples ...point.Sample) {
	for _, sample := range samples {
		if !b.points[sample.Path] {
			b.t.Errorf("%s has a reading but no point", sample.Path)
		}
	}
}

func (b *fakeHost) Dial(context.Context, int) (io.ReadWriteCloser, error) { return b, nil }

func sessionOnFakeHost(t testing.TB, framing string) (*session, *fakeHost) {
	b := &fakeHost{t: t, points: map[string]bool{}, tracing: true}
	h := newHub(&options{Framing: framing})
	h.reporter, h.rules = b, noRules{}
	s := newSession(h, nil, b)
	var err error
	s.port, err = wire.Open(t.Context(), b, 0, s.show)
	testkit.Must(t, err)
	s.replies = wire.NewExchange[reply](s.port)
	return s, b
}

// checkStorable fails unless the hub comes back from storage as it is.
func checkStorable(t testing.TB, h *hub) {
	stored, err := json.Marshal(h.snapshot())
	testkit.Must(t, err)
	restored := newHub(h.options)
	_, err = restored.load(stored)
	testkit.Must(t, err)
	again, err := json.Marshal(restored.snapshot())
	testkit.Must(t, err)
	testkit.Equal(t, "restored hub", string(again), string(stored))
}

// FuzzStream covers both framings, and all behind them that a fuzzer can reach.
func FuzzStream(f *testing.F) {
	for _, c := range captures(f) {
		if c.From == "device" {
			f.Add(c.bytes(), c.Client == "c-at")
		}
	}
	f.Fuzz(func(t *testing.T, stream []byte, at bool) {
		s, b := sessionOnFakeHost(t, map[bool]string{false: framingHDLC, true: framingAT}[at])
		testkit.Must(t, s.feed(stream))
		testkit.Must(t, s.feed([]byte("~\n"+simulator.Encode("X.01", at))))
		var last string
		simulator.Read(&b.written, at, func(packet string) { last = packet })
		testkit.Equal(t, "response to the next request", last, "?R01")
	})
}

// FuzzConversation gives each line a good CRC, so that it reaches the hub.
func FuzzConversation(f *testing.F) {
	conversations := map[string]string{}
	for _, c := range captures(f) {
		if packets := packetsIn(c.Client == "c-at", c.bytes()); c.From == "device" && len(packets) == 1 {
			conversations[c.Client] += packets[0] + "\n"
		}
	}
	for _, conversation := range conversations {
		f.Add(conversation)
	}
	f.Add("IN01Pa+b\nIN01Pa#b\nIT01Plog\nSN01P_device\nPN01P_device/period,D1\nD.01Pa+b\nH.01P/orp/status/x/value\nPJ01P/files/control,D{}")
	f.Fuzz(func(t *testing.T, conversation string) {
		s, b := sessionOnFakeHost(t, framingHDLC)
		for packet := range strings.SplitSeq(conversation, "\n") {
			if len(packet) < codec.HeaderBytes || len(packet) > codec.MaxDataBytes {
				continue
			}
			testkit.Must(t, s.feed([]byte(simulator.Encode(packet, false))))
			responses := 0
			simulator.Read(&b.written, false, func(sent string) {
				if !isNotice(sent) {
					responses++
					testkit.Equal(t, "sequence", sent[2:4], map[bool]string{true: packet[2:4], false: "01"}[s.numbersPackets])
				}
			})
			testkit.Equal(t, "responses", responses, map[bool]int{false: 1}[strings.ContainsAny(packet[:1], "CBtlz?")])
		}
		testkit.Equal(t, "points", len(b.points), len(s.resources))
		checkStorable(t, s.hub)
	})
}

type noRules struct{ point.Rules }

func (noRules) Shows(point.Point) bool                    { return true }
func (noRules) CheckWrite(point.Point, point.Value) error { return nil }

func FuzzStoredDocument(f *testing.F) {
	fixture, err := os.ReadFile(storedFixture)
	testkit.Must(f, err)
	f.Add(fixture)
	f.Add([]byte(`{"format":1,"resources":[{"path":"n","output":true,"type":"N","value":{"text":"21","time":"2026-01-01T00:00:00Z"}}]}`))
	f.Fuzz(func(t *testing.T, content []byte) {
		h := newHub(&options{})
		h.rules = noRules{}
		if loaded, err := h.load(content); err == nil { // whatever it took must be sound
			h.restoreValues(loaded)
		}
		testkit.Equal(t, "points", len(h.byPoint), len(h.resources))
		checkStorable(t, h)
	})
}

// BenchmarkPush covers a push from its bytes to its reading and its response.
func BenchmarkPush(b *testing.B) {
	s, host := sessionOnFakeHost(b, framingHDLC)
	host.tracing = false
	testkit.Must(b, s.feed([]byte(simulator.Encode("IN01Proom/temp", false))))
	frame := []byte(simulator.Encode("PN01T1700000001.500000,Proom/temp,D21.5", false))
	b.SetBytes(int64(len(frame)))
	b.ReportAllocs()
	for b.Loop() {
		host.written.Reset()
		if err := s.feed(frame); err != nil {
			b.Fatal(err)
		}
	}
}
