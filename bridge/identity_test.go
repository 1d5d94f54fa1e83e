package bridge_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/base/drop"
	"edgebridge/internal/link"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

// eager is an adapter that reports before it knows its device, and writes whatever it learns.
type eager struct {
	fake
	serialNumber atomic.Value
	// written is what reached the device.
	written testkit.Output
}

func newEager(serialNumber string) *eager {
	e := &eager{}
	e.serialNumber.Store(serialNumber)
	return e
}

func (e *eager) NewDriver(point.Settings) point.Driver { return e }

func (e *eager) protocol() point.Protocol {
	return point.Protocol{Name: "eager", Services: []string{"_eager._tcp"}, NewOptions: func() point.Options { return e }}
}

func (e *eager) Open(ctx context.Context, host point.Host) (point.Session, error) {
	conn, err := host.Dial(ctx, 0)
	if err != nil {
		return nil, err
	}
	e.with(func() { e.host = host })
	serialNumber := e.serialNumber.Load().(string)
	host.SetPoints([]point.Point{state("x", point.TypeString)})
	host.Update(point.Sample{Path: "x", Value: point.String(fmt.Sprint("of ", len(serialNumber)))})
	host.Event(point.LogEvent("info", "hello"))
	if host.Settings().Access != point.AccessReadOnly {
		fmt.Fprint(conn, "early ")
	}
	host.SetInfo(map[string]string{"model": "M", point.InfoSerialNumber: serialNumber})
	if serialNumber != "" {
		fmt.Fprint(conn, "late ")
	}
	return e, nil
}

// connection leads to the device's record of writes. It is a [link.Found].
type connection struct {
	io.Reader
	io.Writer
}

func (connection) Close() error    { return nil }
func (connection) FoundAt() string { return "tcp://192.0.2.7:80" }

func (e *eager) start(t *testing.T, keys string) *bridgetest.Rig {
	return bridgetest.Start(t, bridgetest.Setup{Protocol: e.protocol(), Keys: "poll: 1h, " + keys, Dial: e.dial})
}

func (e *eager) dial(int) (io.ReadWriteCloser, error) { return connection{Writer: &e.written}, nil }

func TestOnlyTheConfiguredDeviceIsWrittenToAndPublished(t *testing.T) {
	for reported, reason := range map[string]string{
		"B-2": `another device answers, with the serial number "B-2", but serial_number is "00ab"`, "": "reports no serial number",
	} {
		synctest.Test(t, func(t *testing.T) {
			e := newEager(reported)
			rig := e.start(t, "serial_number: 00ab")
			pass(time.Minute)
			rig.WaitOffline(reason)
			testkit.Equal(t, "written", e.written.String(), "")
			testkit.Equal(t, "published", len(rig.Descriptions())+len(rig.Readings("x"))+len(rig.Events(point.EventLog)), 0)
			testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 1)
			testkit.Equal(t, "drops are counted", rig.Drops.Count(drop.WrongDevice) >= 2, true)

			e.serialNumber.Store("00AB")
			rig.WaitOnline().WaitEvent(point.EventLog, "hello")
			testkit.Equal(t, "readings", fmt.Sprint(rig.Values("x")), `["of 4"]`)
			testkit.Equal(t, "written", e.written.String(), "late ")

			e.serialNumber.Store(reported)
			e.current().SetInfo(map[string]string{point.InfoSerialNumber: reported})
			e.update("x", point.String("of the other"))
			rig.WaitOffline(reason)
			testkit.Equal(t, "readings after a swap during a session", len(rig.Values("x")), 1)
		})
	}
}

// flooding never gets as far as a serial number.
type flooding struct{ *eager }

func (f flooding) NewDriver(point.Settings) point.Driver { return f }

func (flooding) Open(ctx context.Context, host point.Host) (point.Session, error) {
	for samples := make([]point.Sample, 10_000); ctx.Err() == nil; {
		host.Update(samples...)
	}
	return nil, ctx.Err()
}

func TestReportsWaitForASerialNumberOnlyUpToALimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		protocol := point.Protocol{Name: "flooding", NewOptions: func() point.Options { return &flooding{newEager("")} }}
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: protocol, Keys: "serial_number: A"})
		synctest.Wait()
		rig.WaitOffline("reports no serial number")
		testkit.Equal(t, "dropped", rig.Drops.Count(drop.WrongDevice), 110_000)
	})
}

func TestAChangeOfIdentityIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEager("SN-first")
		rig := e.start(t, "").WaitOnline()
		for _, serialNumber := range []string{"sn-FIRST", "", "SN-second"} {
			testkit.Equal(t, "warnings", len(rig.Health().Warnings), 0)
			e.serialNumber.Store(serialNumber)
			e.unplug()
			rig.WaitOnline()
		}
		pass(time.Minute)
		const want = `its serial_number was "sn-FIRST" and is now "SN-second"`
		rig.WaitEvent(point.EventLog, want)
		testkit.Contains(t, fmt.Sprint(rig.Health().Warnings), want)
		testkit.Equal(t, "log lines", strings.Count(rig.Log.String(), "identity has changed"), 1)
	})
}

func TestAChangeOfIdentityIsNoticedAfterARestart(t *testing.T) {
	dataDir := t.TempDir()
	for _, run := range []struct {
		serialNumber string
		warnings     int
	}{{"A", 0}, {"A", 0}, {"B", 1}, {"B", 0}} {
		e := newEager(run.serialNumber)
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: e.protocol(), DataDir: dataDir, Dial: e.dial}).WaitOnline()
		testkit.Equal(t, fmt.Sprint("warnings in ", run), len(rig.Health().Warnings), run.warnings)
		rig.Stop()
	}
}

func TestASerialNumberThatARuleMayHideIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := newEager("SN-second").start(t, "serial_number: SN-first, points: [{match: id, secret: true}]")
		rig.WaitOffline("another device")
		rig.AssertNeverShown("SN-")
	})
}

func TestAnEmptySerialNumberIsAMistake(t *testing.T) {
	for _, value := range []string{`""`, `" "`, ""} {
		_, err := bridgetest.Load(bridgetest.Setup{Protocol: newEager("").protocol(), Keys: "serial_number: " + value})
		testkit.Contains(t, fmt.Sprint(err), "serial_number", "is empty")
	}
}

func TestWhenMDNSFailsTheLastAddressServesTheSameDeviceOnly(t *testing.T) {
	for _, first := range []string{"A", ""} {
		synctest.Test(t, func(t *testing.T) {
			e := newEager(first)
			var mdnsIsDead atomic.Bool
			var dialled testkit.Output
			b := bridge.New(bridge.Options{Dial: func(_ context.Context, settings point.Settings, port int) (io.ReadWriteCloser, error) {
				if strings.HasPrefix(settings.Link, "mdns://") && mdnsIsDead.Load() {
					return nil, link.ErrLookup
				}
				fmt.Fprintln(&dialled, settings.Link, port)
				return connection{Writer: &e.written}, nil
			}})
			defer b.Close()
			b.Apply(bridgetest.Configure(t, bridgetest.Setup{Protocol: e.protocol(), Link: "mdns://one", Keys: "poll: 1h"}).Devices)
			reconnect := func() bridge.Health {
				e.unplug()
				pass(time.Minute)
				return b.Health()[0]
			}
			synctest.Wait()
			mdnsIsDead.Store(true)
			if health := reconnect(); first == "" {
				testkit.Equal(t, "the reason of a device that cannot be told from another", health.Reason, link.ErrLookup.Error())
				return
			}
			_, err := e.current().Dial(t.Context(), 81)
			testkit.Must(t, err)
			testkit.Equal(t, "dialled", dialled.String(), "mdns://one/_eager._tcp 0\ntcp://192.0.2.7:80 0\ntcp://192.0.2.7:80 81\n")
			testkit.Equal(t, "online", b.Health()[0].Online, true)

			e.serialNumber.Store("B")
			written := e.written.String()
			testkit.Contains(t, reconnect().Reason, `serial number "B"`, `last seen at tcp://192.0.2.7:80 had "A"`)
			testkit.Equal(t, "written to the other device", e.written.String(), written)
		})
	}
}

func TestBadFramesAreBlamedOnlyWhereTheyExplainTheSilence(t *testing.T) {
	for frames, blamed := range map[string]bool{"": false, "b": false, "bbv": false, "vbb": true} {
		withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			for i, frame := range frames {
				if host := f.current(); frame == 'v' {
					host.CountFrame(point.Received)
				} else {
					host.(point.BadFrameExplainer).ExplainBadFrame(fmt.Sprint("detail ", i))
					host.CountFault(point.FaultChecksum)
				}
			}
			f.unplug()
			testkit.Equal(t, frames, rig.Health().Reason == "the link carries only bad frames: detail 1 (unplugged)", blamed)
			testkit.Equal(t, frames, rig.Health().Reason == "unplugged", !blamed)
		})
	}
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		for range 5 {
			f.current().CountFault(point.FaultFraming)
		}
		testkit.Contains(t, rig.Health().LastError, "only bad frames", "baud rate")
	})
}
