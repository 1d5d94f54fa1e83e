package io4edge

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestCoreAloneWorksAndChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout)
		b.WaitValue("core/firmware_version", `"1.0.0"`)
		b.Call("core/restart", "").Fails(point.CodeForbidden, "admin")
		b.Call("core/program_identity", "").Fails(point.CodeUnknownPoint)
		testkit.Equal(t, "changes", b.device.Changes(), 0)
	})
}

func TestParametersAndTheirSecrets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+"access: admin, options: {parameters: [{name: device-id}, {name: wifi-pw}, {name: nope, type: int}]}")
		b.Set("core/parameters/device-id", "door").Is(`"door"`)
		b.Set("core/parameters/device-id", `"a\u0000b"`).Fails(point.CodeInvalidValue, "NUL")
		b.Set("core/parameters/wifi-pw", "hunter2-a").Is("null")
		b.Call("core/set_parameter", `{"name":"wifi-pw","text":"hunter2-b"}`).Is("null")
		b.Call("core/set_parameter", `{"name":"wifi-ssid","text":"yard"}`).Is(`"yard"`)
		b.Call("core/set_parameter", `{"name":"x","text":""}`).Fails(point.CodeRejected, `no parameter "x"`)
		b.WaitValue("core/parameters/nope", "null")
		testkit.Contains(t, b.Log.String(), "wifi-pw="+point.Masked)
		b.AssertNeverShown("hunter2")
	})
}

func TestWrongTypeIsNamedBeforeAnyWrite(t *testing.T) {
	for _, checksURLs := range []bool{true, false} {
		t.Run(fmt.Sprint("checks URLs ", checksURLs), onFakeClock(func(t *testing.T) {
			b := startBench(t, longTimeout+`options: {blocks: [
				{name: a, type: binaryIoTypeC, port: $dio, channels: [{channel: 0, mode: output, initial: true}]},
				{name: b, type: mvbSniffer, port: $can}, {name: c, type: canL2, port: $ain, bitrate: 250000},
				{name: d, type: ssm, raw: true, port: $flex, configuration: CAE=}, {name: e, type: canL2, port: $mvb, bitrate: 250000},
				{name: f, type: binaryIoTypeB, port: $relays}]}`, func(module *simulator.Device, _ *bridgetest.Setup) {
				if !checksURLs {
					module.IgnoreTypeURLs()
				}
			})
			for _, message := range []string{
				`"binaryIoTypeA", not binaryIoTypeC`, `"canL2", not mvbSniffer`, `"analogInTypeA", not canL2`, `"binaryIoTypeD", not ssm`, "perhaps mvbSniffer",
			} {
				b.WaitEvent(point.EventLog, message)
			}
			b.WaitValue("a/online", "false")
			testkit.Equal(t, "changes", b.device.Changes(), 0)
			b.Set("f/ch1", "on").Is("true")
		}))
	}
}

func TestOneFailedBlockLeavesTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+"options: {blocks: [{name: dio, type: binaryIoTypeA, port: $dio}, {name: out, type: binaryIoTypeB, port: $relays}]}")
		b.Set("dio/ch0", "on").Is("true")
		b.routes["dio"].freeze()
		b.WaitValue("dio/online", "false")
		b.routes["dio"].down()
		b.WaitValue("dio/ch0", "null")
		b.Set("dio/ch0", "off").Fails(point.CodeOffline, "the block dio is offline")
		b.Set("out/ch0", "on").Is("true")
		b.routes["dio"].up()
		b.WaitValue("dio/ch0", "true")
		testkit.Equal(t, "reconnects of the device", b.Health().Reconnects, 0)
	})
}

// spoiler damages the next data, once asked to.
type spoiler struct {
	io.ReadWriteCloser
	armed *atomic.Bool
}

func (s spoiler) Read(p []byte) (int, error) {
	n, err := s.ReadWriteCloser.Read(p)
	if n > 0 && s.armed.CompareAndSwap(true, false) {
		p[0]++
	}
	return n, err
}

func TestBadInputFromTheCoreLeavesTheSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var armed atomic.Bool
		b := startBench(t, longTimeout+"options: {parameters: [{name: read-count, type: int}]}", func(_ *simulator.Device, setup *bridgetest.Setup) {
			setup.Wrap = func(conn io.ReadWriteCloser) io.ReadWriteCloser { return spoiler{conn, &armed} }
		})
		armed.Store(true)
		b.WaitFault(point.FaultFraming, 1)
		b.WaitReadings("core/parameters/read-count", 2)
		testkit.Equal(t, "reconnects", b.Health().Reconnects, 0)
	})
}

func TestRestartRestoresSettingsAndStreamsButNoOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+`access: admin, options: {blocks: [{name: dio, type: binaryIoTypeA, port: $dio}, {name: can, type: canL2, port: $can, bitrate: 125000},
		{name: ain, type: analogInTypeA, port: $ain, sample_rate: 500}, {name: accel, type: motionSensor, port: $accel, full_scale: 4},
		{name: scope, type: analogInTypeB, port: $scope, channels: [{channel: 2, sample_rate: 1000, gain: 2}]}]}`)
		b.Set("dio/ch0", "on").OK()
		b.Get("scope/ch1/sample_rate").Is("1000")
		b.Set("accel/sample_rate", "13").Fails(point.CodeInvalidValue, "12.5, 25")
		settings := map[string]string{"ain/sample_rate": "700", "accel/sample_rate": "25", "scope/ch1/sample_rate": "62.5", "scope/ch0/gain": "8", "scope/streaming": "false"}
		for path, value := range settings {
			b.Set(path, value).Is(value)
		}
		b.Call("core/restart", "").OK()
		b.WaitOffline("restarting")
		before := len(b.Batches("ain/value"))
		b.WaitOnline().Get("").OK()
		maps.Copy(settings, map[string]string{"dio/ch0": "false", "can/bitrate": "125000", "accel/full_scale": "4", "scope/ch2/gain": "2", "scope/ch2/sample_rate": "62.5"})
		for path, value := range settings {
			b.Get(path).Is(value)
		}
		testkit.Equal(t, "reset reason", b.Snapshot().Info["reset_reason"], "software")
		testkit.WaitFor(t, "the stream to go on after a gap", func() bool {
			return slices.ContainsFunc(b.Batches("ain/value")[before:], func(batch point.Batch) bool { return batch.Gap })
		})
	})
}

func TestReconnectMovesNoOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+`options: {blocks: [{name: plc, type: binaryIoTypeC, port: $plc, channels: [{channel: 3, mode: output}]},
		{name: flex, type: binaryIoTypeD, port: $flex, channels: [{channel: 3, mode: output, active_low: true}]}]}`)
		for name, route := range b.routes {
			b.Set(name+"/ch3", "on").Is("true")
			changes := b.device.Changes()
			route.down()
			b.WaitValue(name+"/online", "false")
			route.up()
			b.WaitValue(name+"/online", "true")
			b.Get(name + "/ch3").Is("true")
			testkit.Equal(t, "changes", b.device.Changes(), changes)
		}
	})
}

func TestSettingsThatTheBlockLacksAreNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+`options: {blocks: [{name: dio, type: binaryIoTypeA, port: $dio, channels: [{channel: 4, mode: output, fritting: true}]},
		{name: scope, type: analogInTypeB, port: $scope, sample_rate: 62.5}]}`)
		b.WaitEvent(point.EventLog, "there is no channel 4")
		b.WaitEvent(point.EventLog, "62.5 is not one of 100, 1000")
		testkit.Equal(t, "changes", b.device.Changes(), 0)
	})
}

func TestNoPulseIsLostOrMadeUp(t *testing.T) {
	for _, keys := range []string{"binaryIoTypeA, port: $dio", "binaryIoTypeB, port: $relays", "binaryIoTypeC, port: $plc, channels: [{channel: 0, mode: output}]"} {
		t.Run(keys[:13], onFakeClock(func(t *testing.T) {
			// A second client makes the pulses, far faster than they are polled.
			var second bridgetest.Setup
			b := startBench(t, longTimeout+"options: {blocks: [{name: b, type: "+keys+"}]}", func(_ *simulator.Device, setup *bridgetest.Setup) { second = *setup })
			other := bridgetest.Start(t, second).WaitOnline()
			for range 25 {
				other.Set("b/ch0", "on").OK()
				other.Set("b/ch0", "off").OK()
			}
			testkit.WaitFor(t, "every edge", func() bool { return strings.Count(fmt.Sprint(b.Batches("b/edges")), `"channel":0`) == 50 })
			testkit.WaitFor(t, "every level", func() bool { return len(b.Values("b/ch0")) >= 51 })
			testkit.Equal(t, "levels", strings.Join(b.Values("b/ch0"), " "), "false"+strings.Repeat(" true false", 25))
		}))
	}
}

func TestAPulseThatReadsHaveShownIsNotRepeatedByTheStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		host := &levelLog{}
		c := receivers(host)["binaryIoTypeA"]
		d, _ := newDigital(c, 1)
		d.interpret = interpretA
		c.stream.Store(d.function(nil).stream)
		for _, level := range []uint32{0, 1, 0} {
			d.readAll = func(context.Context) (levels, error) { return diagnosed(level, nil), nil }
			testkit.Must(t, d.poll(t.Context()))
		}
		var edges []proto.Message
		for i := range uint64(4) {
			edges = append(edges, &pb.DigitalASample{Timestamp: 1 + i, Value: i%2 == 0})
		}
		testkit.Must(t, c.dispatch(encodeBucket("binaryIoTypeA.StreamData", 0, 3600e6, edges...)[codec.HeaderSize:]))
		testkit.Equal(t, "levels of two pulses", fmt.Sprint(host.levels), "[false true false true false]")
	})
}

type levelLog struct {
	batchCheckingHost
	levels []point.Value
}

func (l *levelLog) Update(samples ...point.Sample) { l.levels = append(l.levels, samples[0].Value) }

func TestWatchdogIsFedOnlyWhileCommandsCanArrive(t *testing.T) {
	for block, blockType := range map[string]string{"dio": "binaryIoTypeA", "plc": "binaryIoTypeC", "flex": "binaryIoTypeD"} {
		t.Run(blockType, onFakeClock(func(t *testing.T) {
			b := startBench(t, longTimeout+"options: {blocks: [{name: b, type: "+blockType+", port: $"+block+", channels: [{channel: 1, mode: output, watchdog: 2s}]}], parameters: [{name: read-count, type: int}]}")
			b.Set("b/ch1", "on").Is("true")
			fed := b.device.Changes()
			testkit.WaitFor(t, "feeds for longer than the timeout", func() bool { return b.device.Changes() > fed+feedsPerTimeout+1 })
			testkit.Equal(t, "levels", fmt.Sprint(b.Values("b/ch1")), "[false true]")

			b.SetUpstream(point.Upstream{Accepting: true})
			b.WaitValue("b/ch1", "false")
			b.WaitEvent(point.EventLog, "left to its watchdog")
			b.SetUpstream(point.Upstream{Connected: true, Accepting: true})
			fed = b.device.Changes()
			b.WaitReadings("core/parameters/read-count", 6) // long enough for three feeds
			testkit.Equal(t, "sets after the broker's return", b.device.Changes(), fed)
		}))
	}
}

func TestWatchdogIsNotFedAcrossARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+"options: {blocks: [{name: b, type: binaryIoTypeA, port: $dio, channels: [{channel: 1, mode: output, watchdog: 2s}]}], parameters: [{name: read-count, type: int}]}")
		b.Set("b/ch1", "on").Is("true")
		b.module.Restart()
		testkit.WaitFor(t, "the device to return", func() bool { return b.Health().Reconnects == 1 })
		b.WaitReadings("core/parameters/read-count", 6)
		b.Get("b/ch1").Is("false")
	})
}

func TestScaleAndUnitApplyToStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+`points: [{match: "ain/value", scale: 10, offset: 100, unit: V}], options: {blocks: [{name: ain, type: analogInTypeA, port: $ain}]}`)
		testkit.Equal(t, "unit", b.Point("ain/value").Unit, "V")
		testkit.WaitFor(t, "a batch", func() bool { return len(b.Batches("ain/value")) > 0 })
		batch := b.Batches("ain/value")[0]
		if value, _ := batch.Values[0].Float(); value < 92 || value > 108 || time.Since(batch.Start).Abs() > testkit.Patience {
			t.Errorf("the stream starts with %v at %s", value, batch.Start)
		}
	})
}

func TestBadFramesNeverReachTheBus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+"options: {blocks: [{name: can, type: canL2, port: $can, bitrate: 250000, listen_only: true}]}")
		for input, cause := range map[string]string{
			`{"can_id":2048}`: "more than 11 bits", `{"can_id":1,"data":"1 2"}`: "two digits", `{"can_id":1,"data":"000102030405060708"}`: "9 bytes",
			`{"can_id":1,"data":"00","remote":true}`: "no data", `{"can_id":1,"data":[1,2]}`: "data", `{"can_id":1,"extnded":true}`: "extended",
		} {
			b.Call("can/send", input).Fails(point.CodeInvalidValue, cause)
			b.Call("can/send_batch", `[{"can_id":1},`+input+"]").Fails(point.CodeInvalidValue, "frame 2", cause)
		}
		b.Call("can/send_batch", "["+strings.Repeat(`{"can_id":1},`, 31)+`{"can_id":1}]`).Fails(point.CodeInvalidValue, "1 to 31")
		b.Call("can/send", "1").Fails(point.CodeRejected, "without listen_only")
	})
}

func TestLEDKeepsColourAndBlinkingApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, longTimeout+"options: {blocks: [{name: led, type: colorLED, port: $led}]}")
		b.Set("led/ch0", "#0A141e").OK()
		b.Set("led/ch0/blink", "on").Is("true")
		b.Get("led/ch0").Is(`"#0a141e"`)
		b.Set("led/ch0", "off").OK()
		b.Get("led/ch0").Is(`"#000000"`)
		b.Get("led/ch0/blink").Is("true")
		b.Set("led/ch1/blink", "on").Fails(point.CodeUnknownPoint)
		b.Set("led/ch1", "pink").Fails(point.CodeInvalidValue, "#rrggbb")
	})
}

func TestRawBlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The configuration is a bit rate of 250000, and the stream's options admit identifier 0x181 alone.
		b := startBench(t, longTimeout+"options: {blocks: [{name: x, type: canL2, raw: true, port: $can, stream: true, configuration: DZDQAwA=, stream_options: DYEBAAAV/wcAAA==}]}")
		b.Call("x/configuration_get", "").Is(`{"type_url":"canL2.ConfigurationGetResponse","data":"DZDQAwA="}`)
		b.Call("x/describe", "").Fails(point.CodeUnsupported)
		b.Call("x/control_set", "CgA=").Fails(point.CodeForbidden, "admin")
		testkit.WaitFor(t, "a message", func() bool { return len(b.Batches("x/messages")) > 0 })
		testkit.Contains(t, b.Batches("x/messages")[0].Values[0].String(), `{"type_url":"canL2.StreamData","data":"C`)
	})
}
