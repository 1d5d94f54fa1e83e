package e2e

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

const sparkDevice = root + "/cellar"

// sparkRun is the bridge and the simulator, each a process, with Mosquitto.
type sparkRun struct {
	*gateway
	client       *testkit.Client
	brokerURL    string
	named, onPty bool
	image        []byte
}

func sparkEachGeneration(t *testing.T, test func(*testing.T, *sparkRun)) {
	t.Parallel()
	for _, setup := range []struct{ variant, link string }{{"hex", "--pty"}, {"hex", "--listen=127.0.0.1:0"}, {"protobuf-flat", "--pty"}, {"protobuf-named", "--listen=127.0.0.1:0"}} {
		t.Run(setup.variant+strings.Split(setup.link, "=")[0], func(t *testing.T) {
			t.Parallel()
			r := &sparkRun{brokerURL: testkit.StartMosquitto(t).URL, named: setup.variant == "protobuf-named", onPty: setup.link == "--pty", image: make([]byte, 300_000)}
			_, _ = rand.NewChaCha8([32]byte{4}).Read(r.image)
			options := fmt.Sprintf("files_dir: %q", filepath.Dir(testkit.WriteFile(t, "brewblox-p1.bin", string(r.image))))
			if !r.named {
				options += ", names: {101: spare, 102: fridge, 150: mock}"
			}
			r.client = testkit.Connect(t, r.brokerURL, root+"/#")
			_, link := simulate(t, "spark", "--variant", setup.variant, setup.link)
			r.gateway = startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: cellar, protocol: spark, link: %q, poll: 200ms, timeout: 5s, access: admin, options: {%s}}]", r.brokerURL, link, options))
			r.client.WaitPayload(sparkDevice+"/status", "online")
			test(t, r)
		})
	}
}

func (r *sparkRun) waitReset(detail string) string {
	meta := r.client.WaitContains(sparkDevice+"/meta", `"reset_detail":"`+detail+`"`)
	r.client.WaitPayload(sparkDevice+"/status", "online")
	return meta
}

func TestSparkFromPollToReboot(t *testing.T) {
	sparkEachGeneration(t, func(t *testing.T, r *sparkRun) {
		const state = sparkDevice + "/state/"
		r.client.WaitCount(state+"fridge/value", 2)
		r.client.WaitContains(sparkDevice+"/meta", `{"path":"fridge/value","kind":"state","type":"float","unit":"°C","writable":false`)
		testkit.Contains(t, r.client.WaitContains(state+"spare/value", `{"value":null,`), `"quality":"bad"`)

		wantOK(t, r.client.Command(sparkDevice, "set", "fridge/storedSetting", "20.1"), "20.1")
		r.client.WaitValue(state+"fridge/setting", "20.1")
		wantOK(t, r.client.Command(sparkDevice, "get", "fridge/filterThreshold", ""), "5")
		wantError(t, r.client.Command(sparkDevice, "set", "fridge/storedSetting", "20,5"), "invalid_value")

		create := `{"type":"TempSensorMock","block_id":150,"fields":{"connected":true,"setting":12.5}}`
		if r.named {
			create = `{"name":"mock",` + create[1:]
		}
		wantOK(t, r.client.Command(sparkDevice, "call", "_device/create", create), `{"block":"mock","block_id":150,"type":"TempSensorMock"}`)
		r.client.WaitValue(state+"mock/value", "12.5")
		wantOK(t, r.client.Command(sparkDevice, "call", "_device/delete", "mock"), "")
		r.client.WaitPayload(state+"mock/value", "")
		testkit.Equal(t, "retained topics of the deleted block", len(testkit.Retained(t, r.brokerURL, state+"mock/#")), 0)

		wantOK(t, r.client.Command(sparkDevice, "call", "_device/reboot", ""), "")
		r.waitReset("reboot command")
		if !r.onPty { // there, the line may be written before the port is open again
			r.client.WaitContains(sparkDevice+"/events/log", "Temp sensor connected")
		}
		wantOK(t, r.client.Command(sparkDevice, "get", "fridge/storedSetting", ""), "20.1")
		r.client.WaitCount(state+"fridge/value", len(r.client.Messages(state+"fridge/value"))+2)
		r.waitMetric(`link_reconnects_total{device="cellar"`, atLeast(1))
	})
}

func TestSparkBackupSurvivesClearingTheBlocks(t *testing.T) {
	sparkEachGeneration(t, func(t *testing.T, r *sparkRun) {
		const setpoint = sparkDevice + "/state/fridge/storedSetting"
		call := func(action, payload string) testkit.Result {
			return r.client.Command(sparkDevice, "call", "_device/"+action, payload)
		}
		wantOK(t, r.client.Command(sparkDevice, "set", "fridge/storedSetting", "4"), "4")
		stored, backup := call("list_stored", ""), call("backup", "")
		wantOK(t, call("clear_blocks", ""), "")
		r.client.WaitPayload(setpoint, "")
		wantOK(t, call("restore", string(backup.Value)), `{"created":7,"kept":0}`)
		r.client.WaitValue(setpoint, "4")
		wantOK(t, call("list_stored", ""), string(stored.Value))
	})
}

func TestSparkFirmwareImageArrivesWhole(t *testing.T) {
	sparkEachGeneration(t, func(t *testing.T, r *sparkRun) {
		digest := fmt.Sprintf("%x", sha256.Sum256(r.image))
		wantOK(t, r.client.Command(sparkDevice, "call", "_device/update_firmware", "brewblox-p1.bin"), `{"bytes":300000,"sha256":"`+digest+`"}`)
		r.client.WaitContains(sparkDevice+"/events/progress", `"done":300000,"total":300000`)
		// The simulator names its firmware after the hash of what it received.
		testkit.Contains(t, r.waitReset("update done"), `"firmware_version":"`+digest[:8]+`"`)
		wantOK(t, r.client.Command(sparkDevice, "get", "fridge/storedSetting", ""), "19")
	})
}

func TestSparkForbiddenBaudRateIsRefused(t *testing.T) {
	t.Parallel()
	file := testkit.WriteFile(t, "config.yaml", "devices: [{name: cellar, protocol: spark, link: ./no-such-port, baud: 14400}]")
	edgebridge(t, nil, "run", "--config", file).Stderr.WaitFor(t, "stops temperature control")
}
