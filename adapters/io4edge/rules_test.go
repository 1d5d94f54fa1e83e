package io4edge

import (
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/io4edge/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const heldOutput = "options: {blocks: [{name: b, type: binaryIoTypeC, port: 10000, channels: [{channel: 1, mode: output, watchdog: 2s}]}]"

// slowAnswers makes a firmware load take time.
type slowAnswers struct{ io.ReadWriteCloser }

func (s slowAnswers) Read(p []byte) (int, error) {
	n, err := s.ReadWriteCloser.Read(p)
	<-time.After(10 * time.Millisecond)
	return n, err
}

func onSocket(t *testing.T, block, keys string, test func(*testing.T, *bridgetest.Rig)) {
	synctest.Test(t, func(t *testing.T) {
		socket := bridgetest.NewSocket(t, simulator.New().Ports(block))
		dial := func(port int) (io.ReadWriteCloser, error) {
			conn, err := socket.Dial(port)
			if port == 0 && err == nil {
				conn = slowAnswers{conn}
			}
			return conn, err
		}
		test(t, bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Dial: dial, Keys: keys}).WaitOnline())
	})
}

func TestAHeldOutputOutlastsAReloadUnlessARuleForbidsIt(t *testing.T) {
	onSocket(t, "plc", "access: read-only, "+heldOutput+"}", func(t *testing.T, rig *bridgetest.Rig) {
		rig.Reload(heldOutput + "}") // only now may the channel be made an output
		testkit.WaitFor(t, "the output", func() bool { return rig.Set("b/ch1", "on").Err == nil })
		rig.Reload("access: admin, points: [{match: b/ch1, label: Pump}], " + heldOutput + "}")
		since := len(rig.Values("b/ch1"))
		<-time.After(10 * time.Second)
		rig.WaitValue("b/ch1", "true")
		testkit.Equal(t, "levels since the reload", len(rig.Values("b/ch1")), since)
		rig.Reload("points: [{match: b/ch1, writable: false}], " + heldOutput + "}")
		rig.WaitValue("b/ch1", "false")
		rig.WaitEvent(point.EventLog, "left to its watchdog until it is set again: b/ch1 has writable: false")
	})
}

func TestEdgesLeaveOutHiddenChannels(t *testing.T) {
	onSocket(t, "dio", "points: [{match: b/ch0, secret: true}], options: {blocks: [{name: b, type: binaryIoTypeA, port: 10000}]}", func(t *testing.T, rig *bridgetest.Rig) {
		rig.Set("b/ch0", "on").OK()
		rig.Set("b/ch1", "on").OK()
		testkit.WaitFor(t, "the edge", func() bool { return strings.Contains(fmt.Sprint(rig.Batches("b/edges")), `"channel":1`) })
		rig.AssertNeverShown(`"channel":0`)
	})
}

func TestOtherWaysToAValueKeepToItsRules(t *testing.T) {
	const keys = "access: admin, points: [{match: can/send, max: 255}, {match: core/parameters/read-count, max: 25}], " +
		"options: {blocks: [{name: can, type: canL2, port: 10000, bitrate: 250000}], parameters: [{name: read-count, type: int}]}"
	onSocket(t, "can", keys, func(_ *testing.T, rig *bridgetest.Rig) {
		rig.Call("can/send", "256").Fails(point.CodeInvalidValue, "maximum of 255")
		rig.Call("can/send_batch", `[{"can_id":255},{"can_id":256}]`).Fails(point.CodeInvalidValue, "frame 2")
		rig.Call("can/send_batch", `[{"can_id":255}]`).OK()
		for _, text := range []string{"90", "0x5A", "90 V"} {
			rig.Call("core/set_parameter", fmt.Sprintf(`["read-count",%q]`, text)).Fails(point.CodeInvalidValue)
		}
	})
}

func TestAFirmwareLoadLetsBlocksWorkAndOutlastsAReload(t *testing.T) {
	folder := filepath.Dir(testkit.WriteFile(t, "fw.bin", strings.Repeat("x", 300*chunkSize)))
	keys := fmt.Sprintf("access: admin, %s, files_dir: %q}", heldOutput, folder)
	onSocket(t, "plc", keys, func(t *testing.T, rig *bridgetest.Rig) {
		load := rig.Submit(point.VerbCall, loadFirmwarePath, "fw.bin")
		rig.WaitEvent(point.EventProgress, "done=0")
		rig.Set("b/ch1", "on").Is("true")
		rig.Get("core/firmware_version").Fails(point.CodeBusy, "being loaded")
		rig.Reload("timeout: 3s, " + keys)
		testkit.Equal(t, "results so far", len(load), 0)
		testkit.Contains(t, (<-load).Value.String(), `"bytes":307200`)
		<-time.After(time.Minute)
		rig.WaitOnline()
	})
}

func TestASettingIsNotRestoredAgainstANewRule(t *testing.T) {
	const options = "options: {blocks: [{name: b, type: analogInTypeA, port: 10000, sample_rate: 300}]}"
	onSocket(t, "ain", "access: admin, "+options, func(t *testing.T, rig *bridgetest.Rig) {
		rig.Set("b/sample_rate", "1000").OK()
		rig.Reload("access: admin, points: [{match: b/sample_rate, max: 500}], " + options)
		rig.Call("core/restart", "").OK()
		testkit.WaitFor(t, "the device to return", func() bool { return rig.Health().Reconnects == 1 })
		rig.Get("b/sample_rate").Is("300")
	})
}

func TestASharedSampleRateKeepsToEveryChannelsRules(t *testing.T) {
	const options = "access: admin, options: {blocks: [{name: b, type: analogInTypeB, port: 10000, stream: false}]}"
	for rules, code := range map[string]point.Code{
		"points: [{match: b/ch2/sample_rate, max: 200}]":        point.CodeInvalidValue,
		"points: [{match: b/ch2/sample_rate, writable: false}]": point.CodeReadOnly,
		"exclude: [b/ch2]": point.CodeForbidden,
	} {
		onSocket(t, "scope", options, func(t *testing.T, rig *bridgetest.Rig) {
			usual := rig.Get("b/ch1/sample_rate").OK().Value.String()
			rig.Reload(rules + ", " + options)
			rig.Set("b/ch1/sample_rate", "1000").Fails(code, "share", "b/ch2/sample_rate")
			rig.Set("b/ch1/sample_rate", usual).Is(usual)

			rig.Reload(options)
			rig.Set("b/ch1/sample_rate", "1000").Is("1000")
			rig.Reload(rules + ", " + options)
			rig.Call("core/restart", "").OK()
			testkit.WaitFor(t, "the device to return", func() bool { return rig.Health().Reconnects == 1 })
			rig.Get("b/ch1/sample_rate").Is(usual)
		})
	}
}

func TestTheOptionsDoNotMoveALockedOutput(t *testing.T) {
	for block, kind := range map[string]string{"plc": "binaryIoTypeC", "flex": "binaryIoTypeD"} {
		options := "options: {blocks: [{name: b, type: " + kind + ", port: 10000, channels: [{channel: 0, mode: output, initial: true}, {channel: 1, mode: output, initial: true}]}]}"
		const locked = "points: [{match: b/ch0, writable: false}], "
		onSocket(t, block, "access: read-only, "+locked+options, func(_ *testing.T, rig *bridgetest.Rig) {
			rig.Reload(locked + options)
			rig.WaitValue("b/ch1", "true")
			rig.Get("b/ch0").Is("false")
			rig.WaitEvent(point.EventLog, "b/ch0 has writable: false")
			rig.Reload(options)
			rig.WaitValue("b/ch0", "true")
		})
	}
}

func TestARuleOnAnUnlistedParameterIsNotCalledIdle(t *testing.T) {
	const keys = "exclude: [core/parameters/wifi-*], points: [{match: core/parameters/read-count, max: 5}, {match: core/parameter/typo, max: 5}, {match: can/send_batch, max: 5}], " +
		"options: {blocks: [{name: can, type: canL2, port: 10000, bitrate: 250000}]}"
	onSocket(t, "can", keys, func(t *testing.T, rig *bridgetest.Rig) {
		rig.WaitEvent(point.EventLog, "core/parameter/typo")
		rig.WaitEvent(point.EventLog, "can/send_batch takes no number")
		testkit.Equal(t, fmt.Sprint(rig.Health().Warnings), len(rig.Health().Warnings), 2)
	})
}
