package e2e

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

var (
	soakFaults = flag.Int("soak.faults", 14, "how many faults TestSoak causes")
	soakSeed   = flag.Uint64("soak.seed", 1, "the seed of TestSoak's faults")
)

const (
	soakPoll = 100 * time.Millisecond
	// inTransit readings may be on a device's link, and so never reach the bridge,
	// when that link or the bridge goes down and comes up.
	inTransit = 4
	// lastSecond is what a kill may cost beyond that.
	lastSecond = int(time.Second / soakPoll)
)

// soak is one gateway with every protocol, and all that can go wrong round it.
type soak struct {
	*gateway
	t       *testing.T
	random  *rand.Rand
	broker  *testkit.Mosquitto
	network *testkit.Proxy
	client  *testkit.Client
	devices []*soakDevice
	caused  map[string]int
	layout  string
	// cutOff is set while no command can reach the bridge, then or later.
	cutOff bool
}

type soakDevice struct {
	simulated
	address string
	noisy   atomic.Bool
	// excuses are the times at which readings could go missing.
	excuses []excuse
	// callIDs counts the calls sent, and unreachable those sent while cut off.
	callIDs, unreachable int

	mu       sync.Mutex
	readings []numbered
	results  map[string][]string // by id
}

type excuse struct {
	from, to time.Time
	readings int
}

// noisyConn puts garbage before the device's next write when told to.
type noisyConn struct {
	io.ReadWriteCloser
	noisy *atomic.Bool
}

func (c noisyConn) Write(p []byte) (int, error) {
	if c.noisy.Swap(false) {
		noise := make([]byte, 60)
		_, _ = rand.NewChaCha8([32]byte{byte(len(p))}).Read(noise)
		_, _ = c.ReadWriteCloser.Write(append(noise, "\n~"...))
	}
	return c.ReadWriteCloser.Write(p)
}

func (d *soakDevice) plugIn(t *testing.T) {
	withNoise := func(serve sim.Serve) sim.Serve {
		return func(ctx context.Context, conn io.ReadWriteCloser) { serve(ctx, noisyConn{conn, &d.noisy}) }
	}
	device := d.device
	device.Serve, device.Extra = withNoise(device.Serve), slices.Clone(device.Extra)
	for i := range device.Extra {
		device.Extra[i].Serve = withNoise(device.Extra[i].Serve)
	}
	var err error
	d.running, err = sim.ListenTCP(device, d.address)
	testkit.Must(t, err)
}

func (d *soakDevice) take(message testkit.Message) {
	var reading numbered
	var result testkit.Result
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case message.Topic == d.topic()+"/state/"+d.Tour.Counter && !strings.Contains(message.Payload, "null") && json.Unmarshal([]byte(message.Payload), &reading) == nil:
		d.readings = append(d.readings, reading)
	case message.Topic == d.topic()+"/batch":
		d.readings = append(d.readings, inBatch(message.Payload, d.Tour.Counter)...)
	case strings.HasPrefix(message.Topic, d.topic()+"/result/") && json.Unmarshal([]byte(message.Payload), &result) == nil:
		d.results[string(result.ID)] = append(d.results[string(result.ID)], message.Payload)
	}
}

func (d *soakDevice) newest() (at time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.readings) > 0 {
		at = d.readings[len(d.readings)-1].Time
	}
	return at
}

func (s *soak) subscribe() {
	filters := []string{root + "/+/result/#"}
	for _, d := range s.devices {
		if s.layout == "batch" {
			filters = append(filters, d.topic()+"/batch")
		} else {
			filters = append(filters, d.topic()+"/state/"+d.Tour.Counter)
		}
	}
	s.client = testkit.ConnectFunc(s.t, s.broker.URL, func(message testkit.Message) {
		for _, d := range s.devices {
			d.take(message)
		}
	}, filters...)
}

// call sends a device its harmless action twice under one id, as a retrying client would.
func (s *soak) call() {
	d := s.devices[s.random.IntN(len(s.devices))]
	if d.callIDs++; s.cutOff {
		d.unreachable++
	}
	payload := fmt.Sprintf(`{"id":%d}`, d.callIDs)
	if d.Tour.ActionArgs != "" {
		payload = fmt.Sprintf(`{"id":%d,"value":%s}`, d.callIDs, d.Tour.ActionArgs)
	}
	s.client.Publish(d.topic()+"/call/"+d.Tour.Action, payload)
	s.client.Publish(d.topic()+"/call/"+d.Tour.Action, payload)
}

// endure lets a fault last for a while, with commands arriving.
func (s *soak) endure(longest time.Duration) {
	s.call()
	<-time.After(time.Duration(s.random.Int64N(int64(longest))))
	s.call()
}

func (s *soak) endureCutOff(longest time.Duration) {
	s.cutOff = true
	s.endure(longest)
	s.cutOff = false
}

// settle waits until a reading taken from now on has arrived from each of these devices.
func (s *soak) settle(devices ...*soakDevice) {
	now := time.Now()
	for _, d := range devices {
		testkit.WaitFor(s.t, "a fresh reading of "+d.DemoName, func() bool { return d.newest().After(now) })
	}
}

func (s *soak) excusing(devices []*soakDevice, readings int, fault func()) {
	from := time.Now()
	fault()
	for _, d := range devices {
		d.excuses = append(d.excuses, excuse{from, time.Now(), readings})
	}
}

func (s *soak) restartBridge(kill bool) {
	// Half of the restarts come in the middle of an outage, with a backlog on disk.
	if s.random.IntN(2) == 0 {
		s.network.Down()
		defer s.network.Up()
		s.endureCutOff(3 * time.Second)
	}
	if kill {
		s.excusing(s.devices, inTransit+lastSecond, func() { s.Kill(); s.restart() })
	} else {
		s.excusing(s.devices, inTransit, func() { testkit.Equal(s.t, "exit status", s.Stop(), 0); s.restart() })
	}
}

// killBroker first lets the broker hand over what it has acknowledged: losing
// that would be the broker's fault. What is in flight to it is lost.
func (s *soak) killBroker() {
	s.network.Freeze()
	s.endureCutOff(time.Second)
	testkit.Retained(s.t, s.broker.URL, "nothing")
	s.client.Publish("nothing", "")
	s.client.Close()
	s.broker.Kill()
	s.network.Down()
	s.broker.Restart()
	s.subscribe()
	s.network.Up()
}

var soakKinds = []string{"broker killed", "connection cut", "connection frozen", "link unplugged", "noise", "slow line", "rival client id", "bridge stopped", "bridge killed"}

func (s *soak) cause(kind string) {
	s.caused[kind]++
	d := s.devices[s.random.IntN(len(s.devices))]
	switch kind {
	case "broker killed":
		s.killBroker()
	case "connection cut":
		s.call()
		s.network.Cut()
	case "connection frozen":
		s.network.Freeze()
		s.endure(5 * time.Second)
		s.network.Up()
	case "slow line":
		s.network.Slow(600*time.Millisecond, 8000)
		s.endure(3 * time.Second)
		s.network.Cut()
		s.endure(3 * time.Second)
		s.network.Slow(0, 0)
	case "rival client id":
		s.network.Slow(300*time.Millisecond, 1<<20)
		for range 2 {
			s.waitMetric("mqtt_connected", is(1))
			s.endure(time.Second)
			takeOver(s.t, s.broker)
		}
		s.network.Slow(0, 0)
	case "link unplugged":
		s.excusing([]*soakDevice{d}, inTransit, func() {
			d.running.Close()
			s.endure(time.Second)
			d.plugIn(s.t)
		})
	case "noise":
		s.excusing([]*soakDevice{d}, inTransit, func() {
			d.noisy.Store(true)
			s.call()
			testkit.WaitFor(s.t, "the noise to be sent", func() bool { return !d.noisy.Load() })
			s.settle(d)
		})
	default:
		s.restartBridge(kind == "bridge killed")
	}
	s.settle(d)
}

// causeSome goes through the kinds in shuffled rounds, so a short run has them all.
func (s *soak) causeSome(kinds []string, count int) {
	kinds = slices.Clone(kinds)
	for i := range count {
		if i%len(kinds) == 0 {
			s.random.Shuffle(len(kinds), func(a, b int) { kinds[a], kinds[b] = kinds[b], kinds[a] })
		}
		s.cause(kinds[i%len(kinds)])
	}
	s.settle(s.devices...)
}

func TestSoak(t *testing.T) {
	t.Parallel()
	for _, layout := range []string{"points", "batch"} {
		t.Run(layout, func(t *testing.T) { soakIn(t, layout) })
	}
}

func soakIn(t *testing.T, layout string) {
	t.Parallel()
	s := &soak{t: t, random: rand.New(rand.NewPCG(*soakSeed, 0)), broker: testkit.StartMosquitto(t), caused: map[string]int{}, layout: layout}
	s.network = testkit.StartProxy(t, s.broker.Address)
	configuration := fmt.Sprintf("mqtt: {url: %s, keepalive: 3s, layout: %s}\ndevices:\n", s.network.Address, layout)
	for _, model := range demoDevices() {
		d := &soakDevice{simulated: model, address: testkit.FreeAddress(t), results: map[string][]string{}}
		d.plugIn(t)
		t.Cleanup(func() { d.running.Close() })
		s.devices, configuration = append(s.devices, d), configuration+d.entry("timeout: 1s, poll: "+soakPoll.String())
	}
	s.subscribe()
	s.gateway = startGateway(t, configuration)
	s.settle(s.devices...)

	// The last third has no restarts, so that a leak would show.
	s.causeSome(soakKinds, *soakFaults*2/3)
	goroutines, memory := s.footprint()
	s.causeSome(soakKinds[:7], *soakFaults-*soakFaults*2/3)
	goroutinesAfter, memoryAfter := s.footprint()
	t.Logf("faults: %v", s.caused)
	t.Logf("goroutines %v to %v; resident memory %.1f to %.1f MB", goroutines, goroutinesAfter, memory, memoryAfter)
	if memoryAfter > memory+8 {
		t.Error("memory grew")
	}
	s.waitMetric("go_goroutines", func(now float64) bool { return now <= goroutines+2 })
	testkit.Equal(t, "dropped, other than log lines and what noise makes", s.mustMetric("dropped_total"), s.mustMetric(`dropped_total{reason="log_line"`)+s.mustMetric(`dropped_total{reason="unknown_point"`)+s.mustMetric(`dropped_total{reason="wrong_type"`))
	s.Stop()
	s.client.Close()
	for _, d := range s.devices {
		d.auditReadings(t)
		d.auditCalls(t)
	}
}

func (s *soak) footprint() (goroutines, megabytes float64) {
	s.waitMetric("link_up", is(float64(len(s.devices))))
	return s.mustMetric("go_goroutines"), float64(residentKiB(s.t, s.PID())) * 1024 / 1e6
}

func (d *soakDevice) auditReadings(t *testing.T) {
	seen, last, missing := map[int]bool{d.readings[0].Value: true}, d.readings[0], 0
	for _, reading := range d.readings {
		if seen[reading.Value] {
			continue
		}
		seen[reading.Value] = true
		allowed := 0
		for _, e := range d.excuses {
			// A reading's time is cut to milliseconds, and may be the device's own.
			if slack := 200 * time.Millisecond; e.from.Add(-slack).Before(reading.Time) && e.to.Add(slack).After(last.Time) {
				allowed += e.readings
			}
		}
		gap := reading.Value - last.Value - 1
		if gap < 0 || gap > allowed {
			t.Errorf("%s: reading %d of %s came after %d of %s; up to %d may be missing there", d.DemoName, reading.Value, reading.Time, last.Value, last.Time, allowed)
		}
		last, missing = reading, missing+gap
	}
	t.Logf("%s: %d readings, %d repeats, %d missing at link faults and restarts", d.DemoName, len(seen), len(d.readings)-len(seen), missing)
}

func (d *soakDevice) auditCalls(t *testing.T) {
	certain, refused := 0, 0
	for id, payloads := range d.results {
		if len(slices.Compact(payloads)) > 1 {
			t.Errorf("%s: call %s has different results: %v", d.DemoName, id, payloads)
		}
		var result testkit.Result
		testkit.Must(t, json.Unmarshal([]byte(payloads[0]), &result))
		if result.OK && (result.Acknowledged == nil || *result.Acknowledged) {
			certain++
		} else if result.Error == "offline" || result.Error == "busy" {
			refused++
		}
	}
	calls := d.device.Calls()
	if t.Logf("%s: %d calls sent twice each; %d while cut off, %d confirmed, %d refused, %d ran", d.DemoName, d.callIDs, d.unreachable, certain, refused, calls); calls < certain || calls > d.callIDs-d.unreachable-refused {
		t.Errorf("%s: the calls that ran do not fit their results", d.DemoName)
	}
}
