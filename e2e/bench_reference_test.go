package e2e

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"edgebridge/internal/delivery/mqtt"
	"edgebridge/internal/testkit"
)

const referenceValues = 100_000

// readyMade returns the messages that the bridge would send.
func readyMade(values, qos int) (messages []mqtt.Publish) {
	for i := range values {
		messages = append(messages, mqtt.Publish{
			Topic: fmt.Appendf(nil, root+"/d0/state/rValue%c_V", 'A'+i%valuesPerLine), Retain: true, ID: uint16(qos * (i%mqtt.MaxID + 1)),
			Payload: fmt.Appendf(nil, `{"value":%d.%d5,"ts":"2026-12-20T10:00:00.123Z"}`, i/valuesPerLine+1, i%valuesPerLine),
		})
	}
	return messages
}

func publishAll(conn *mqtt.Conn, messages []mqtt.Publish) error {
	for i := range messages {
		conn.Queue(&messages[i])
	}
	return conn.Flush()
}

// ceiling sends ready-made packets as fast as the broker's window allows.
func ceiling(qos, window int) measurement {
	return measurement{fmt.Sprintf("ceiling/qos%d/window%d", qos, window), func(b *testing.B, report func(string, float64)) {
		broker := benchBroker(b, window)
		messages := readyMade(referenceValues, qos)
		acks := make(chan int, referenceValues)
		conn := connect(b, broker, mqtt.Handler{Acks: func(all []mqtt.Ack) error {
			acks <- len(all)
			// Taking acknowledgements in bulk leaves the most CPU to the broker.
			pause := unix.NsecToTimespec(int64(min(time.Duration(window)*10*time.Microsecond, 4*time.Millisecond)))
			_ = unix.Nanosleep(&pause, nil)
			return nil
		}})
		wait, start := count(b, broker, qos, referenceValues), time.Now()
		for sent, room := 0, max(window, (1-qos)*referenceValues); ; room = <-acks {
			for len(acks) > 0 {
				room += <-acks
			}
			upTo := min(sent+room, referenceValues)
			testkit.Must(b, publishAll(conn, messages[sent:upTo]))
			if sent = upTo; sent == referenceValues {
				break
			}
		}
		wait()
		report("values/s", referenceValues/time.Since(start).Seconds())
	}}
}

// flood sends the reference workload through a process, and measures it.
func flood(b *testing.B, broker *testkit.Mosquitto, qos, pid int, device io.Writer, report func(string, float64)) {
	floodWith(b, referenceValues, count(b, broker, qos, referenceValues), pid, device, report)
}

func floodWith(b *testing.B, values int, wait func(), pid int, device io.Writer, report func(string, float64)) {
	lines := reportLines(values)
	before, start := cpuTime(b, pid), time.Now()
	_, err := device.Write(lines)
	testkit.Must(b, err)
	wait()
	report("values/s", float64(values)/time.Since(start).Seconds())
	report("µs/value", float64((cpuTime(b, pid)-before).Microseconds())/float64(values))
	report("MB", peakMegabytes(b, pid))
}

func throughBridge(qos, window int) measurement {
	return measurement{fmt.Sprintf("edgebridge/qos%d/window%d", qos, window), func(b *testing.B, report func(string, float64)) {
		broker := benchBroker(b, window)
		g, devices := startReporters(b, broker, 1, fmt.Sprint("qos: ", qos), "")
		flood(b, broker, qos, g.PID(), devices[0], report)
		// With no repeats and no drops, the count shows that every value arrived.
		testkit.Equal(b, "drops and reconnects", g.mustMetric("dropped_total")+g.mustMetric("mqtt_reconnects_total"), 0)
	}}
}

func startNodeRED(t testing.TB, flows string, environment ...string) *testkit.Process {
	program, _ := filepath.Abs("testdata/node-red/node_modules/node-red/red.js")
	if _, err := os.Stat(program); err != nil {
		testkit.Missing(t, "Node-RED (npm install in e2e/testdata/node-red)")
	}
	settings := testkit.WriteFile(t, "settings.js", "module.exports = {httpAdminRoot: false, httpNodeRoot: false, uiHost: '127.0.0.1', telemetry: {enabled: false}}")
	command := exec.Command(testkit.Tool(t, "node"), program, "--settings", settings, "--userDir", t.TempDir(), testkit.WriteFile(t, "flows.json", flows))
	command.Env = append(os.Environ(), environment...)
	process := testkit.Start(t, command)
	process.Stdout.WaitFor(t, "Connected to broker")
	return process
}

func throughNodeRED(qos int) measurement {
	return measurement{fmt.Sprintf("node-red/qos%d", qos), func(b *testing.B, report func(string, float64)) {
		broker, device := benchBroker(b, 1000), startReporter(b)
		_, brokerPort, _ := net.SplitHostPort(broker.Address)
		process := startNodeRED(b, readFile(b, "testdata/node-red/flows.json"),
			"BROKER_PORT="+brokerPort, "DEVICE_PORT="+device.link[strings.LastIndex(device.link, ":")+1:], fmt.Sprint("QOS=", qos))
		conn := <-device.connected
		<-time.After(time.Second)
		flood(b, broker, qos, process.PID(), conn, report)
	}}
}

// replay is timed from the start of the process, so it includes opening the spool.
var replay = measurement{"replay", func(b *testing.B, report func(string, float64)) {
	broker := benchBroker(b, 1000)
	broker.Kill()
	g, devices := startReporters(b, broker, 1, "qos: 1", "")
	_, err := devices[0].Write(reportLines(referenceValues))
	testkit.Must(b, err)
	g.waitMetric("spool_messages", atLeast(referenceValues+valuesPerLine))
	g.Stop()
	broker.Restart()
	wait, start := count(b, broker, 1, referenceValues), time.Now()
	g.restart()
	wait()
	report("values/s", referenceValues/time.Since(start).Seconds())
}}

func BenchmarkReference(b *testing.B) {
	f := rounds(b,
		ceiling(1, 1000), throughBridge(1, 1000), replay, throughNodeRED(1),
		ceiling(0, 1000), throughBridge(0, 1000), throughNodeRED(0),
		ceiling(1, 20), throughBridge(1, 20),
	)
	ratio := func(a, b string) float64 { return f.median(a) / f.median(b) }
	fmt.Println("\nMedians of three:")
	for _, name := range []string{
		"ceiling/qos1/window1000", "edgebridge/qos1/window1000", "node-red/qos1", "ceiling/qos0/window1000", "edgebridge/qos0/window1000", "node-red/qos0",
		"ceiling/qos1/window20", "edgebridge/qos1/window20", "replay",
	} {
		fmt.Printf("  %-28s %8.0f values/s", name, f.median(name+" values/s"))
		if cpu := f.median(name + " µs/value"); cpu > 0 {
			fmt.Printf(" %6.1f µs/value %6.1f MB", cpu, f.median(name+" MB"))
		}
		fmt.Println()
	}
	verdict("rate at QoS 1, share of the ceiling", ratio("edgebridge/qos1/window1000 values/s", "ceiling/qos1/window1000 values/s"), ">=", 0.9)
	verdict("rate at QoS 0, share of the ceiling", ratio("edgebridge/qos0/window1000 values/s", "ceiling/qos0/window1000 values/s"), ">=", 0.9)
	verdict("rate with a window of 20, share of that ceiling", ratio("edgebridge/qos1/window20 values/s", "ceiling/qos1/window20 values/s"), ">=", 0.8)
	verdict("replay, share of the ceiling", ratio("replay values/s", "ceiling/qos1/window1000 values/s"), ">=", 0.8)
	verdict("CPU at QoS 1, share of Node-RED's", ratio("edgebridge/qos1/window1000 µs/value", "node-red/qos1 µs/value"), "<=", 0.25)
	verdict("CPU at QoS 0, share of Node-RED's", ratio("edgebridge/qos0/window1000 µs/value", "node-red/qos0 µs/value"), "<=", 0.125)
	verdict("peak memory, MB", max(f.median("edgebridge/qos1/window1000 MB"), f.median("edgebridge/qos0/window1000 MB")), "<=", 40)
}
