package spark

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/spark/internal/codec"
	"edgebridge/adapters/spark/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const shortProfile = `[{"time":0,"temperature":18}]`

// longProfile is more than the simulator can encode.
var longProfile = "[" + strings.Repeat(`{"time":1,"temperature":20},`, 70) + `{"time":2,"temperature":20}]`

// add creates a block and returns the first level of its paths.
func (b *bench) add(kind string, id int, fields string) string {
	name, nameArg := fmt.Sprint(id), ""
	if b.HasPoint("_device/rename") {
		name = "b" + name
		nameArg = fmt.Sprintf(`"name":%q,`, name)
	}
	b.Call("_device/create", fmt.Sprintf(`{"type":%q,%s"block_id":%d,"fields":%s}`, kind, nameArg, id, fields)).OK()
	return name
}

func TestAWriteThatRunsButIsNotStoredSaysSo(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		b.device.Habits.RefuseButApply()
		for range 2 { // the second finds the value there already, but no safer
			result := b.Set("counter/points", shortProfile).Fails(point.CodeMismatch, "storage is full", "runs", "lost at a reboot", "now holds "+shortProfile)
			testkit.Equal(t, "device code", *result.Err.DeviceCode, map[bool]int{true: 16, false: 5}[b.isHex])
		}
		b.WaitValue("counter/points", shortProfile)
		b.Set("fridge/resetFilter", "true").Fails(point.CodeMismatch, "lost at a reboot")
		b.Call("_device/set_wifi", `["other","passphrase"]`).Fails(point.CodeMismatch, "lost at a reboot")
		create := `{"type":"Mutex","block_id":150}`
		if b.HasPoint("_device/rename") {
			create = `{"name":"lock",` + create[1:]
		}
		b.Call("_device/create", create).Fails(point.CodeMismatch, "lost at a reboot")
		testkit.Equal(t, "the new block is listed", b.HasPoint("150/blockId") || b.HasPoint("lock/blockId"), true)

		b.Call("_device/reboot", "").OK()
		b.waitReset(t, "reboot command")
		b.Get("counter/points").Is("[]")
	})
}

func TestEveryStorageStatusIsReadBack(t *testing.T) {
	for _, status := range []int{5, 14, 20, 21, 22, 23, 24, 25, 26} {
		device := newFakeDevice("2024-07-07", codec.Block{ID: 100, Type: 303, Name: "beer"})
		rig := device.start(t, "")
		device.locked(func() { device.writeStatus = status })
		rig.Set("beer/storedSetting", "4").Fails(point.CodeMismatch, "lost at a reboot", "now holds 4")
		device.locked(func() { device.ignoresWrites = true })
		if failure := rig.Set("beer/storedSetting", "5").Fails(point.CodeRejected).Err; strings.Contains(failure.Message, "runs") {
			t.Errorf("a write that changed nothing gives %q", failure.Message)
		}
	}
}

func TestAProfileThatCannotBeEncodedCanBeMended(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		ramp, after := b.add("SetpointProfile", 120, `{"start":7}`), b.add("TempSensorMock", 500, `{"connected":true,"setting":3}`)
		b.Set(ramp+"/points", longProfile).Fails(point.CodeMismatch, "could not be encoded", "lost at a reboot")
		b.WaitValue(ramp+"/start", "null")

		b = b.reconnected(t, "access: admin")
		b.WaitValue(after+"/value", "3")
		b.WaitValue(ramp+"/points", "null")
		b.WaitValue(ramp+"/blockType", `"SetpointProfile"`)
		b.WaitEvent(point.EventLog, "the block "+ramp+" cannot be read")
		for range 4 {
			b.Get("").OK()
		}
		testkit.Equal(t, "warnings", len(b.Events(point.EventLog)), 1)
		b.WaitValue(b.add("TempSensorMock", 700, `{"connected":true,"setting":5}`)+"/value", "5")
		b.Call("_device/delete", after).OK()
		testkit.Equal(t, "the deleted block", b.HasPoint(after+"/value"), false)

		b.Set(ramp+"/points", shortProfile).Is(shortProfile)
		b.Get(ramp + "/start").Is("7")
		requests := len(b.requests())
		b.Get("").OK()
		testkit.Equal(t, "requests of a poll once it is mended", len(b.requests())-requests, 1)
	})
}

func TestADeviceWithABadBlockCanBeRebooted(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		path := b.device.Habits.BreakObject()
		b = b.reconnected(t, "access: admin")
		b.Call("_device/reboot", "").OK()
		b.waitReset(t, "reboot command")
		b.Get(path).Is("0")
	})
}

func TestBlocksAreFoundWhenNoListWorks(t *testing.T) {
	device := newFakeDevice("2023-07-20", codec.Block{ID: 2, Type: 256}, codec.Block{ID: 100, Type: 302}, codec.Block{ID: 120, Type: 303})
	device.refusesLists = true
	rig := device.start(t, "options: {set_clock: false}")
	for _, id := range []string{"2", "100", "120"} {
		rig.WaitValue(id+"/blockId", id)
	}
	testkit.Equal(t, "a block that the device lacks", rig.HasPoint("101/blockId"), false)
}

func TestAnUnreadableProfileKeepsToItsTargetsRules(t *testing.T) {
	eachVariant(t, func(t *testing.T, b *bench) {
		ramp := b.add("SetpointProfile", 120, `{"targetId":"fridge"}`)
		b.Set(ramp+"/points", longProfile).Fails(point.CodeMismatch)
		b = b.reconnected(t, "points: [{match: fridge/storedSetting, max: 25}]")
		b.Set(ramp+"/points", hotProfile).Fails(point.CodeInvalidValue, "maximum of 25")
	})
}

// rewriting is a device's end of a link that passes what the device sends through a function.
type rewriting struct {
	io.ReadWriteCloser
	write func(to io.Writer, data []byte)
}

func (c rewriting) Write(p []byte) (int, error) {
	c.write(c.ReadWriteCloser, p)
	return len(p), nil
}

func startRewritten(t *testing.T, date, keys string, write func(io.Writer, []byte)) *bridgetest.Rig {
	device := simulator.New(date).Device()
	return bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Keys: keys, Serve: func(ctx context.Context, conn io.ReadWriteCloser) {
		device.Serve(ctx, &rewriting{conn, write})
	}})
}

var generations = []string{"2020-10-08", "2024-07-07"}

func TestABlockListMayArriveSlowlyBetweenLogLines(t *testing.T) {
	for _, date := range generations {
		synctest.Test(t, func(t *testing.T) {
			rig := startRewritten(t, date, "poll: 1h, timeout: 2s", func(to io.Writer, data []byte) {
				for part := range bytes.SplitAfterSeq(data, []byte(",")) {
					if bytes.HasSuffix(part, []byte(",")) && !bytes.Contains(data, []byte("BREWBLOX")) {
						<-time.After(300 * time.Millisecond)
						part = append(bytes.Clone(part), "<INFO:busy>"...)
					}
					_, _ = to.Write(part)
				}
			}).WaitOnline()
			testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], 0)
		})
	}
}

func TestALinkWithOnlyBadCRCsNamesThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := startRewritten(t, "2020-10-08", "", func(to io.Writer, data []byte) {
			_, _ = to.Write(bytes.Replace(data, []byte("|0000"), []byte("|005A"), 1))
		})
		rig.WaitOffline("only bad frames: an answer's CRC is 5A where 00 is expected")
	})
}

func TestFirmwareWithoutAnIDInItsHandshakeIsIdentifiedBySysInfo(t *testing.T) {
	id := regexp.MustCompile(`,[0-9A-F]{24}>`)
	rig := startRewritten(t, "2020-10-08", "serial_number: 2e0041000b51353432363831", func(to io.Writer, data []byte) {
		_, _ = to.Write(id.ReplaceAll(data, []byte(">")))
	}).WaitOnline()
	testkit.Equal(t, "serial number", rig.Snapshot().Info["serial_number"], "2E0041000B51353432363831")
}

func TestAClockThatCannotBeSetIsTriedThreeTimes(t *testing.T) {
	device := newFakeDevice("2024-07-07", codec.Block{ID: 2, Type: 256, Name: "SysInfo"})
	device.ignoresWrites = true
	rig := device.start(t, "")
	for range 5 {
		rig.Get("").OK()
	}
	device.locked(func() { testkit.Equal(t, "writes", device.writes, 3) })
}
