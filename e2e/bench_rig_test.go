package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"edgebridge/config"
	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

const (
	valuesPerLine = 10
	benchStates   = root + "/+/state/#"
)

// reportValues returns the JSON object of line number n, in which every value has changed.
func reportValues(n int) string {
	members := make([]string, valuesPerLine)
	for i := range members {
		members[i] = fmt.Sprintf(`"rValue%c_V":%d.%d5`, 'A'+i, n, i)
	}
	return "{" + strings.Join(members, ",") + "}"
}

// reportLines returns lines that hold this many values together.
func reportLines(values int) (lines []byte) {
	for n := range values / valuesPerLine {
		lines = append(lines, "#mLive "+reportValues(n+1)+"\n"...)
	}
	return lines
}

// reporter is the reference workload's device: ThingSet on TCP, with ten values.
type reporter struct {
	link      string
	connected chan io.Writer
}

func startReporter(b *testing.B) *reporter {
	r := &reporter{connected: make(chan io.Writer, 10)}
	r.link = onTCP(b, sim.Device{Serve: func(_ context.Context, conn io.ReadWriteCloser) {
		r.connected <- conn
		for requests := bufio.NewScanner(conn); requests.Scan(); {
			if requests.Text() == "?" {
				fmt.Fprintln(conn, ":85", reportValues(0))
			} else if strings.HasPrefix(requests.Text(), "?") {
				fmt.Fprintln(conn, ":A4")
			}
		}
	}}).Link
	return r
}

// startReporters runs the bridge on reporters and waits until all is quiet.
func startReporters(b *testing.B, broker *testkit.Mosquitto, count int, mqttKeys, moreDevices string) (*gateway, []io.Writer) {
	configuration, reporters := fmt.Sprintf("mqtt: {url: %s, %s}\ndevices:\n%s", broker.URL, mqttKeys, moreDevices), make([]*reporter, count)
	for i := range reporters {
		reporters[i] = startReporter(b)
		configuration += fmt.Sprintf("- {name: d%d, protocol: thingset, link: %s, poll: 1h}\n", i, reporters[i].link)
	}
	g := startGateway(b, configuration)
	// Scraping hundreds of devices would add to the memory that is measured.
	testkit.WaitFor(b, "the devices", func() bool { return strings.Count(g.Stderr.String(), "device is online") >= count })
	conns := make([]io.Writer, count)
	for i, r := range reporters {
		conns[i] = <-r.connected
	}
	<-time.After(300 * time.Millisecond)
	return g, conns
}

func benchBroker(b *testing.B, window int) *testkit.Mosquitto {
	return testkit.StartMosquitto(b, fmt.Sprint("max_inflight_messages ", window), "log_type information", "log_type subscribe")
}

// count has mosquitto_sub count states. The function returned waits until all have come.
func count(b *testing.B, broker *testkit.Mosquitto, qos, values int) (wait func()) {
	_, port, _ := net.SplitHostPort(broker.Address)
	command := exec.Command(testkit.Tool(b, "mosquitto_sub"), "-h", "127.0.0.1", "-p", port, "-t", benchStates, "-R", "-W", "120", "-q", strconv.Itoa(qos), "-C", strconv.Itoa(values))
	testkit.Must(b, command.Start())
	broker.Stderr.WaitFor(b, benchStates)
	return func() {
		if err := command.Wait(); err != nil {
			b.Fatalf("not all %d values arrived: %v", values, err)
		}
	}
}

// connect is a light client, for measurements in which the client must not be the limit.
func connect(b *testing.B, broker *testkit.Mosquitto, handler mqtt.Handler, filters ...string) *mqtt.Conn {
	conn, err := mqtt.Connect(context.Background(), broker.URL, mqtt.Options{Config: config.MQTT{KeepAlive: time.Minute}})
	testkit.Must(b, err)
	subscribed := make(chan error, 1)
	handler.Subscribed = func(refusals error) { subscribed <- refusals }
	var serving sync.WaitGroup
	serving.Go(func() { _ = conn.Serve(handler) })
	b.Cleanup(func() {
		conn.Close()
		serving.Wait()
	})
	for _, filter := range filters {
		testkit.Must(b, conn.Subscribe(mqtt.Subscription{Filter: filter, QoS: 1, Live: true}))
		testkit.Must(b, <-subscribed)
	}
	return conn
}

// cpuTime is what all of a process's threads have used, by the scheduler's own count.
func cpuTime(b *testing.B, pid int) (total time.Duration) {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	for _, file := range files {
		content, _ := os.ReadFile(file)
		nanoseconds, _, _ := strings.Cut(string(content), " ")
		used, _ := strconv.ParseInt(nanoseconds, 10, 64)
		total += time.Duration(used)
	}
	if total == 0 {
		b.Fatal("this kernel does not report CPU time in schedstat")
	}
	return total
}

func peakMegabytes(b *testing.B, pid int) float64 { return megabytes(b, pid, "status", "VmHWM") }

// megabytes reads a size from one of a process's files.
func megabytes(b *testing.B, pid int, file, key string) float64 {
	_, rest, _ := strings.Cut(readFile(b, fmt.Sprintf("/proc/%d/%s", pid, file)), key+":")
	kibibytes, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	testkit.Must(b, err)
	return kibibytes * 1024 / 1e6
}

func percentile(values []float64, share float64) float64 {
	return slices.Sorted(slices.Values(values))[int(share*float64(len(values)-1))]
}

// figures collects each measurement of several rounds.
type figures map[string][]float64

func (f figures) add(name string, value float64) { f[name] = append(f[name], value) }

func (f figures) median(name string) float64 {
	if len(f[name]) == 0 {
		return 0
	}
	return percentile(f[name], 0.5)
}

// rounds runs the measurements in turn, three times over, because the machine's
// speed drifts. Each gets fresh processes.
func rounds(b *testing.B, measurements ...measurement) figures {
	f := figures{}
	for range 3 {
		f.run(b, measurements...)
	}
	return f
}

func (f figures) run(b *testing.B, measurements ...measurement) {
	for _, m := range measurements {
		b.Run(m.name, func(b *testing.B) {
			m.run(b, func(unit string, value float64) {
				f.add(m.name+" "+unit, value)
				b.ReportMetric(value, unit)
			})
			b.ReportMetric(0, "ns/op")
		})
	}
}

type measurement struct {
	name string
	run  func(b *testing.B, report func(unit string, value float64))
}

// verdict prints a median beside its target. A target that is missed is a finding, not a failure.
func verdict(what string, got float64, relation string, target float64) {
	outcome := "MISSED"
	if relation == ">=" && got >= target || relation == "<=" && got <= target {
		outcome = "met"
	}
	fmt.Printf("  %-58s %10.3f   target %s %-8g %s\n", what, got, relation, target, outcome)
}
