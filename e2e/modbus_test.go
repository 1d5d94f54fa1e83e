package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// debianPython sees Debian's packages, whatever else is on the path.
const debianPython = "/usr/bin/python3"

// peerValue is one value that pymodbus has laid out with its own encoder.
type peerValue struct {
	Name, Row string
	// Holds is what it starts with, and Wants what pymodbus expects to be written.
	Holds, Wants json.RawMessage
}

// nullModem returns two ptys that are wired to each other.
func nullModem(t *testing.T) (ends [2]string) {
	var masters [2]*os.File
	var copying sync.WaitGroup
	t.Cleanup(copying.Wait)
	for i := range masters {
		master, slave, err := sim.RawPty()
		testkit.Must(t, err)
		t.Cleanup(func() { master.Close(); slave.Close() })
		masters[i], ends[i] = master, slave.Name()
	}
	for i := range masters {
		copying.Go(func() { _, _ = io.Copy(masters[i], masters[1-i]) })
	}
	return ends
}

func TestModbusReadsAndWritesEveryTypeOfPymodbus(t *testing.T) {
	t.Parallel()
	if exec.Command(debianPython, "-c", "import importlib.util as u; assert u.find_spec('pymodbus') and u.find_spec('serial_asyncio')").Run() != nil {
		testkit.Missing(t, "python3-pymodbus with python3-serial-asyncio")
	}
	tcp, rtuOverTCP, ptys := testkit.FreeAddress(t), testkit.FreeAddress(t), nullModem(t)
	peer := testkit.Start(t, exec.Command(debianPython, "testdata/pymodbus/server.py", tcp, rtuOverTCP, ptys[0]))
	peer.Stdout.WaitFor(t, "ready\n")
	var values []peerValue
	testkit.Must(t, json.NewDecoder(strings.NewReader(peer.Stdout.String())).Decode(&values))
	testkit.Equal(t, "values", len(values), 46)
	sheet := "name,table,address,type,order,length,bit,scale,enum,writable,function\n"
	for _, v := range values {
		sheet += v.Name + "," + v.Row + "\n"
	}
	file, broker := testkit.WriteFile(t, "map.csv", sheet), testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	configuration := "mqtt: {url: " + broker.URL + "}\ndevices:\n"
	// The two units on the pty share it.
	devices := map[string][2]string{
		"tcp": {"link: " + tcp, "unit_id: 1"}, "server": {"link: " + rtuOverTCP, "unit_id: 2, framing: rtu"},
		"rtu": {"link: " + ptys[1] + ", baud: 115200", "unit_id: 3"}, "rtu2": {"link: " + ptys[1] + ", baud: 115200", "unit_id: 4"},
	}
	for name, keys := range devices {
		configuration += fmt.Sprintf("- {name: %s, protocol: modbus, poll: 1h, timeout: 20s, %s, options: {%s, map: %q}}\n", name, keys[0], keys[1], file)
	}
	startGateway(t, configuration)
	for name := range devices {
		for _, v := range values {
			client.WaitValue(root+"/"+name+"/state/"+v.Name, string(v.Holds))
		}
		for _, v := range values {
			if string(v.Wants) != "null" && name != "rtu2" {
				wantOK(t, client.Command(root+"/"+name, "set", v.Name, string(v.Wants)), string(v.Wants))
			}
		}
	}
	// pymodbus compares its registers with its own encoding of what it wanted.
	peer.Signal(syscall.SIGUSR1)
	peer.Stdout.WaitFor(t, "unit 4: ")
	testkit.Contains(t, peer.Stdout.String(), "unit 1: written\nunit 2: written\nunit 3: written\nunit 4: untouched")
}

func TestMbpollReadsAndWritesTheModbusSimulator(t *testing.T) {
	t.Parallel()
	mbpoll := func(args ...string) string {
		output, _ := exec.Command(testkit.Tool(t, "mbpoll"), append([]string{"-0", "-1", "-o", "10"}, args...)...).CombinedOutput()
		return strings.Join(strings.Fields(string(output)), " ")
	}
	_, link := simulate(t, "modbus", "--listen", "127.0.0.1:0")
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(link, "tcp://"))
	testkit.Contains(t, mbpoll("-p", port, "-t", "4:hex", "-r", "40000", "-c", "4", host), "[40000]: 0x5375 [40001]: 0x6E53 [40002]: 0x0001 [40003]: 0x0042")
	testkit.Contains(t, mbpoll("-p", port, "-r", "61456", host, "375"), "Written 1 references")
	testkit.Contains(t, mbpoll("-p", port, "-r", "61456", host), "[61456]: 375")

	_, pty := simulate(t, "modbus", "--variant", "meter", "--pty")
	serial := []string{"-m", "rtu", "-b", "9600", "-P", "none"}
	testkit.Contains(t, mbpoll(append(serial, "-t", "3:float", "-B", "-r", "0", "-c", "2", pty)...), "[0]: 230.2 [2]: 231.2")
	testkit.Contains(t, mbpoll(append(serial, "-t", "3", "-r", "1", pty)...), "Illegal data address")
}

func TestAnImportedConfigurationRuns(t *testing.T) {
	t.Parallel()
	_, link := simulate(t, "modbus", "--variant", "meter", "--listen", "127.0.0.1:0")
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(link, "tcp://"))
	imported := edgebridge(t, nil, "import", testkit.WriteFile(t, "configuration.yaml", fmt.Sprintf(
		"modbus:\n- {name: Grid, type: tcp, host: %s, port: %s, sensors: [{name: Mains frequency, address: 70, input_type: input, data_type: float32, zero_suppress: 1}]}", host, port)))
	testkit.Equal(t, "exit status", imported.Wait(), 0)
	testkit.Contains(t, imported.Stderr.String(), "configuration.yaml:2: Mains frequency: not carried over: zero_suppress")
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	startGateway(t, "mqtt: {url: "+broker.URL+"}\n"+imported.Stdout.String())
	client.WaitValue(root+"/grid/state/mains_frequency", "49.98")
}
