package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

const io4edgeDevice = root + "/io"

// io4edgeStart runs the simulator with every block, and a bridge with these
// keys, in which $dio, $ain and $mvb are ports.
func io4edgeStart(t *testing.T, broker *testkit.Mosquitto, keys string) (*gateway, *testkit.Client) {
	client := testkit.Connect(t, broker.URL, io4edgeDevice+"/status", io4edgeDevice+"/meta", io4edgeDevice+"/result/#", io4edgeDevice+"/events/#")
	_, link := simulate(t, "io4edge", "--variant", "full", "--listen", "127.0.0.1:0")
	core := netip.MustParseAddrPort(strings.TrimPrefix(link, "tcp://")).Port()
	keys = strings.NewReplacer("$dio", fmt.Sprint(core+1), "$ain", fmt.Sprint(core+2), "$mvb", fmt.Sprint(core+4)).Replace(keys)
	g := startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: io, protocol: io4edge, link: %q, timeout: 10s, %s}]", broker.URL, link, keys))
	client.WaitPayload(io4edgeDevice+"/status", "online")
	return g, client
}

// io4edgeAudit follows one stream, and keeps the first thing that is wrong with it.
type io4edgeAudit[V float32 | io4edgeTelegram] struct {
	// check is given each sample's index, and its distance in µs from the one before.
	check func(index int, step int64, value V) error

	mu               sync.Mutex
	batches, samples int
	latest           time.Time
	err              error
}

type io4edgeTelegram struct {
	Number uint64 `json:"number"`
	Data   string `json:"data"`
}

func (a *io4edgeAudit[V]) take(message testkit.Message) {
	a.mu.Lock()
	defer a.mu.Unlock()
	var batch struct {
		Seq     int       `json:"seq"`
		Gap     bool      `json:"gap"`
		Start   time.Time `json:"t0"`
		Offsets []int64   `json:"dt_us"`
		Values  []V       `json:"values"`
	}
	if a.err != nil {
		return
	}
	if a.err = json.Unmarshal([]byte(message.Payload), &batch); a.err == nil && (batch.Seq != a.batches || batch.Gap || len(batch.Offsets) != len(batch.Values)) {
		a.err = fmt.Errorf("batch %d is %.100s", a.batches, message.Payload)
	}
	for i := 0; i < len(batch.Values) && a.err == nil; i++ {
		at := batch.Start.Add(time.Duration(batch.Offsets[i]) * time.Microsecond)
		a.err = a.check(a.samples, at.Sub(a.latest).Microseconds(), batch.Values[i])
		a.samples, a.latest = a.samples+1, at
	}
	a.batches++
}

// reached ends the test if the stream is faulty.
func (a *io4edgeAudit[V]) reached(t *testing.T, samples int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	testkit.Must(t, a.err)
	if age := time.Since(a.latest); a.samples > 0 && (age < -time.Second || age > testkit.Patience) {
		t.Fatalf("the latest sample is of %s", a.latest)
	}
	return a.samples >= samples
}

func TestAtSizeIo4edgeStreamsArriveWholeWhileOutputsAreSet(t *testing.T) {
	t.Parallel()
	seconds := sized(1, 60)
	// The simulator's sine repeats exactly after five seconds.
	var wave [5 * 4000]float32
	analog := &io4edgeAudit[float32]{check: func(index int, step int64, value float32) error {
		if index > 0 && (step < 249 || step > 251) || index >= len(wave) && wave[index%len(wave)] != value {
			return fmt.Errorf("sample %d is %v, %d µs after the one before; a period ago it was %v", index, value, step, wave[index%len(wave)])
		}
		wave[index%len(wave)] = value
		return nil
	}}
	// The first telegrams are the bus's, from before the bridge selects the faster loop.
	var slow atomic.Int64
	bus := &io4edgeAudit[io4edgeTelegram]{check: func(index int, step int64, telegram io4edgeTelegram) error {
		if step > 51 && int64(index) == slow.Load() {
			slow.Add(1)
		} else if step < 49 || step > 51 {
			return fmt.Errorf("telegram %d comes %d µs after the one before", index, step)
		}
		if data, _ := strconv.ParseUint(telegram.Data, 16, 64); telegram.Number != uint64(index+1) || data != telegram.Number {
			return fmt.Errorf("telegram %d is %v", index+1, telegram)
		}
		return nil
	}}
	broker := testkit.StartMosquitto(t)
	testkit.ConnectFunc(t, broker.URL, analog.take, io4edgeDevice+"/stream/ain/value")
	testkit.ConnectFunc(t, broker.URL, bus.take, io4edgeDevice+"/stream/mvb/telegrams")
	g, client := io4edgeStart(t, broker, "options: {blocks: [{name: dio, type: binaryIoTypeA, port: $dio}, "+
		"{name: ain, type: analogInTypeA, port: $ain, sample_rate: 4000}, {name: mvb, type: mvbSniffer, port: $mvb, source: loop}]}")

	sets := 0
	testkit.EventuallyWithin(t, 5*time.Minute, func() error {
		level := strconv.FormatBool(sets%2 == 0)
		wantOK(t, client.Command(io4edgeDevice, "set", "dio/ch0", level), level)
		if sets++; analog.reached(t, seconds*4000) && bus.reached(t, seconds*20_000+int(slow.Load())) {
			return nil
		}
		return errors.New("the streams are not complete")
	})
	for _, series := range []string{"stream_gaps_total", "link_errors_total"} {
		testkit.Equal(t, series, g.mustMetric(series), 0)
	}
	// The log thins out the lines about so many sets.
	testkit.Equal(t, "drops", g.mustMetric("dropped_total"), g.mustMetric(`dropped_total{reason="log_line"`))
	t.Logf("%d sets succeeded during %d s of both streams", sets, seconds)
}

func TestIo4edgeFirmwareArrivesWhole(t *testing.T) {
	t.Parallel()
	folder, image := t.TempDir(), make([]byte, 1<<20+77)
	_, _ = rand.NewChaCha8([32]byte{4}).Read(image)
	version := fmt.Sprintf("%x", sha256.Sum256(image))[:12] // as the simulator names what it has received
	manifest := `{"name":"iou01-simulated","version":"` + version + `","file":"fw.bin","compatibility":{"hw":"S101-IOU01","major_revs":[1]}}`
	source := filepath.Dir(testkit.WriteFile(t, "manifest.json", manifest))
	testkit.Must(t, os.WriteFile(filepath.Join(source, "fw.bin"), image, 0o600))
	testkit.Must(t, exec.Command(testkit.Tool(t, "tar"), "-C", source, "-cf", filepath.Join(folder, "new.fwpkg"), ".").Run())
	_, client := io4edgeStart(t, testkit.StartMosquitto(t), "access: admin, options: {files_dir: "+folder+", blocks: [{name: dio, type: binaryIoTypeA, port: $dio}]}")

	wantError(t, client.Command(io4edgeDevice, "call", "core/load_firmware", filepath.Join(source, "fw.bin")), "invalid_value")
	wantOK(t, client.Command(io4edgeDevice, "call", "core/load_firmware", "new.fwpkg"),
		fmt.Sprintf(`{"file":"new.fwpkg","bytes":%d,"sha256":"%x","restarting":true}`, len(image), sha256.Sum256(image)))
	client.WaitContains(io4edgeDevice+"/events/progress", fmt.Sprintf(`"done":%d,"total":%[1]d`, len(image)))
	client.WaitContains(io4edgeDevice+"/meta", `"firmware_version":"`+version+`"`)
	client.WaitCount(io4edgeDevice+"/events/link", 3)
	client.WaitContains(io4edgeDevice+"/events/link", `"up":true`)
	wantOK(t, client.Command(io4edgeDevice, "set", "dio/ch1", "on"), "true")

	testkit.Equal(t, "ok", client.Command(io4edgeDevice, "call", "core/read_partition", "app").OK, true)
	stored, err := os.ReadFile(filepath.Join(folder, "partitions", "io-app.bin"))
	testkit.Must(t, err)
	testkit.Equal(t, "the device holds the image", bytes.Equal(stored, image), true)
}
