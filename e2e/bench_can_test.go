package e2e

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

const (
	canNodes, canItems, canFirstItem = 8, 25, 0x40
	// canBit is the time of one bit. A frame is taken to need no stuff bits, so more fit
	// than on any real bus.
	canBit, canFrameBits = time.Second / 500_000, 67
)

// fullBus is v0.6 nodes behind a stick. Each frame is written alone, when it would have ended on the wire.
type fullBus struct {
	answers map[string]string

	mu     sync.Mutex
	host   io.Writer
	busy   time.Duration // of all frames, in both directions
	frames int
}

func newFullBus(b *testing.B) *fullBus {
	values := map[string]cbor.RawMessage{"mLive": {0x80}}
	for i := range canItems {
		values[fmt.Sprintf("rValue%c_V", 'A'+i)] = cbor.RawMessage{0xfa, 0xbf, 0xc0, 0, 0}
	}
	names, ids := slices.Sorted(maps.Keys(values)), []int{0x31}
	for i := range canItems {
		ids = append(ids, canFirstItem+i)
	}
	content := func(encoded []byte, err error) string {
		testkit.Must(b, err)
		return "\x85\xf6" + string(encoded)
	}
	return &fullBus{answers: map[string]string{
		"\x01\x60": content(cbor.Marshal(values)), "\x05\x60\xf6": content(cbor.Marshal(names)), "\x05\x00\xf6": content(cbor.Marshal(ids)),
	}}
}

func (f *fullBus) occupy(size int) { f.busy += canBit * time.Duration(canFrameBits+8*size) }

func (f *fullBus) send(id uint32, data []byte) (busy time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	fmt.Fprintf(f.host, "T%08X%d%X\r", id, len(data), data)
	f.frames++
	f.occupy(len(data))
	return f.busy
}

// serve answers discoveries, and the requests of one frame that connecting needs.
func (f *fullBus) serve(_ context.Context, conn io.ReadWriteCloser) {
	f.mu.Lock()
	f.host = conn
	f.mu.Unlock()
	var unsent [canNodes + 1][]byte
	for lines := bufio.NewReader(conn); ; {
		line, err := lines.ReadString('\r')
		if err != nil {
			return
		} else if line[0] != 'T' {
			continue
		}
		target, _ := strconv.ParseUint(line[5:7], 16, 8)
		data, _ := hex.DecodeString(line[10 : len(line)-1])
		node := uint32(target)
		f.mu.Lock()
		f.occupy(len(data))
		f.mu.Unlock()
		switch answer := f.answers[string(data[min(1, len(data)):])]; {
		case node > canNodes:
		case len(data) == 0:
			f.send(0x1300ff00|node, []byte{0x5e, 0xed, 0, 0, 0, 0, 0, byte(node)})
		case data[0] == 0x30:
			for i, part := range slices.Collect(slices.Chunk(unsent[node], 7)) {
				f.send(0x18000000|node, append([]byte{0x20 | byte(i+1)%16}, part...))
			}
		default:
			unsent[node] = []byte(answer[6:])
			f.send(0x18000000|node, append([]byte{0x10 | byte(len(answer)>>8), byte(len(answer))}, answer[:6]...))
		}
	}
}

// fill sends so many reports of each node without a gap, with every value changed.
func (f *fullBus) fill(reports int, inPieces bool) (frames int, busy time.Duration) {
	f.mu.Lock()
	f.busy, f.frames = 0, 0
	f.mu.Unlock()
	began := time.Now()
	send := func(id uint32, data []byte) {
		if wait := time.Until(began.Add(f.send(id, data))); wait > 0 {
			_ = syscall.Nanosleep(new(syscall.NsecToTimespec(int64(wait))), nil) // Go's timers are too coarse
		}
	}
	for turn := range reports * canNodes {
		round, node := uint32(turn/canNodes), uint32(turn%canNodes+1)
		report := []byte{0x1f, 0x18, 0x31, 0xb8, canItems}
		for i := range uint32(canItems) {
			bits := math.Float32bits(float32(round) + float32(i)/100)
			value := []byte{0xfa, byte(bits >> 24), byte(bits >> 16), byte(bits >> 8), byte(bits)}
			if report = append(append(report, 0x18, canFirstItem+byte(i)), value...); !inPieces {
				send(0x1e000000|(canFirstItem+i)<<8|node, value)
			}
		}
		for at := 0; inPieces && at < len(report); at += 8 {
			piece := uint32(min(at, 1))
			if at+8 >= len(report) {
				piece = 2
			}
			send(0x1d000000|round%4<<14|piece<<12|uint32(at/8%16)<<8|node, report[at:min(at+8, len(report))])
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.frames, f.busy
}

func mirrorFullBus(inPieces bool) func(*testing.B, func(string, float64)) {
	const reports, values = 220, 220 * canNodes * canItems // ten seconds' worth
	return func(b *testing.B, report func(string, float64)) {
		broker, bus := benchBroker(b, 1000), newFullBus(b)
		link := onPty(b, sim.Device{Serve: bus.serve, CAN: true}).Link
		g := startGateway(b, fmt.Sprintf("mqtt: {url: %s, qos: 1}\ndevices: [{name: bus, protocol: thingset, link: %q, poll: 1h}]", broker.URL, link))
		testkit.WaitFor(b, "the nodes' first values", func() bool {
			retained := slices.Collect(maps.Keys(testkit.Retained(b, broker.URL, root+"/+/state/+/+")))
			return strings.Count(strings.Join(retained, " "), "rValue") == canNodes*canItems
		})
		allHaveCome := count(b, broker, 1, values)
		began, cpu := time.Now(), cpuTime(b, g.PID())
		frames, busy := bus.fill(reports, inPieces)
		took := time.Since(began)
		allHaveCome()
		report("%core", 100*float64(cpuTime(b, g.PID())-cpu)/float64(took))
		report("%bus", 100*float64(busy)/float64(took))
		report("frames/s", float64(frames)/took.Seconds())
		report("values/s", values/took.Seconds())
		report("faults", g.mustMetric("link_errors_total")+g.mustMetric("dropped_total"))
	}
}

// BenchmarkFullCANBus fails unless every value reaches a subscriber.
func BenchmarkFullCANBus(b *testing.B) {
	cases := []measurement{{"reports", mirrorFullBus(true)}, {"single-items", mirrorFullBus(false)}}
	f := rounds(b, cases...)
	for _, c := range cases {
		verdict("Full CAN bus, "+c.name+", % of 500 kbit/s", f.median(c.name+" %bus"), ">=", 99)
		verdict("Full CAN bus, "+c.name+", % of a core", f.median(c.name+" %core"), "<=", 10)
	}
}
