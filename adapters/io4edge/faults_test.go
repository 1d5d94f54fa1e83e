package io4edge

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestARefusedWriteIsReadBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, `poll: 1h, access: admin, points: [{match: core/parameters/wifi-ssid, secret: true}], options: {parameters: [{name: device-id}], blocks: [
			{name: dio, type: binaryIoTypeA, port: $dio}, {name: ain, type: analogInTypeA, port: $ain, stream: false}, {name: led, type: colorLED, port: $led}]}`)
		b.module.Misbehave(simulator.Habits{RefusesButApplies: true})
		for path, value := range map[string]string{
			"dio/ch0": "true", "ain/sample_rate": "700", "led/ch0": `"#010203"`, "led/ch0/blink": "true", "core/parameters/device-id": `"door"`,
		} {
			b.Set(path, value).Fails(point.CodeMismatch, "refused", "now holds "+value)
			b.WaitValue(path, value)
			b.Set(path, value).Fails(point.CodeRejected)
		}
		b.Call("core/set_parameter", `["can-config","1"]`).Fails(point.CodeMismatch, "refused")
		b.Call("core/set_parameter", `["can-config","1"]`).Fails(point.CodeRejected)
		b.Call("core/set_parameter", `["wifi-ssid","hunter1"]`).Fails(point.CodeMismatch, "refused")
		b.AssertNeverShown("hunter1")
	})
}

func TestARefusedIdentityIsReadBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, "access: admin, options: {program_identity: true}")
		b.module.Misbehave(simulator.Habits{RefusesButApplies: true})
		b.Call("core/program_identity", `["S101-IOU07",2,"42"]`).Fails(point.CodeMismatch, "refused")
		b.Call("core/program_identity", `["S101-IOU07",2,"42"]`).Fails(point.CodeRejected)
		testkit.WaitFor(t, "the new identity", func() bool { return b.Snapshot().Info[point.InfoSerialNumber] == "42" })
	})
}

func TestPartsThatCannotBeReadGoBadAndLeaveTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := startBench(t, `options: {parameters: [{name: device-id}, {name: wifi-ssid}, {name: read-count, type: int}], blocks: [
			{name: dio, type: binaryIoTypeA, port: $dio, stream: false}, {name: led, type: colorLED, port: $led}]}`)
		b.WaitValue("core/parameters/device-id", `"io"`)
		b.module.Misbehave(simulator.Habits{
			Core: func(command *pb.CoreCommand) simulator.Mishap {
				if name := command.GetPersistentParameter.GetName(); name == "device-id" || name == "wifi-ssid" {
					return simulator.Unanswered
				}
				return simulator.NoMishap
			},
			// The request for LED 0 is empty.
			BlockRefuses: func(kind string, request []byte) bool {
				return kind == "binaryIoTypeA.FunctionControlGet" || kind == "colorLED.FunctionControlGet" && len(request) == 0
			},
		})
		for _, path := range []string{"core/parameters/device-id", "core/parameters/wifi-ssid", "dio/ch0", "led/ch0", "led/ch0/blink"} {
			b.WaitValue(path, "null")
		}
		b.WaitReadings("core/parameters/read-count", 3)
		testkit.Equal(t, "the good LED", fmt.Sprint(b.Values("led/ch1")), `["#000000"]`)
		testkit.Equal(t, "reconnects", b.Health().Reconnects, 0)
	})
}

func TestWhatIsRefusedOnceOnConnectingIsTriedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		seen := map[string]bool{}
		first := func(kind string) bool {
			defer func() { seen[kind] = true }()
			return !seen[kind]
		}
		b := startBench(t, "options: {blocks: [{name: mvb, type: mvbSniffer, port: $mvb, stream: true, filters: [{match: 1, mask: 0xfff}]}]}", func(module *simulator.Device, _ *bridgetest.Setup) {
			module.Misbehave(simulator.Habits{
				Core: func(command *pb.CoreCommand) simulator.Mishap {
					if command.Id != pb.CoreCommand_IDENTIFY_FIRMWARE && first(command.Id.String()) {
						return simulator.Refused
					}
					return simulator.NoMishap
				},
				BlockRefuses: func(kind string, _ []byte) bool { return strings.HasSuffix(kind, "Set") && first(kind) },
			})
		})
		testkit.EventuallyWithin(t, 3*time.Second, func() error {
			if info := b.Snapshot().Info; info["serial_number"] == "" || info["reset_reason"] == "" || b.device.Changes() != 1 {
				return fmt.Errorf("the info is %v, and the source was selected %d times", info, b.device.Changes())
			}
			return nil
		})
		b.WaitValue("mvb/problem", `""`)
	})
}

// lateAnnouncer is a host on which mDNS misses the first service once.
type lateAnnouncer struct {
	point.Host
	browsed *atomic.Bool
}

func (h lateAnnouncer) Browse(context.Context, []string) ([]point.Service, error) {
	services := []point.Service{{Name: "dio", Type: blockService(typeDigitalA), Port: 10000}, {Name: "led", Type: blockService("colorLED"), Port: 10001}}
	if !h.browsed.Swap(true) {
		return services[1:], nil
	}
	return services, nil
}

// announcingOptions runs the adapter on a lateAnnouncer.
type announcingOptions struct {
	Real options `yaml:"real"`
}

func (*announcingOptions) Validate(point.Settings) []point.Problem { return nil }

func (o *announcingOptions) NewDriver(settings point.Settings) point.Driver {
	return &announcingDriver{Driver: o.Real.NewDriver(settings)}
}

type announcingDriver struct {
	point.Driver
	browsed atomic.Bool
}

func (d *announcingDriver) Open(ctx context.Context, host point.Host) (point.Session, error) {
	return d.Driver.Open(ctx, lateAnnouncer{host, &d.browsed})
}

func TestABlockThatMDNSMissesOnceIsFound(t *testing.T) {
	for name, keys := range map[string]string{"listed": "options: {real: {blocks: [{name: dio, type: binaryIoTypeA}]}}", "not listed": ""} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			protocol := Protocol()
			protocol.NewOptions = func() point.Options { return &announcingOptions{} }
			socket := bridgetest.NewSocket(t, simulator.New().Ports("dio", "led"))
			bridgetest.Start(t, bridgetest.Setup{Protocol: protocol, Dial: socket.Dial, Keys: "poll: 1s, " + keys}).WaitValue("dio/ch0", "false")
		}))
	}
}

func TestAnotherDeviceGetsNothingOnANewConnection(t *testing.T) {
	const keys = "poll: 1h, access: admin, serial_number: simulated-0001, options: {parameters: [{name: device-id}], " +
		"blocks: [{name: plc, type: binaryIoTypeC, port: $plc, channels: [{channel: 0, mode: output, initial: true}]}]}"
	for name, provoke := range map[string]func(*bench){
		"of a block": func(b *bench) { b.routes["plc"].freeze() },
		"of the core": func(b *bench) {
			b.Get("core/firmware_version")
			b.Set("core/parameters/device-id", "door")
		},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b := startBench(t, keys)
			<-time.After(time.Second)
			other := simulator.New()
			other.SetSerialNumber("other-2")
			device := other.Ports("plc")
			b.socket.Store(bridgetest.NewSocket(t, device))
			b.core.freeze()
			provoke(b)
			<-time.After(30 * time.Second)
			testkit.Equal(t, "changes", device.Changes(), 0)
			b.WaitOffline(`another device answers, with the serial number "other-2"`)
		}))
	}
}

func TestAPortOfAnotherProtocolIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Serve: func(_ context.Context, conn io.ReadWriteCloser) {
			for buffer := make([]byte, 64); ; {
				if _, err := conn.Read(buffer); err != nil {
					return
				}
				_, _ = io.WriteString(conn, "HTTP/1.1 400 Bad Request\r\n\r\n") // the bridge may have hung up
			}
		}})
		rig.WaitOffline("only bad frames")
		testkit.Contains(t, rig.Health().Reason, "starts with 48 54", "FE ED", "check the port")
	})
}
