package codec

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
)

// collector is a receiver that keeps everything.
type collector struct {
	packets, results []string
	faults           []Fault
}

func (c *collector) Receive(packet []byte) Outcome {
	c.packets = append(c.packets, string(packet))
	return Taken
}

func (c *collector) DropBadCRC(bad BadCRC) { c.Drop(FaultChecksum, bad.Mistake()) }

func (c *collector) Drop(fault Fault, _ string) { c.faults = append(c.faults, fault) }

func (c *collector) Finish(result string) { c.results = append(c.results, result) }

func collect(at bool, pieces ...[]byte) *collector {
	c := &collector{}
	var f Framing = &hdlc{to: c}
	if at {
		f = NewAT(c)
	}
	for _, piece := range pieces {
		f.Feed(piece)
	}
	return c
}

func TestChecksumHasItsPublishedCheckValue(t *testing.T) {
	testkit.Equal(t, "CRC", checksum([]byte("123456789")), 0x29b1)
}

func cutAnywhere(t *rapid.T, stream []byte) (pieces [][]byte) {
	for len(stream) > 0 {
		size := rapid.IntRange(1, len(stream)).Draw(t, "size")
		pieces, stream = append(pieces, stream[:size]), stream[size:]
	}
	return pieces
}

func TestAFrameSurvivesAnyNoiseAndSplitting(t *testing.T) {
	awkward := rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("~}^]")))
	rapid.Check(t, func(t *rapid.T) {
		packet := rapid.SliceOfN(awkward, HeaderBytes, 60).Draw(t, "packet")
		frame := new(hdlc).Wrap(nil, packet)
		got := collect(false, cutAnywhere(t, append(rapid.SliceOf(awkward).Draw(t, "noise"), frame...))...).packets
		if string(frame) != simulator.Encode(string(packet), false) || len(got) == 0 || got[len(got)-1] != string(packet) {
			t.Fatalf("%q became %q and then %q", packet, frame, got)
		}
	})
}

func TestAFlippedBitIsDroppedAndCounted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		frame := new(hdlc).Wrap(nil, []byte("PN01Pa,D"+rapid.StringMatching(`[0-9]{1,20}`).Draw(t, "number")))
		frame[rapid.IntRange(1, len(frame)-2).Draw(t, "byte")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		if got := collect(false, frame); len(got.packets) > 0 || len(got.faults) == 0 {
			t.Fatalf("%q gave %q and the faults %q", frame, got.packets, got.faults)
		}
	})
}

func TestATLinesSurviveAnyEndingAndSplitting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		packet := "PS00Pa,D" + rapid.StringMatching(`[a-z "~,é]{0,20}`).Draw(t, "data")
		written := strings.ReplaceAll(packet, `"`, rapid.SampledFrom([]string{`"`, `\x22`}).Draw(t, "quote"))
		line := rapid.StringMatching(`~{0,3}(AT\+ORP|at\+orp)`).Draw(t, "start") + `="` + written + `"` + rapid.SampledFrom([]string{"\r", "\n", "\r\n"}).Draw(t, "end")
		if got := collect(true, cutAnywhere(t, []byte(line+line))...); !slices.Equal(got.packets, []string{packet, packet}) || len(got.faults) > 0 {
			t.Fatalf("%q gave %q and the faults %q", line, got.packets, got.faults)
		}
	})
}

func TestNoPacketFormsASecondATLine(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.OneOf(rapid.Byte(), rapid.SampledFrom([]byte("\r\n")))).Draw(t, "data")
		if line := new(atLines).Wrap(nil, append([]byte("c@00D"), data...)); bytes.ContainsAny(line[2:len(line)-2], "\r\n\x00\x1a") {
			t.Fatalf("got %q", line)
		}
	})
}

func TestAWeekOfKeepAlivesCostsNoATLine(t *testing.T) {
	got := collect(true, bytes.Repeat([]byte("~"), 7*24*1200+1000), []byte("AT+ORP=\"G000Pa\"\n"))
	testkit.Equal(t, "packets and faults", fmt.Sprint(got.packets, got.faults), "[G000Pa] []")
}

func TestEndlessInputTakesBoundedMemory(t *testing.T) {
	var c collector
	h := &hdlc{to: &c}
	for range 1000 {
		if h.Feed(bytes.Repeat([]byte("x"), 1000)); cap(h.frame) > 2*maxPacketBytes {
			t.Fatalf("the buffer has grown to %d bytes", cap(h.frame))
		}
	}
	h.Feed([]byte(simulator.Encode("G.01Pa", false)))
	testkit.Equal(t, "packets and faults", fmt.Sprint(c.packets, c.faults), "[G.01Pa] [framing]")
}

// FuzzFraming checks that how a stream is split changes nothing.
func FuzzFraming(f *testing.F) {
	for _, c := range captures(f) {
		f.Add(c.bytes(), c.Client == "c-at")
	}
	f.Fuzz(func(t *testing.T, stream []byte, at bool) {
		whole, split := collect(at, stream), collect(at, stream[:len(stream)/2], stream[len(stream)/2:])
		testkit.Equal(t, "what split input gives", fmt.Sprint(split), fmt.Sprint(whole))
		for _, raw := range whole.packets {
			p, _ := Parse([]byte(raw), false)
			testkit.Equal(t, "the data ends the packet", strings.HasSuffix(raw, string(p.Data)), true)
		}
	})
}
