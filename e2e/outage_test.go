package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"edgebridge/internal/testkit"
)

// outage is a gateway whose way to the broker can fail, while a subscriber stays connected.
type outage struct {
	*gateway
	broker  *testkit.Mosquitto
	network *testkit.Proxy
	client  *testkit.Client
	device  *counter
}

func startOutage(t *testing.T, extra string) *outage {
	t.Parallel()
	o := &outage{broker: testkit.StartMosquitto(t), device: startCounter(t)}
	o.network = testkit.StartProxy(t, o.broker.Address)
	o.client = testkit.Connect(t, o.broker.URL, root+"/#")
	o.gateway = startGateway(t, fmt.Sprintf("mqtt: {url: %q, keepalive: 3s}\n%s\n%s", o.network.Address, extra, o.device.entry()))
	o.client.WaitValue(counted, "0")
	o.client.WaitPayload(root+"/counter/status", "online")
	return o
}

// take has the device report n readings, and waits until the bridge has them.
func (o *outage) take(t *testing.T, n int) int {
	before := o.mustMetric("samples_total")
	last := o.device.report(t, n)
	o.waitMetric("samples_total", atLeast(before+float64(n)))
	return last
}

func (g *gateway) spoolHolds(text string) bool {
	files, _ := filepath.Glob(filepath.Join(g.dataDir, "spool", "*"))
	return slices.ContainsFunc(files, func(file string) bool {
		content, _ := os.ReadFile(file)
		return strings.Contains(string(content), text)
	})
}

func TestReadingsOfAnOutageArriveInOrderWithTheirTimes(t *testing.T) {
	o := startOutage(t, "")
	o.network.Freeze() // some go into a connection that will never deliver them
	o.take(t, 500)
	o.waitMetric("mqtt_connected", is(0))
	o.network.Down()
	last := o.take(t, 1500)
	testkit.WaitFor(t, "the disk", func() bool { return o.spoolHolds(`"value":2000,`) })
	o.waitMetric("spool_messages", atLeast(2000))
	restored := time.Now()
	o.network.Up()

	readings := wantAllInOrder(t, o.client, counted, last)
	testkit.Equal(t, "the last reading is from the outage", readings[last].Time.Before(restored), true)
	o.waitMetric("spool_messages", is(0))
	testkit.Contains(t, testkit.Retained(t, o.broker.URL, counted)[counted], `"value":2000,`)
	testkit.Equal(t, "dropped", o.mustMetric("dropped_total"), 0)
}

func TestTheSpoolOutlastsAStopAndAKill(t *testing.T) {
	o := startOutage(t, "")
	o.network.Down()
	o.take(t, 100)
	testkit.Equal(t, "exit status", o.Stop(), 0)
	o.restart()
	o.waitMetric("link_up", is(1))
	last := o.take(t, 100)
	o.waitMetric("spool_oldest_age_seconds", atLeast(2))
	testkit.WaitFor(t, "the disk", func() bool { return o.spoolHolds(`"value":200,`) })
	o.take(t, 1) // a later write shows that the one before it is complete
	testkit.WaitFor(t, "the disk", func() bool { return o.spoolHolds(`"value":201,`) })
	o.Kill()
	o.restart()
	o.network.Up()
	wantAllInOrder(t, o.client, counted, last+1)
}

func TestWithoutASpoolTheLatestStateStillArrives(t *testing.T) {
	o := startOutage(t, "spool: {max_size: 0}")
	o.network.Down()
	o.waitMetric("mqtt_connected", is(0))
	o.take(t, 50)
	o.waitMetric(`dropped_total{reason="spool_off"}`, atLeast(50))
	o.network.Up()
	o.client.WaitValue(counted, "50")
	for _, message := range o.client.Messages(counted) {
		if !strings.Contains(message.Payload, `"value":0,`) {
			testkit.Contains(t, message.Payload, `"value":50,`)
		}
	}
}

func TestAFullDiskDegradesToMemory(t *testing.T) {
	o := startOutage(t, "")
	// The process may now write no further into any file, as on a full disk.
	testkit.Must(t, unix.Prlimit(o.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{}, nil))
	o.network.Down()
	last := o.take(t, 1000)
	o.waitMetric("spool_degraded", is(1))
	o.Stderr.WaitFor(t, "kept in memory only")
	o.network.Up()
	wantAllInOrder(t, o.client, counted, last)
}

func TestAnUnusableDataDirDegradesToMemory(t *testing.T) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	g := startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+startCounter(t).entry(), "EDGEBRIDGE_DATA_DIR="+testkit.WriteFile(t, "a file", ""))
	g.waitMetric("spool_degraded", is(1))
	testkit.Connect(t, broker.URL, counted).WaitValue(counted, "0")
}

func residentKiB(t testing.TB, pid int) (total int) {
	_, rest, _ := strings.Cut(readFile(t, fmt.Sprintf("/proc/%d/status", pid)), "VmRSS:")
	_, err := fmt.Sscan(rest, &total)
	testkit.Must(t, err)
	return total
}

func TestAtSizeSpooledReadingsAllArrive(t *testing.T) {
	t.Parallel()
	const perRound = 20_000
	total := sized(perRound, 1_000_000)
	broker, device := testkit.StartMosquitto(t, "max_inflight_messages 1000"), startCounter(t)
	network := testkit.StartProxy(t, broker.Address)
	network.Down()
	o := &outage{device: device, gateway: startGateway(t, "mqtt: {url: "+network.Address+"}\n"+device.entry())}
	o.waitMetric("link_up", is(1))
	peak := 0
	for range total / perRound {
		o.take(t, perRound)
		peak = max(peak, residentKiB(t, o.PID()))
	}

	var next, outOfOrder atomic.Int64
	testkit.Subscribe(t, broker.Address, counted, func(payload []byte) {
		number, _ := strconv.ParseInt(string(payload[len(`{"value":`):strings.IndexByte(string(payload), ',')]), 10, 64)
		if number > next.Load() {
			outOfOrder.Add(1)
		}
		next.Store(max(next.Load(), number+1))
	})
	network.Up()
	testkit.EventuallyWithin(t, 8*time.Minute, func() error {
		if peak = max(peak, residentKiB(t, o.PID())); next.Load() <= int64(total) {
			return fmt.Errorf("%d readings have arrived", next.Load())
		}
		return nil
	})
	testkit.Equal(t, "gaps", outOfOrder.Load(), 0)
	testkit.Equal(t, "dropped", o.mustMetric("dropped_total"), 0)
	if t.Logf("peak resident memory: %.1f MB", float64(peak)*1024/1e6); peak*1024 > 60e6 {
		t.Error("that is over 60 MB")
	}
}

func TestAtSizeGatewaysFailOverAndStayApart(t *testing.T) {
	t.Parallel()
	first, second := testkit.StartMosquitto(t), testkit.StartMosquitto(t)
	before, after := testkit.Connect(t, first.URL, "edgebridge/#"), testkit.Connect(t, second.URL, "edgebridge/#")
	devices, gateways := make([]*counter, sized(9, 50)), make([]*gateway, sized(9, 50))
	topic := func(i int, below string) string { return fmt.Sprintf("edgebridge/gw%d/%s", i, below) }
	for i := range devices {
		devices[i] = startCounter(t)
		gateways[i] = startGateway(t, fmt.Sprintf("mqtt: {url: [%s, %s]}\n%s", first.URL, second.URL, devices[i].entry()), fmt.Sprint("EDGEBRIDGE_GATEWAY=gw", i))
	}
	for i, device := range devices {
		before.WaitPayload(topic(i, "counter/status"), "online")
		// Each gateway has its own number of readings, so a mix-up would show.
		wantAllInOrder(t, before, topic(i, "counter/state/rCount"), device.report(t, i+1))
	}
	first.Signal(unix.SIGSTOP) // what is published now is in flight when the broker dies
	for _, device := range devices {
		device.report(t, 10)
	}
	first.Kill()
	for i, device := range devices {
		state, last := topic(i, "counter/state/rCount"), device.report(t, 10)
		after.WaitValue(state, fmt.Sprint(last))
		arrived := fmt.Sprint(after.Messages(state))
		for number := i + 2; number <= last; number++ {
			testkit.Contains(t, arrived, fmt.Sprintf(`{"value":%d,`, number))
		}
		after.WaitPayload(topic(i, "status"), "online")
		after.WaitContains(topic(i, "counter/meta"), "rCount")
		testkit.Equal(t, "reconnects", gateways[i].mustMetric("mqtt_reconnects_total"), 1)
	}
	wantOK(t, after.Command("edgebridge/gw7/counter", "get", "", ""), "")
	testkit.Equal(t, "gateways that answered", len(after.Messages("edgebridge/gw7/counter/result"))+len(after.Messages("edgebridge/gw8/counter/result")), 1)
}
