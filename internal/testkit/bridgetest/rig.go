// Package bridgetest runs an adapter inside the real bridge, without MQTT. The
// tests of the bridge and of every adapter use it.
package bridgetest

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/base/store"
	"edgebridge/internal/link"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// Name is the name of the rig's one device.
const Name = "dev"

// Setup says what a rig runs.
type Setup struct {
	Protocol point.Protocol
	// Keys are further keys of the device, as the inside of a YAML flow mapping:
	// "access: admin, options: {password: x}". poll defaults to 50ms, timeout to 1s.
	Keys string
	// Link is the device's link. It is not needed with Serve.
	Link string
	// Serve, if set, is the device, on a connection in memory.
	Serve sim.Serve
	// Dial, if set, makes the connections instead.
	Dial func(port int) (io.ReadWriteCloser, error)
	// Wrap, if set, stands between the bridge and each connection.
	Wrap func(io.ReadWriteCloser) io.ReadWriteCloser
	// DataDir, if set, is where the adapter saves.
	DataDir string
}

// Rig is a running bridge with one device, and a record of all that it told its view.
type Rig struct {
	Bridge *bridge.Bridge
	Drops  drop.Counter
	// Log holds the log at debug level, and so the wire trace too.
	Log testkit.Output
	// Stop stops the bridge. It runs by itself when the test ends.
	Stop func()

	t        testing.TB
	setup    Setup
	upstream atomic.Pointer[point.Upstream]
	record   recorder
}

// Start starts a rig. It does not wait for the device.
func Start(t testing.TB, setup Setup) *Rig {
	t.Helper()
	r := &Rig{t: t, setup: setup}
	r.SetUpstream(point.Upstream{Connected: true, Accepting: true})
	var disk *store.Store
	if setup.DataDir != "" {
		var err error
		disk, err = store.Open(setup.DataDir)
		testkit.Must(t, err)
	}
	var serving sync.WaitGroup
	lifetime, unplug := context.WithCancel(context.Background())
	r.Bridge = bridge.New(bridge.Options{
		Logger: slog.New(slog.NewTextHandler(&r.Log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		Store:  disk, Drops: &r.Drops, Upstream: func() point.Upstream { return *r.upstream.Load() },
		Dial: func(ctx context.Context, settings point.Settings, port int) (conn io.ReadWriteCloser, err error) {
			switch {
			case setup.Dial != nil:
				conn, err = setup.Dial(port)
			case setup.Serve == nil:
				conn, err = link.Dial(ctx, settings, port)
			default:
				var far net.Conn
				conn, far = net.Pipe()
				serving.Go(func() { sim.RunOn(lifetime, setup.Serve, far) })
			}
			if err == nil && setup.Wrap != nil {
				conn = setup.Wrap(conn)
			}
			return conn, err
		},
	})
	r.Bridge.Attach(&r.record)
	r.Bridge.Apply(Configure(t, setup).Devices)
	r.Stop = sync.OnceFunc(func() {
		r.Bridge.Close()
		unplug()
		serving.Wait()
		disk.Close()
	})
	t.Cleanup(func() {
		r.Stop()
		if log := r.Log.String(); t.Failed() {
			t.Logf("end of the log:\n%s", log[max(len(log)-5000, 0):])
		}
	})
	return r
}

// Configure returns the configuration that Start would run.
func Configure(t testing.TB, setup Setup) *config.Config {
	t.Helper()
	loaded, err := Load(setup)
	testkit.Must(t, err)
	return loaded
}

// Load is like Configure, for tests of mistakes.
func Load(setup Setup) (*config.Config, error) {
	if setup.Link == "" {
		setup.Link = "tcp://192.0.2.1:9" // never dialled
	}
	text := fmt.Sprintf("devices:\n- {<<: {poll: 50ms, timeout: 1s}, name: %s, protocol: %s, link: %q, %s}\n", Name, setup.Protocol.Name, setup.Link, setup.Keys)
	return config.Load(config.Sources{Text: text}, []point.Protocol{setup.Protocol})
}

// Reload applies the device's configuration with other keys.
func (r *Rig) Reload(keys string) {
	r.t.Helper()
	r.setup.Keys = keys
	r.Bridge.Apply(Configure(r.t, r.setup).Devices)
}

// SetUpstream changes what the adapter is told of the broker.
func (r *Rig) SetUpstream(upstream point.Upstream) { r.upstream.Store(&upstream) }

// Health returns the device's health.
func (r *Rig) Health() bridge.Health { return r.Bridge.Health()[0] }

// Snapshot returns the device's description and readings.
func (r *Rig) Snapshot() bridge.Snapshot { return r.Bridge.Snapshot(Name) }

// WaitOnline waits until the device is online.
func (r *Rig) WaitOnline() *Rig {
	r.t.Helper()
	testkit.Eventually(r.t, func() error {
		if health := r.Health(); !health.Online {
			return fmt.Errorf("the device is offline: %s", health.Reason)
		}
		return nil
	})
	return r
}

// WaitOffline waits until the device is offline for a reason that holds the text.
func (r *Rig) WaitOffline(reason string) {
	r.t.Helper()
	testkit.Eventually(r.t, func() error {
		if health := r.Health(); health.Online || health.Reason == "connecting" || !strings.Contains(health.Reason, reason) {
			return fmt.Errorf("online is %t and the reason %q; want offline with %q", health.Online, health.Reason, reason)
		}
		return nil
	})
}

// WaitFault waits until at least n faults of a kind have been counted.
func (r *Rig) WaitFault(fault point.Fault, n uint64) {
	r.t.Helper()
	testkit.WaitFor(r.t, fmt.Sprintf("%d faults of the kind %s", n, fault), func() bool { return r.Health().Faults[fault] >= n })
}

// HasPoint reports whether the description lists a point.
func (r *Rig) HasPoint(path string) bool {
	return slices.ContainsFunc(r.Snapshot().Points, func(p point.Point) bool { return p.Path == path })
}

// Point waits until the description lists a point, and returns it.
func (r *Rig) Point(path string) (found point.Point) {
	r.t.Helper()
	testkit.WaitFor(r.t, "the point "+path, func() bool {
		points := r.Snapshot().Points
		at := slices.IndexFunc(points, func(p point.Point) bool { return p.Path == path })
		if at >= 0 {
			found = points[at]
		}
		return at >= 0
	})
	return found
}

// Values returns every published value of a point, as JSON.
func (r *Rig) Values(path string) (values []string) {
	for _, reading := range r.Readings(path) {
		values = append(values, string(reading.Value.AppendJSON(nil)))
	}
	return values
}

// WaitValue waits until a point's last published value is this JSON.
func (r *Rig) WaitValue(path, want string) {
	r.t.Helper()
	testkit.Eventually(r.t, func() error {
		if values := r.Values(path); len(values) == 0 || values[len(values)-1] != want {
			return fmt.Errorf("%s has been %v, want %s", path, values[max(len(values)-5, 0):], want)
		}
		return nil
	})
}

// WaitReadings waits until n more readings of a point have been published.
func (r *Rig) WaitReadings(path string, n int) {
	r.t.Helper()
	want := len(r.Readings(path)) + n
	testkit.WaitFor(r.t, fmt.Sprintf("%d more readings of %s", n, path), func() bool { return len(r.Readings(path)) >= want })
}

// WaitEvent waits for an event whose fields, written as "name=value name=value ", hold the text.
func (r *Rig) WaitEvent(path, text string) {
	r.t.Helper()
	testkit.Eventually(r.t, func() error {
		var seen []string
		for _, event := range r.Events(path) {
			var fields strings.Builder
			for _, field := range event.Fields {
				fmt.Fprintf(&fields, "%s=%s ", field.Name, field.Value)
			}
			if seen = append(seen, fields.String()); strings.Contains(fields.String(), text) {
				return nil
			}
		}
		return fmt.Errorf("no event %s with %q among %q", path, text, seen)
	})
}

// Submit sends a command, and returns where its result will arrive.
func (r *Rig) Submit(verb point.Verb, path, input string) <-chan point.Result {
	results := make(chan point.Result, 1)
	r.Bridge.Submit(point.Command{Device: Name, Verb: verb, Path: path, Input: input}, func(result point.Result) {
		r.record.noteResult(result)
		results <- result
	})
	return results
}

// Result is a command's result with ways to check it.
type Result struct {
	point.Result
	t       testing.TB
	command string
}

// Do sends a command and waits for its result.
func (r *Rig) Do(verb point.Verb, path, input string) Result {
	r.t.Helper()
	command := fmt.Sprintf("%s %s %.60s", verb, path, input)
	select {
	case result := <-r.Submit(verb, path, input):
		return Result{result, r.t, command}
	case <-time.After(2 * testkit.Patience):
		r.t.Fatalf("%s got no result", command)
		return Result{}
	}
}

// Set sets a point.
func (r *Rig) Set(path, input string) Result { r.t.Helper(); return r.Do(point.VerbSet, path, input) }

// Get reads a point, or everything if path is empty.
func (r *Rig) Get(path string) Result { r.t.Helper(); return r.Do(point.VerbGet, path, "") }

// Call calls an action.
func (r *Rig) Call(path, input string) Result { r.t.Helper(); return r.Do(point.VerbCall, path, input) }

// OK ends the test unless the command worked.
func (r Result) OK() Result {
	r.t.Helper()
	if r.Err != nil {
		r.t.Fatalf("%s failed: %s: %s", r.command, r.Err.Code, r.Err.Message)
	}
	return r
}

// Is fails the test unless the command worked and gave this JSON.
func (r Result) Is(want string) {
	r.t.Helper()
	testkit.Equal(r.t, "value of "+r.command, string(r.OK().Value.AppendJSON(nil)), want)
}

// Fails ends the test unless the command failed with this code, and fails it
// unless the message holds the parts.
func (r Result) Fails(code point.Code, parts ...string) Result {
	r.t.Helper()
	if r.Err == nil {
		r.t.Fatalf("%s worked and gave %s, want %s", r.command, r.Value, code)
	} else if r.Err.Code != code {
		r.t.Fatalf("%s failed with %s (%s), want %s", r.command, r.Err.Code, r.Err.Message, code)
	}
	testkit.Contains(r.t, r.Err.Message, parts...)
	return r
}
