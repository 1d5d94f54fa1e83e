package modbus

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	coils    = simulator.Coils
	discrete = simulator.Discrete
	holding  = simulator.Holding
	input    = simulator.Input
)

// inBothFramings runs a test on a simulated clock, with TCP and with RTU framing.
func inBothFramings(t *testing.T, test func(t *testing.T, b *bench)) {
	t.Parallel()
	for _, framing := range []string{framingTCP, framingRTU} {
		t.Run(framing, func(t *testing.T) { onBench(t, framing, test) })
	}
}

func onBench(t *testing.T, framing string, test func(t *testing.T, b *bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{t: t, framing: framing, Unit: new(simulator.Unit)}
		b.line = &simulator.Line{Units: map[byte]*simulator.Unit{1: b.Unit}, RTU: framing == framingRTU, Fate: b.fateOf}
		b.socket = bridgetest.NewSocket(t, sim.Device{Serve: b.line.Serve})
		test(t, b)
	})
}

// bench is a line with unit 1, and a record of its requests.
type bench struct {
	*simulator.Unit
	t       *testing.T
	framing string
	line    *simulator.Line
	socket  *bridgetest.Socket
	dataDir string
	dials   atomic.Int32

	mu       sync.Mutex
	requests []simulator.Request
	fate     func(simulator.Request) simulator.Fate
}

func (b *bench) fateOf(r simulator.Request) simulator.Fate {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.requests = append(b.requests, r); b.fate == nil {
		return simulator.Fate{}
	}
	return b.fate(r)
}

func (b *bench) setFate(fate func(simulator.Request) simulator.Fate) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fate = fate
}

// once gives one fate to the next request that matches.
func (b *bench) once(matches func(simulator.Request) bool, fate simulator.Fate) {
	done := false
	b.setFate(func(r simulator.Request) simulator.Fate {
		if done || !matches(r) {
			return simulator.Fate{}
		}
		done = true
		return fate
	})
}

func isWrite(r simulator.Request) bool { return r.Values != nil }

// during returns the requests that arrive while work runs, as "function:address+count".
func (b *bench) during(work func()) string {
	b.mu.Lock()
	first := len(b.requests)
	b.mu.Unlock()
	work()
	b.mu.Lock()
	defer b.mu.Unlock()
	var all []string
	for _, r := range b.requests[first:] {
		all = append(all, fmt.Sprintf("%d:%d+%d", r.Function, r.Address, r.Count))
	}
	return strings.Join(all, " ")
}

func (b *bench) dial(port int) (io.ReadWriteCloser, error) {
	b.dials.Add(1)
	return b.socket.Dial(port)
}

// start runs one device with these keys, which are empty or end in a comma, and options.
func (b *bench) start(keys, options string) *bridgetest.Rig {
	return bridgetest.Start(b.t, bridgetest.Setup{
		Protocol: Protocol(), Dial: b.dial, DataDir: b.dataDir, Keys: fmt.Sprintf("%s options: {framing: %s, %s}", keys, b.framing, options),
	})
}

// quiet starts a device, and returns when its first and only poll is over.
func (b *bench) quiet(keys, options string) *bridgetest.Rig {
	rig := b.start("poll: 24h, "+keys, options).WaitOnline()
	pass(15 * time.Second)
	return rig
}

func pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

// holdingRows returns the option "registers" for rows of holding registers.
func holdingRows(rows ...string) string {
	return "table: holding, registers: [{" + strings.Join(rows, "}, {") + "}]"
}

// numbered returns rows of uint16 called r0, r1 and so on.
func numbered(addresses ...int) (rows []string) {
	for _, address := range addresses {
		rows = append(rows, fmt.Sprintf("name: r%d, address: %[1]d, type: uint16", address))
	}
	return rows
}

// fleet is a bridge with several devices on the bench's line.
type fleet struct {
	bridge.NopView
	*bridge.Bridge
	t *testing.T

	mu       sync.Mutex
	readings map[string][]point.Value // by "device/path"
}

func (b *bench) startFleet(entries ...string) *fleet {
	f := &fleet{t: b.t, readings: map[string][]point.Value{}}
	f.Bridge = bridge.New(bridge.Options{Dial: func(_ context.Context, _ point.Settings, port int) (io.ReadWriteCloser, error) { return b.dial(port) }})
	f.Attach(f)
	f.apply(entries...)
	b.t.Cleanup(f.Close)
	return f
}

func load(entries ...string) (*config.Config, error) {
	return config.Load(config.Sources{Text: "devices:\n- {" + strings.Join(entries, "}\n- {") + "}"}, []point.Protocol{Protocol()})
}

func (f *fleet) apply(entries ...string) {
	loaded, err := load(entries...)
	testkit.Must(f.t, err)
	f.Apply(loaded.Devices)
}

// unitEntry is a device called u1, u2 and so on. Its port is never opened.
func unitEntry(unit int, keys, options string) string {
	return fmt.Sprintf("name: u%d, protocol: modbus, link: /dev/never-opened, publish: all, %s options: {unit_id: %[1]d, %[3]s}", unit, keys, options)
}

func (f *fleet) States(device string, readings []point.Sample) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, reading := range readings {
		f.readings[device+"/"+reading.Path] = append(f.readings[device+"/"+reading.Path], reading.Value)
	}
}

func (f *fleet) values(path string) []point.Value {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.readings[path])
}

func (f *fleet) do(device string, verb point.Verb, path, input string) point.Result {
	results := make(chan point.Result, 1)
	f.Submit(point.Command{Device: device, Verb: verb, Path: path, Input: input}, func(result point.Result) { results <- result })
	return <-results
}
