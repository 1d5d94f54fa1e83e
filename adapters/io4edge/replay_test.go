package io4edge

import (
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/proto"

	"edgebridge/adapters/io4edge/internal/capturetest"
	"edgebridge/adapters/io4edge/internal/codec"
	"edgebridge/adapters/io4edge/internal/pb"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// asRecorded are the vendor library's stream settings.
const asRecorded = "bucket: 25, buffer: 50, low_latency: false, "

func TestReplayCore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		r := startReplay(t, "", "program_identity: true, files_dir: "+folder)
		testkit.Equal(t, "info", fmt.Sprint(r.Snapshot().Info), "map[firmware_name:iou01-default firmware_version:1.2.0 hardware_version:1 manufacturer:Ci4Rail "+
			"model:S101-IOU01 reset_reason:software serial_number:0c1d5e52-7a41-4f0b-9d3e-51b6a2c8e001]")
		r.Call("core/get_parameter", "device-id").Is(`"door-left"`)
		r.Call("core/get_parameter", "can-config").Is(`"250000:800:1:0"`)
		r.Call("core/get_parameter", "wifi-ssid").Is(`""`)
		r.Call("core/get_parameter", "nope").Fails(point.CodeRejected, `no parameter "nope"`)
		r.Call("core/get_parameter", "wifi-pw").Fails(point.CodeForbidden, "secret")
		r.Call("core/set_parameter", `["device-id","door-right"]`).Fails(point.CodeMismatch, "door-left")
		r.Call("core/set_parameter", `["can-config","125000:750:1:0"]`).Fails(point.CodeMismatch, "250000")
		r.Call("core/read_partition", "coredump").OK()
		dump, err := os.ReadFile(filepath.Join(folder, "partitions/dev-coredump.bin"))
		testkit.Must(t, err)
		testkit.Equal(t, "partition", hex.EncodeToString(dump), "0102030405060708feed00")
		r.prefers("identify-hardware-unprogrammed", "reset-reason-old-firmware").Call("core/program_identity", `["S101-IOU07",2,"42"]`).OK()
		testkit.WaitFor(t, "the identity to go", func() bool { return len(r.Snapshot().Info) == 3 })
		r.Call("core/restart", "").OK()
		r.WaitOffline("restarting")
		r.hasAsked("identify-hardware", "identify-firmware", "reset-reason", "set-parameter", "set-parameter-empty-reply", "program-hardware-id", "read-partition.2", "restart")
	})
}

func TestReplayFirmware(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		r := startReplay(t, "", "files_dir: "+folder)
		var image []byte
		for _, c := range r.all {
			if command := new(pb.CoreCommand); strings.Contains(c.Case, "1024-padded") && c.From == "bridge" && proto.Unmarshal(c.Bytes()[codec.HeaderSize:], command) == nil {
				image = append(image, command.LoadFirmwareChunk.Data...)
			}
		}
		testkit.Must(t, os.WriteFile(filepath.Join(folder, "a.bin"), image, 0o600))
		testkit.Contains(t, r.Call("core/load_firmware", "a.bin").OK().Value.String(), `"bytes":2048`, `"restarting":true`)
		r.hasAsked("firmware-1024-padded-tail.0", "firmware-1024-padded-tail.1")
	})
}

func TestReplayDigitalA(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "binaryIoTypeA", asRecorded+"keep_alive: 1s, channels: [{channel: 0, mode: output, fritting: true, watchdog: 2s}, "+
			"{channel: 1, mode: output, fritting: true}, {channel: 2, mode: output, fritting: true}, {channel: 3, mode: input, fritting: true}]")
		r.push("binaryIoTypeA/stream-data")
		r.batch("b/edges", 0, false, []int64{0, 0, 520000}, `[{"channel":0,"level":true} {"channel":2,"level":true} {"channel":0,"level":false}]`)
		r.WaitValue("b/ch0", "false")
		r.prefers("get-all-with-stream-between").Set("b/ch2", "on").Is("true")
		r.Set("b/ch0", "off").Is("false")
		r.Set("b/ch1", "on").Fails(point.CodeRejected, "HW_FAULT: outputs in error state")
		r.Set("b/ch3", "on").Fails(point.CodeReadOnly)
		r.Call("b/exit_error", "").OK()
		r.prefers("get-all-reply-url-with-prefix").Get("b/ch2").Is("false")
		r.push("binaryIoTypeA/stream-keepalive", "binaryIoTypeA/stream-keepalive-without-any")
		r.Set("b/streaming", "off").Is("false")
		testkit.Equal(t, "undecodable messages", r.Health().Faults[point.FaultDecode], 0)
		r.prefers("stream-start-twice", "stream-stop-twice").Set("b/streaming", "on").Is("true")
		r.Set("b/streaming", "off").Is("false")
		r.hasAsked("describe", "config-set", "config-get", "stream-start", "set-single", "set-single-channel0-off", "exit-error", "stream-stop", "stream-stop-twice")
	})
}

func TestReplayDigitalB(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// The recording watches only the rising edges of channel 0; we want both.
		r := startReplay(t, "binaryIoTypeB", asRecorded, func(r *replay) {
			r.fallback = func(command *pb.Command) []byte {
				testkit.Equal(t, "subscriptions", hex.EncodeToString(command.StreamControl.GetStart().GetOptions().GetValue()), "0a0210020a070d010000001002")
				return codec.Frame(nil)
			}
		})
		r.push("binaryIoTypeB/stream-data")
		r.batch("b/edges", 0, false, []int64{0, 69995, 69995}, `[{"channel":1,"level":true} {"channel":0,"level":false} {"channel":1,"level":false}]`)
		r.Set("b/ch1", "on").Fails(point.CodeMismatch, "now holds false")
		r.hasAsked("describe", "get-all", "set-single")
	})
}

func TestReplayDigitalC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "binaryIoTypeC", asRecorded+"channels: [{channel: 0, mode: output, watchdog: 2s}, {channel: 1, mode: output, initial: true, watchdog: 2s}, {channel: 2, mode: input}]")
		r.push("binaryIoTypeC/stream-data")
		r.batch("b/edges", 0, false, []int64{0}, `[{"channel":0,"level":false}]`)
		r.WaitValue("b/ch1/diagnostics", `"current_limit"`)
		r.WaitValue("b/ch12", "null")
		r.Set("b/ch1", "off").Is("false")
		r.Set("b/ch2", "on").Fails(point.CodeReadOnly)
		r.prefers("get-all-diag-unpacked").Get("b/ch5/diagnostics").Is(`"overload"`)
		r.hasAsked("describe", "config-set-channels", "config-get", "stream-start", "get-all", "set-single")
	})
}

func TestReplayDigitalCWatchdog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "binaryIoTypeC", asRecorded+"channels: [{channel: 0, mode: output, watchdog: 2s}, {channel: 1, mode: output, initial: true, watchdog: 2s}]", func(r *replay) {
			r.unconfigured = false
			at := slices.IndexFunc(r.all, func(c capturetest.Capture) bool { return c.Case == "binaryIoTypeC/config-get.reply" })
			r.all[at].Hex = strings.Replace(r.all[at].Hex, "1d03000000", "1d00000000", 1) // no output is guarded yet
		})
		r.hasAsked("config-set-watchdog")
	})
}

func TestReplayDigitalD(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "binaryIoTypeD", asRecorded+"channels: [{channel: 0, mode: output, overload_recovery: 50ms, watchdog: 2s}, {channel: 4, mode: input, active_low: true, fritting: true}]")
		r.WaitValue("b/ch4/diagnostics", `"no_supply"`)
		r.push("binaryIoTypeD/stream-data")
		r.batch("b/edges", 0, false, []int64{0}, `[{"channel":3,"level":false}]`)
		r.WaitValue("b/ch2/diagnostics", `"overload"`)
		r.WaitValue("b/ch4", "true")
		r.Set("b/ch0", "on").Is("true")
		r.hasAsked("describe", "config-set", "config-get", "stream-start", "get", "set-single")
	})
}

func TestReplayAnalogA(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "analogInTypeA", "sample_rate: 1000, bucket: 20, keep_alive: 500ms")
		r.push("analogInTypeA/stream-full-bucket", "analogInTypeA/stream-sequence-max", "analogInTypeA/stream-sequence-wrapped")
		r.batch("b/value", 0, false, []int64{0}, "[0.125]")
		r.batch("b/value", 2, true, []int64{0, 1000}, "[-0.125 -0.109375]")
		testkit.Equal(t, "samples in a full bucket", len(r.Batches("b/value")[1].Values), 20)
		r.Set("b/streaming", "off").OK()
		r.prefers("get-zero").Get("b/value").Is("0")
		r.hasAsked("config-set", "config-get", "stream-start", "stream-stop", "get-zero")
	})
}

func TestReplayAnalogB(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "analogInTypeB", asRecorded, func(r *replay) { r.unconfigured = false })
		r.push("analogInTypeB/stream-data")
		for channel, value := range []string{"[0.5]", "[0.125]", "[-0.25]", "[0]"} {
			r.batch("b/"+channelName(channel), 0, false, []int64{0}, value)
		}
		r.Get("b/ch3").Is("1")
		r.Get("b/ch2/sample_rate").Is("62.5")
		r.Set("b/ch2/gain", "2").Fails(point.CodeInvalidValue, "not one of 1")
		r.hasAsked("describe", "config-get", "stream-start", "get")
	})
}

func TestReplayCAN(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "canL2", "bitrate: 500000")
		r.push("canL2/stream-frames", "canL2/stream-state-and-error", "canL2/stream-keepalive")
		r.batch("b/frames", 1, true, nil, "[]")
		testkit.Contains(t, fmt.Sprint(r.Batches("b/frames")[0].Values), `[{"can_id":291,"data":"dead"} {"can_id":`, `"data":"feed010000000809","extended":true}`)
		r.WaitEvent("b/errors", "error=rx_queue_full count=1")
		r.WaitValue("b/state", `"bus_off"`)
		r.Call("b/send_batch", `[{"can_id":"0x123","data":"11 22 33"},{"can_id":419361024,"data":"0001020304050607","extended":true},{"can_id":2047,"remote":true}]`).OK()
		r.Call("b/send", `{"can_id":256,"data":"FF"}`).Fails(point.CodeBusy, "tx queue full")
		r.Call("b/send", "257").Fails(point.CodeRejected, "bus off")
		r.Get("b/state").Is(`"ok"`)
		r.prefers("get-state-fault").Get("b/state").Is(`"bus_off"`)
		r.hasAsked("config-set", "config-get", "stream-start", "send")
	})
}

func TestReplayMotion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "motionSensor", asRecorded+"sample_rate: 12.5")
		r.push("motionSensor/stream-data")
		r.batch("b/y", 0, false, []int64{0, 80000}, "[-0.03125 0]")
		r.batch("b/z", 0, false, []int64{0, 80000}, "[1 0.984375]")
		r.WaitValue("b/sample_rate", "12.5")
		r.hasAsked("config-set", "config-get", "stream-start")
	})
}

func TestReplayMVB(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "mvbSniffer", "", func(r *replay) {
			r.fallback = func(*pb.Command) []byte { return codec.Frame([]byte{2 << 3, byte(pb.Response_NOT_IMPLEMENTED)}) }
			// The data must come at once, as nothing is written before it.
			at := slices.IndexFunc(r.all, func(c capturetest.Capture) bool { return c.Case == "mvbSniffer/stream-start.reply" })
			r.all[at], r.all[at+1] = r.all[at+1], r.all[at]
		})
		testkit.Contains(t, fmt.Sprint(r.Batches("b/telegrams")[0].Values), `[{"number":1000,"f_code":0,"address":1,"line":"A","data":"0122"} `+
			`{"number":1001,"f_code":2,"address":291,"line":"B","data":"0011223344556677"}`, `"address":4095,"line":"A","data":"","timed_out":true}`)
		r.Set("b/streaming", "off").OK()
		r.hasAsked("stream-start", "generator-control", "stream-stop")
	})
}

func ledReply(a codec.Operation, message proto.Message) []byte {
	value, _ := proto.Marshal(message)
	answer := a.Command("colorLED", value)
	encoded, _ := proto.Marshal(&pb.Response{Configuration: answer.Configuration, FunctionControl: answer.FunctionControl})
	return codec.Frame(encoded)
}

func TestReplayLED(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state := &pb.LedState{}
		r := startReplay(t, "colorLED", "", func(r *replay) {
			r.fallback = func(*pb.Command) []byte { return ledReply(codec.ControlGet, state) } // only LED 1 was read in the recording
		})
		r.WaitValue("b/ch1", `"#ff8000"`)
		r.Set("b/ch0", "Red").Is(`"Red"`)
		r.mu.Lock()
		state.Blink = true
		r.mu.Unlock()
		r.Set("b/ch0", "#FF8000").Fails(point.CodeMismatch, "#000000")
		r.hasAsked("describe", "get", "set-red", "set-rgb")
	})
}

func TestOldLEDLayoutIsOffAtSeven(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		led := &pb.LedSet{Channel: 1}
		r := startReplay(t, "colorLED", "", func(r *replay) {
			r.all = slices.DeleteFunc(r.all, func(c capturetest.Capture) bool { return c.Block != "core" })
			r.fallback = func(command *pb.Command) []byte {
				if command.Configuration != nil {
					return ledReply(codec.Describe, &pb.OldLedDescription{MaxChannels: 2, ChannelConfig: []*pb.LedSet{{Channel: 1}}})
				}
				if set := command.FunctionControl.Set; set != nil && proto.Unmarshal(set.Value, led) == nil {
					return codec.Frame(nil)
				}
				testkit.Equal(t, "get", hex.EncodeToString(command.FunctionControl.Get.Value), "0d01000000")
				return ledReply(codec.ControlGet, led)
			}
		})
		r.WaitValue("b/ch1", `"red"`)
		r.Set("b/ch1", "orange").Fails(point.CodeInvalidValue)
		r.Set("b/ch1", "off").OK()
		r.mu.Lock()
		defer r.mu.Unlock()
		testkit.Equal(t, "colour", led.GetColor(), 7)
	})
}

func TestOverrunsAndSequenceGapsAreFlaggedAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "analogInTypeA", "sample_rate: 1000, bucket: 20, keep_alive: 500ms")
		for i, message := range []struct {
			sequence uint32
			at       uint64
			gap      bool
		}{{1, 12001000, false}, {3, 12002000, true}, {4, 12004000, true}, {5, 12005000, false}} {
			r.write(encodeBucket("analogInTypeA.StreamData", message.sequence, 12010000, &pb.AnalogASample{Timestamp: message.at}))
			r.batch("b/value", 1+i, message.gap, []int64{0}, "[0]")
		}
		testkit.Equal(t, "gaps", r.Health().StreamGaps, 2)
	})
}

func TestBadInputIsCountedAndTheBlockReconnects(t *testing.T) {
	cutSample := encodeBucket("motionSensor.StreamData", 0, 9, &pb.MotionSample{Timestamp: 1}, &pb.MotionSample{Z: 1})
	cutSample[len(cutSample)-6]++
	for cause, bad := range map[string]struct {
		input []byte
		fault point.Fault
	}{
		"magic FE ED":                         {[]byte("\xed\xfe\x00\x00\x00\x00"), point.FaultFraming},
		"above the limit of 1 MiB":            {[]byte("\xfe\xed\xff\xff\xff\xff"), point.FaultFraming},
		"a message that is not valid":         {codec.Frame([]byte{0xff}), point.FaultDecode},
		"a stream message that is not valid":  {cutSample, point.FaultDecode},
		"the stream has missed 3 keep-alives": {nil, point.FaultTimeout},
	} {
		t.Run(cause, onFakeClock(func(t *testing.T) {
			r := startReplay(t, "motionSensor", asRecorded)
			r.mu.Lock()
			r.startsSilent = true // or an empty message could take the gap, in a batch of its own
			r.mu.Unlock()
			r.write(bad.input)
			r.WaitEvent(point.EventLog, cause)
			r.WaitFault(bad.fault, 1)
			testkit.Equal(t, "batches of a damaged message", len(r.Batches("b/x")), 0)
			testkit.WaitFor(t, "the block to return", func() bool {
				return strings.HasPrefix(strings.Join(slices.Compact(r.Values("b/online")), " "), "true false true")
			})
			r.push("motionSensor/stream-data")
			r.batch("b/x", 0, true, []int64{0, 80000}, "[0.015625 0]")
			testkit.Equal(t, "reconnects of the device", r.Health().Reconnects, 0)
		}))
	}
}

func TestABlockThatRefusesItsStreamIsPolled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startReplay(t, "binaryIoTypeD", "bucket: 7")
		r.WaitValue("b/problem", `"it does not stream: the block answered NOT_IMPLEMENTED"`)
		r.WaitValue("b/streaming", "false")
		r.Get("b/ch3").Is("true")
	})
}
