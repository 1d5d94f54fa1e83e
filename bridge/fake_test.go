package bridge_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/base/wake"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// fake is an adapter whose device is the test.
type fake struct {
	mu   sync.Mutex
	host point.Host
	// points are declared by each Open.
	points    []point.Point
	openError error
	// request, if set, runs for each poll step and command, and its error is theirs.
	request func(ctx context.Context, what string) error
	// holds, if set, is what a set reads back.
	holds *point.Value
	// returns is what a call returns.
	returns point.Value
	// done lists the requests that reached the device.
	done           []string
	opens, drivers int
}

func (f *fake) Validate(point.Settings) []point.Problem { return nil }

func (f *fake) NewDriver(point.Settings) point.Driver {
	f.with(func() { f.drivers++ })
	return f
}

func (f *fake) with(work func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	work()
}

func (f *fake) Open(_ context.Context, host point.Host) (_ point.Session, err error) {
	f.with(func() {
		if f.opens, f.host, err = f.opens+1, host, f.openError; err == nil {
			host.SetPoints(f.points)
		}
	})
	return f, err
}

func (f *fake) ask(ctx context.Context, what string) error {
	var request func(context.Context, string) error
	f.with(func() { f.done, request = append(f.done, what), f.request })
	if request == nil {
		return nil
	}
	return request(ctx, what)
}

func (f *fake) Poll() []point.Step {
	step := func(name string) point.Step { return func(ctx context.Context) error { return f.ask(ctx, name) } }
	return []point.Step{step("poll1"), step("poll2")}
}

func (f *fake) Get(ctx context.Context, path string) error { return f.ask(ctx, "get "+path) }

func (f *fake) Set(ctx context.Context, path string, value point.Value) (point.Outcome, error) {
	if err := f.ask(ctx, fmt.Sprint("set ", path, " ", value)); err != nil {
		return point.Outcome{}, err
	}
	f.with(func() {
		if f.holds != nil {
			value = *f.holds
		}
	})
	f.update(path, value)
	return point.Outcome{Value: value, ReadBack: true}, nil
}

func (f *fake) Call(ctx context.Context, path string, _ point.Args) (outcome point.Outcome, err error) {
	f.with(func() { outcome.Value = f.returns })
	return outcome, f.ask(ctx, "call "+path)
}

func (f *fake) Stop(ctx context.Context) { _ = f.ask(ctx, "stop") }

func (f *fake) current() (host point.Host) {
	f.with(func() { host = f.host })
	return host
}

func (f *fake) update(path string, values ...point.Value) {
	for _, value := range values {
		f.current().Update(point.Sample{Path: path, Value: value})
	}
}

func (f *fake) onRequest(request func(context.Context, string) error) {
	f.with(func() { f.request, f.done = request, nil })
}

func (f *fake) requests() (all string) {
	synctest.Wait()
	f.with(func() { all = fmt.Sprint(f.done) })
	return all
}

func (f *fake) unplug() {
	f.current().Go(func(context.Context) error { return errors.New("unplugged") })
	synctest.Wait()
}

func (f *fake) protocol() point.Protocol {
	return point.Protocol{Name: "fake", NewOptions: func() point.Options { return f }}
}

// pass lets time go by on the test's own clock.
func pass(d time.Duration) {
	_ = wake.Pause(context.Background(), d)
	synctest.Wait()
}

func takes(d time.Duration) func(context.Context, string) error {
	return func(ctx context.Context, _ string) error { return wake.Pause(ctx, d) }
}

func state(path string, as point.Type) point.Point {
	return point.Point{Path: path, Kind: point.KindState, Type: as, Writable: true}
}

func action(path string) point.Point { return point.Point{Path: path, Kind: point.KindAction} }

// withFake runs a test on a clock of its own, with a device that is polled hourly.
func withFake(t *testing.T, keys string, points []point.Point, test func(*testing.T, *fake, *bridgetest.Rig)) {
	synctest.Test(t, func(t *testing.T) {
		pass(time.Until(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)))
		f := &fake{points: points}
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: f.protocol(), Keys: "poll: 1h, " + keys}).WaitOnline()
		synctest.Wait()
		f.onRequest(nil)
		test(t, f, rig)
	})
}
