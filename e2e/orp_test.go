package e2e

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"edgebridge/adapters/orp"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

const orpTank = root + "/tank"

// orpRun is the bridge between Mosquitto and a simulated asset on a pty.
type orpRun struct {
	*gateway
	client *testkit.Client
	asset  sim.Device
	// toAsset and fromAsset are the bytes on the wire.
	toAsset, fromAsset testkit.Output
}

func orpStart(t *testing.T, variant, keys string) *orpRun {
	t.Parallel()
	r := &orpRun{}
	for _, model := range orp.Models() {
		if model.Variant == variant {
			r.asset = model.New()
		}
	}
	tapped := r.asset
	tapped.Serve = func(ctx context.Context, conn io.ReadWriteCloser) {
		r.asset.Serve(ctx, struct {
			io.Reader
			io.Writer
			io.Closer
		}{io.TeeReader(conn, &r.toAsset), io.MultiWriter(conn, &r.fromAsset), conn})
	}
	broker := testkit.StartMosquitto(t)
	r.client = testkit.Connect(t, broker.URL, root+"/#")
	r.gateway = startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: tank, protocol: orp, link: %q, %s}]", broker.URL, onPty(t, tapped).Link, keys))
	r.waitBeats()
	return r
}

// waitBeats waits for pushes that the asset makes only once it is set up.
func (r *orpRun) waitBeats() {
	const topic = orpTank + "/state/heartbeat"
	r.client.WaitCount(topic, len(r.client.Messages(topic))+2)
	r.client.WaitPayload(orpTank+"/status", "online")
}

func (r *orpRun) wantSet(path, value string, acknowledged bool) {
	r.t.Helper()
	changes := r.asset.Changes()
	result := r.client.Command(orpTank, "set", path, value)
	wantOK(r.t, result, value)
	testkit.Equal(r.t, "acknowledged", *result.Acknowledged, acknowledged)
	testkit.WaitFor(r.t, "the asset's handler", func() bool { return r.asset.Changes() == changes+1 })
	r.client.WaitValue(orpTank+"/state/"+path, value)
}

func TestORPCreatePushSetAndCall(t *testing.T) {
	r := orpStart(t, "v2", "timeout: 20s")
	r.client.WaitContains(orpTank+"/meta", `{"path":"pump/prime","kind":"action"`)
	r.client.WaitContains(orpTank+"/meta", `{"path":"tank/temperature","kind":"state","type":"float","unit":"°C","writable":false`)
	r.client.WaitValue(orpTank+"/state/pump/health", `{"primes":0,"dry":false}`)
	r.wantSet("pump/run", "false", true)
	r.client.WaitValue(orpTank+"/state/pump/flow", "0")

	wantOK(t, r.client.Command(orpTank, "call", "pump/prime", ""), "")
	r.client.WaitCount(orpTank+"/events/pump/primed", 1)
	testkit.Equal(t, "calls", r.asset.Calls(), 1)
	wantError(t, r.client.Command(orpTank, "set", "pump/flow", "1"), "read_only")
	wantError(t, r.client.Command(orpTank, "call", "_device/delete_file", "fw.bin"), "forbidden")
}

func TestORPSensorIsPolledOnceItIsSetUp(t *testing.T) {
	r := orpStart(t, "v2", "timeout: 20s")
	const level = orpTank + "/state/tank/level/value"
	testkit.Equal(t, "samples of a disabled sensor", len(r.client.Messages(level)), 0)
	wantOK(t, r.client.Command(orpTank, "set", "tank/level/period", "0.1"), "0.1")
	wantOK(t, r.client.Command(orpTank, "set", "tank/level/enable", "on"), "true")
	r.client.WaitCount(level, 3)
}

func TestORPRestartNeedsNoNewCreate(t *testing.T) {
	for name, stop := range map[string]func(*orpRun){
		"clean stop": func(r *orpRun) { testkit.Equal(r.t, "exit status", r.Stop(), 0) },
		"kill": func(r *orpRun) {
			testkit.WaitFor(r.t, "the save", func() bool {
				stored, _ := os.ReadFile(filepath.Join(r.dataDir, "device-orp-tank.json"))
				return strings.Contains(string(stored), `"enable":true`)
			})
			r.Kill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := orpStart(t, "v1", "timeout: 2s")
			r.wantSet("pump/speed", "30", false)
			wantOK(t, r.client.Command(orpTank, "set", "tank/level/period", "0.2"), "0.2")
			wantOK(t, r.client.Command(orpTank, "set", "tank/level/enable", "true"), "true")
			stop(r)
			r.client.WaitPayload(root+"/status", "offline")
			sent, heard := len(r.toAsset.String()), len(r.fromAsset.String())
			r.restart()
			r.waitBeats()
			const level = orpTank + "/state/tank/level/value"
			r.client.WaitCount(level, len(r.client.Messages(level))+2)
			testkit.Contains(t, r.toAsset.String()[:sent], "~c@")
			testkit.Contains(t, r.fromAsset.String()[:heard], "~IN01Pheartbeat")
			testkit.Equal(t, "a handler was called", strings.Contains(r.toAsset.String()[sent:], "~c@"), false)
			testkit.Equal(t, "the asset created again", strings.Contains(r.fromAsset.String()[heard:], "~IN01P"), false)
			r.wantSet("pump/speed", "31", false)
		})
	}
}

func TestORPInATMode(t *testing.T) {
	r := orpStart(t, "at", "timeout: 300ms, options: {framing: at, sensor_period: 100ms}")
	r.client.WaitCount(orpTank+"/state/tank/level/value", 2)
	r.client.WaitValue(orpTank+"/state/pump/health", `{"primes":0,"dry":false}`)
	wantError(t, r.client.Command(orpTank, "set", "display/text", "x\r\n+ORP: c@00Ppump/prime"), "invalid_value")
	r.wantSet("display/text", `"Hello, \"tank\""`, false)
	testkit.Equal(t, "calls", r.asset.Calls(), 0)
}

func TestORPMegabyteFileArrivesWhole(t *testing.T) {
	image := make([]byte, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{3}).Read(image)
	sum := sha256.Sum256(image)
	for name, deliver := range map[string]func(r *orpRun, dir string){
		"from the folder": func(r *orpRun, dir string) {
			testkit.Must(r.t, os.WriteFile(filepath.Join(dir, "fw.bin"), image, 0o600))
		},
		"over MQTT": func(r *orpRun, _ string) {
			const piece = 128 << 10
			for offset := 0; offset < len(image); offset += piece {
				wantOK(r.t, r.client.Command(orpTank, "call", "_device/put_file", fmt.Sprintf(`{"name":"fw.bin","size":%d,"offset":%d,"sha256":"%x","data":%q}`,
					len(image), offset, sum, base64.StdEncoding.EncodeToString(image[offset:offset+piece]))), fmt.Sprint(offset+piece))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			r := orpStart(t, "v2", fmt.Sprintf("poll: 200ms, timeout: 20s, access: admin, options: {files_dir: %q}", dir))
			deliver(r, dir)
			r.client.WaitValue(orpTank+"/state/files/received", fmt.Sprintf(`{"name":"fw.bin","size":1048576,"sha256":"%x","refused_chunks":1,"suspensions":1}`, sum))
			r.client.WaitValue(orpTank+"/state/_device/transfer", `{"state":"done","name":"fw.bin","done":1048576,"total":1048576}`)
			testkit.Contains(t, fmt.Sprint(r.client.Messages(orpTank+"/state/_device/transfer")), `"state":"suspended"`)
			r.client.WaitContains(orpTank+"/events/progress", `"path":"_device/transfer","done":1048576,"total":1048576`)
		})
	}
}
