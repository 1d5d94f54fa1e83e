package delivery_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/delivery/spool"
	"edgebridge/internal/delivery/uplink"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/memdisk"
	"edgebridge/internal/view/mirror"
	"edgebridge/point"
	"edgebridge/topics"
)

const root = "e/gw"

var tree = topics.Tree{Prefix: "e", Gateway: "gw"}

// world is the real bridge, mirror and delivery code between a device, a disk, a
// line and a broker that are the test's, on the test's own clock.
type world struct {
	t      *testing.T
	line   *line
	broker *broker
	disk   *memdisk.Disk
	folder string
	drops  drop.Counter
	log    testkit.Output
	mqtt   config.MQTT
	spool  config.Spool
	// behind is how far the gateway's clock is in the past.
	behind atomic.Int64

	device device
	name   string
	paths  []string
	// meters are further devices, which report meterPaths together.
	meters []*device
	// rules holds the device's points, include and exclude.
	rules        config.Device
	whileStopped func()
	// withdrawn lists the devices whose descriptions the mirror has taken back.
	withdrawn []string
	// readings are all that the device has reported, by topic. Their numbers are their indices.
	readings map[string][]reading

	store  *store.Store
	bridge *bridge.Bridge
	uplink *uplink.Uplink
	mirror *mirror.Mirror
}

type reading struct {
	at   time.Time
	size int
	// excused means that a crash may have cost it.
	excused bool
}

// inWorld runs a test with a sound, fast line. The gateway has not started.
func inWorld(t *testing.T, test func(*world)) {
	folder := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		pass(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
		w := &world{
			t: t, line: &line{delay: 5 * time.Millisecond, rate: 10 << 20, buffer: 64 << 10}, disk: &memdisk.Disk{}, folder: folder,
			mqtt:  config.MQTT{URLs: []string{"mqtt://broker.example:1883"}, ClientID: "gw", QoS: 1, KeepAlive: 20 * time.Second, StateInterval: config.Interval(time.Second)},
			spool: config.Spool{MaxSize: 256 << 20, SyncInterval: config.DefaultSyncInterval},
			name:  "dev", paths: []string{"a", "b"}, readings: map[string][]reading{},
		}
		w.broker = &broker{line: w.line, retained: map[string]string{}, refusals: map[message]int{}, neverTaken: map[message]int{}}
		defer func() {
			if w.bridge != nil {
				w.stop()
			}
			w.line.with(w.line.resetAll)
			w.broker.serving.Wait()
			if log := w.log.String(); t.Failed() {
				t.Logf("end of the log:\n%s", log[max(len(log)-*logBytes, 0):])
			}
		}()
		test(w)
	})
}

func pass(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

func (w *world) now() time.Time { return time.Now().Add(-time.Duration(w.behind.Load())) }

func (w *world) note(format string, args ...any) {
	fmt.Fprintf(&w.log, "time=%s TEST %s\n", time.Now().UTC().Format("2006-01-02T15:04:05.000Z"), fmt.Sprintf(format, args...))
}

// start wires the parts as the agent does.
func (w *world) start() {
	var err error
	w.store, err = store.Open(w.folder)
	testkit.Must(w.t, err)
	log, began := slog.New(slog.NewTextHandler(&w.log, nil)), time.Now()
	storage := spool.Storage{Spool: w.spool, Disk: w.disk, Clock: func() (time.Time, time.Duration) { return w.now(), time.Since(began) }}
	w.bridge = bridge.New(bridge.Options{Drops: &w.drops})
	batch := w.mqtt.Layout == config.LayoutBatch
	w.broker.with(func() { w.broker.batchLayout = batch })
	w.uplink = uplink.New(uplink.Options{
		Config: w.mqtt, Tree: tree, Spool: mirror.SpoolOptions(storage, tree, w.mqtt.Payload == "plain", w.bridge), Dial: w.broker.dial, Drops: &w.drops, Logger: log,
	})
	w.mirror = mirror.New(mirror.Options{
		Tree: tree, Bridge: w.bridge, Uplink: w.uplink, Store: w.store, Drops: &w.drops, Logger: log,
		Batch: batch, NoStates: batch && w.mqtt.StateInterval == config.Off, Plain: w.mqtt.Payload == "plain",
		Withdrawn: func(device string) { w.withdrawn = append(w.withdrawn, device) },
	})
	configured := w.rules
	configured.Name, configured.Poll, configured.Options = w.name, time.Hour, &w.device
	devices, names := []config.Device{configured}, []string{w.name}
	for i, meter := range w.meters {
		devices, names = append(devices, config.Device{Name: meterName(i), Poll: time.Hour, Options: meter}), append(names, meterName(i))
	}
	w.mirror.Sweep(names)
	w.bridge.Apply(devices)
	w.mirror.WithdrawHidden(names)
	synctest.Wait()
	for i, meter := range w.meters {
		meter.current().SetPoints(statesOf(meterPaths))
		w.reportMeter(i, 0)
	}
	if w.device.openError == nil {
		w.declare()
		for _, path := range w.paths {
			w.report(path, 0)
		}
	}
	w.uplink.Start()
	synctest.Wait()
}

func (w *world) declare() {
	points := []point.Point{
		{Path: "target", Kind: point.KindState, Type: point.TypeInt, Writable: true},
		{Path: "alarm", Kind: point.KindEvent}, {Path: "wave", Kind: point.KindStream, Type: point.TypeString},
	}
	w.device.current().SetPoints(append(points, statesOf(w.paths)...))
}

func statesOf(paths []string) (points []point.Point) {
	for _, path := range paths {
		points = append(points, point.Point{Path: path, Kind: point.KindState, Type: point.TypeString})
	}
	return points
}

var meterPaths = []string{"u", "v", "w", "x", "y"}

func meterName(index int) string { return fmt.Sprint("meter", index) }

func (w *world) addMeters(count int) {
	for range count {
		w.meters = append(w.meters, &device{})
	}
}

// reportMeter has a meter report all of its values at one moment.
func (w *world) reportMeter(index, padding int) {
	var samples []point.Sample
	for _, path := range meterPaths {
		samples = append(samples, point.Sample{Path: path, Value: w.nextValue(tree.State(meterName(index), path), padding), Time: w.now()})
	}
	w.meters[index].current().Update(samples...)
}

func (w *world) nextValue(topic string, padding int) point.Value {
	w.readings[topic] = append(w.readings[topic], reading{at: time.Now(), size: padding})
	return point.String(fmt.Sprintf("<%d>%s", len(w.readings[topic])-1, strings.Repeat(".", padding)))
}

func (w *world) stop() {
	w.bridge.Close()
	w.uplink.Close()
	w.mirror.Close()
	testkit.Must(w.t, w.store.Close())
	w.bridge = nil
}

// crash is a power cut, which may cost what was reported within the time given.
func (w *world) crash(mayCost time.Duration) (torn bool) {
	for _, all := range w.readings {
		for i := len(all) - 1; i >= 0 && time.Since(all[i].at) <= mayCost; i-- {
			all[i].excused = true
		}
	}
	synctest.Wait()
	left, torn := w.disk.AfterPowerCut()
	list := filepath.Join(w.folder, "retained.json")
	saved, err := os.ReadFile(list)
	testkit.Must(w.t, err)
	var wasDown bool
	w.broker.with(func() { wasDown, w.broker.down = w.broker.down, true })
	w.line.with(w.line.resetAll)
	w.stop()
	w.broker.with(func() { w.broker.down = wasDown })
	w.disk = left
	testkit.Must(w.t, os.WriteFile(list, saved, 0o600))
	return torn
}

func (w *world) topicOf(path string) string {
	switch path {
	case "alarm":
		return tree.Event(w.name, path)
	case "wave":
		return tree.Stream(w.name, path)
	default:
		return tree.State(w.name, path)
	}
}

// report has the device report the next number on a path, padded by so many bytes.
func (w *world) report(path string, padding int) {
	value, host := w.nextValue(w.topicOf(path), padding), w.device.current()
	switch path {
	case "alarm":
		host.Event(point.Event{Path: path, Time: w.now(), Fields: []point.Field{{Name: "text", Value: value}}})
	case "wave":
		host.Stream(point.Batch{Path: path, Start: w.now(), Offsets: []int64{0}, Values: []point.Value{value}})
	default:
		host.Update(point.Sample{Path: path, Value: value, Time: w.now()})
	}
}

func (w *world) reportMany(path string, count, padding int) {
	for range count {
		w.report(path, padding)
	}
}

// numberIn returns the number of the reading in a payload, or -1.
func numberIn(payload string) int {
	_, rest, _ := strings.Cut(payload, `"<`)
	text, _, _ := strings.Cut(rest, ">")
	if number, err := strconv.Atoi(text); err == nil {
		return number
	}
	return -1
}

// outage ends the connection and refuses new ones until the function returned is called.
func (w *world) outage() (end func()) {
	w.broker.with(func() { w.broker.down = true })
	w.line.with(w.line.resetAll)
	synctest.Wait()
	return func() { w.broker.with(func() { w.broker.down = false }) }
}

func (w *world) refuse(how func(message) refusal) { w.broker.with(func() { w.broker.refuse = how }) }

func (w *world) stall(d time.Duration, ways ...int) {
	w.line.with(func() {
		for _, way := range ways {
			w.line.stalledUntil[way] = time.Now().Add(d)
		}
	})
}

// until waits on the test's clock, and returns how long that took.
func (w *world) until(limit time.Duration, what string, condition func() bool) time.Duration {
	w.t.Helper()
	start := time.Now()
	for !condition() {
		if time.Since(start) > limit {
			w.t.Fatalf("no %s within %s; %+v", what, limit, w.uplink.Stats())
		}
		pass(10*time.Millisecond + time.Since(start)/20)
	}
	return time.Since(start)
}

// settle waits until all has been delivered and the gateway shows the present.
func (w *world) settle(limit time.Duration) time.Duration {
	w.t.Helper()
	took := w.until(limit, "empty spool", w.isSettled)
	if w.mqtt.Layout == config.LayoutBatch { // states may be waiting for their interval
		pass(time.Duration(w.mqtt.StateInterval) + time.Second)
		w.until(limit, "last state", w.isSettled)
	}
	return took
}

func (w *world) isSettled() bool {
	stats := w.uplink.Stats()
	return stats.Connected && stats.Spool.Messages+stats.Parked+stats.InFlight == 0 && !stats.Replaying &&
		w.broker.retainedAt("/status") == "online" && w.broker.retainedAt("/live") == "online"
}

// device is an adapter that takes every set at once, and notes when.
type device struct {
	mu   sync.Mutex
	host point.Host
	sets map[int][]time.Time
	// openError changes only while the gateway is stopped.
	openError   error
	reportsSets bool
}

func (d *device) Validate(point.Settings) []point.Problem { return nil }
func (d *device) NewDriver(point.Settings) point.Driver   { return d }
func (d *device) Poll() []point.Step                      { return []point.Step{func(context.Context) error { return nil }} }
func (d *device) Get(context.Context, string) error       { return nil }

func (d *device) Open(_ context.Context, host point.Host) (point.Session, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.host = host
	return d, d.openError
}

func (d *device) current() point.Host {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.host
}

func (d *device) Set(_ context.Context, path string, value point.Value) (point.Outcome, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.sets == nil {
		d.sets = map[int][]time.Time{}
	}
	number, _ := value.Int()
	d.sets[int(number)] = append(d.sets[int(number)], time.Now())
	if d.reportsSets {
		d.host.Update(point.Sample{Path: path, Value: value})
	}
	return point.Outcome{}, nil
}

func (d *device) Call(context.Context, string, point.Args) (point.Outcome, error) {
	return point.Outcome{}, point.Errorf(point.CodeUnsupported, "there are no actions")
}

func (d *device) ranAt(number int) []time.Time {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.sets[number]
}

func (w *world) set(number int, expiry uint32) {
	w.broker.command(tree.Command(w.name, point.VerbSet, "target"), strconv.Itoa(number), expiry, false)
}
