package modbus

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func countUp(first uint16, count int) (values []uint16) {
	for i := range count {
		values = append(values, first+uint16(i))
	}
	return values
}

func TestReadsAreJoinedWithinTheLimits(t *testing.T) {
	t.Parallel()
	rows := holdingRows(append(numbered(0, 1, 2, 6), "name: wide, address: 3, type: uint32", "name: c, table: coil, address: 1")...)
	for options, want := range map[string]string{
		"":                  "1:1+1 3:0+5 3:6+1",
		"max_gap: 1,":       "1:1+1 3:0+7",
		"max_registers: 4,": "1:1+1 3:0+3 3:3+2 3:6+1",
	} {
		onBench(t, framingTCP, func(t *testing.T, b *bench) {
			b.Put(holding, 0, countUp(100, 7)...).Put(coils, 1, 1)
			rig := b.quiet("", options+rows)
			testkit.Equal(t, "with "+options, b.during(func() { rig.Get("").OK() }), want)
		})
	}
}

func TestSlowAndExcludedRegistersSpareTheLine(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, countUp(100, 9)...)
		requests := b.during(func() {
			b.start("poll: 1s, exclude: [r8],", holdingRows(append(numbered(0, 8), "name: slow, address: 4, type: uint32, every: 10s")...))
			pass(25500 * time.Millisecond)
		})
		testkit.Equal(t, "reads", fmt.Sprint(strings.Count(requests, "3:0+1"), strings.Count(requests, "3:4+2"), strings.Count(requests, "3:8")), "27 3 0")
	})
}

func TestReadsAreSplitRoundWhatIsRefused(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, countUp(100, 8)...).Remove(holding, 5)
		rig := b.start("poll: 1s,", holdingRows(numbered(0, 1, 2, 3, 4, 5, 6, 7)...))
		pass(4500 * time.Millisecond)
		for address, want := range strings.Fields("100 101 102 103 104 null 106 107") {
			testkit.Equal(t, "values", fmt.Sprint(rig.Values(fmt.Sprint("r", address))), "["+want+"]")
		}
		b.socket.Unplug()
		b.socket.PlugIn()
		pass(2 * time.Second)
		testkit.Equal(t, "the plan after a reconnect", b.during(func() { pass(time.Second) }), "3:0+4 3:4+1 3:6+2")
		pass(time.Minute)
		rig.WaitEvent(point.EventLog, "r5 is null, because holding 5 cannot be read: unit 1 answered function 3 for holding 5")
		testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 1)

		b.Put(holding, 5, 105)
		rig.Reload(fmt.Sprintf("poll: 10m, options: {framing: %s, %s}", b.framing, holdingRows(numbered(0, 1, 2, 3, 4, 5, 6, 7)...)))
		pass(90 * time.Minute)
		rig.WaitValue("r5", "105")
		testkit.Equal(t, "the plan once all can be read", b.during(func() { pass(10 * time.Minute) }), "3:0+8")
	})
}

func TestSilentBlocksDoNotTakeALiveUnitOffline(t *testing.T) {
	for _, silentFromTheStart := range []bool{true, false} {
		t.Run(fmt.Sprint(silentFromTheStart), func(t *testing.T) {
			inBothFramings(t, func(t *testing.T, b *bench) {
				var silent atomic.Bool
				silent.Store(silentFromTheStart)
				b.Put(holding, 0, countUp(100, 30)...).Before = func(r simulator.Request) byte {
					if silent.Load() && (r.Covers(holding, 0) || r.Covers(holding, 10)) {
						return simulator.Silence
					}
					return 0
				}
				rig := b.start("poll: 1s, publish: all,", holdingRows(numbered(0, 10, 11, 20)...)).WaitOnline()
				pass(1500 * time.Millisecond)
				silent.Store(true)
				pass(2 * time.Minute)
				for path, want := range map[string]string{"r0": "null", "r10": "null", "r11": "111", "r20": "120"} {
					rig.WaitValue(path, want)
				}
				testkit.Equal(t, "online, and reconnects", fmt.Sprint(rig.Health().Online, rig.Health().Reconnects), "true 0")
				testkit.Equal(t, "most polls were made", len(rig.Readings("r20")) > 90, true)
			})
		})
	}
}

func TestAGatewaysExceptionsAreNoSignOfLife(t *testing.T) {
	for _, exception := range []uint32{0x0A, 0x0B} {
		t.Run(fmt.Sprint(exception), func(t *testing.T) {
			inBothFramings(t, func(t *testing.T, b *bench) {
				var answer atomic.Uint32
				b.Put(holding, 0, 7, 8).Before = func(simulator.Request) byte { return byte(answer.Load()) }
				rig := b.start("poll: 1s,", holdingRows(numbered(0, 1)...))
				pass(1500 * time.Millisecond)
				answer.Store(exception)
				seen := rig.Health().LastSeen
				pass(2 * time.Minute)
				rig.WaitOffline("the gateway")
				testkit.Equal(t, "last seen, and reconnects", fmt.Sprint(rig.Health().LastSeen, rig.Health().Reconnects), fmt.Sprint(seen, 0))
				answer.Store(0)
				rig.WaitOnline()
				pass(3 * time.Second)
				testkit.Equal(t, "nothing was learnt", b.during(func() { pass(time.Second) }), "3:0+2")
				testkit.Equal(t, "values", fmt.Sprint(slices.Compact(rig.Values("r0"))), "[7]")
			})
		})
	}
}

func TestABusyUnitIsAskedAgain(t *testing.T) {
	inBothFramings(t, func(_ *testing.T, b *bench) {
		var busy atomic.Int32
		b.Put(holding, 0, countUp(7, 4)...).Before = func(simulator.Request) byte {
			if busy.Add(-1) >= 0 {
				return simulator.Busy
			}
			return 0
		}
		rig := b.quiet("", holdingRows(numbered(0, 1, 2, 3)...))
		busy.Store(1)
		rig.Get("r0").Is("7")
		busy.Store(1000)
		rig.Get("").Fails(point.CodeBusy)
		rig.Get("").Fails(point.CodeBusy)
		rig.WaitValue("r0", "null")
	})
}

func TestAFactorThatMovesBetweenTwoReadsIsNoticed(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		// The unit means 2300 throughout, and changes its way of saying so at every third request.
		var requests int
		b.Before = func(simulator.Request) byte {
			if requests++; requests/3%2 == 0 {
				b.Put(holding, 0, 2300).Put(holding, 50, 0)
			} else {
				b.Put(holding, 0, 23000).Put(holding, 50, 0xFFFF)
			}
			return 0
		}
		rig := b.start("publish: all,", holdingRows("name: w, address: 0, type: int16, exponent_from: sf", "name: sf, address: 50, type: int16"))
		rig.WaitReadings("w", 30)
		values := slices.DeleteFunc(rig.Values("w"), func(value string) bool { return value == "null" })
		testkit.Equal(t, "values", fmt.Sprint(slices.Compact(values)), "[2300]")
	})
}

func TestALifetimeCounterDoesNotFallToZero(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.dataDir = t.TempDir()
		rows := holdingRows("name: total, address: 0, type: uint16, counter: true", "name: today, address: 1, type: uint16")
		b.Put(holding, 0, 0, 0)
		rig := b.quiet("", rows)
		for _, raw := range []uint16{5, 0} {
			b.Put(holding, 0, raw, raw)
			rig.Get("").OK()
		}
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("total"), rig.Values("today"), rig.Point("total").Counter), "[0 5 null] [0 5 0] true")
		rig.Stop()
		testkit.Equal(t, "after a restart", fmt.Sprint(b.quiet("", rows).Values("total")), "[null]")
	})
}

func TestAnAbsurdFloatIsExplainedAndCanBeInspected(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 0x0000, 0x4365).Put(holding, 2, 4711).Put(discrete, 0, 0, 1)
		rig := b.quiet("access: admin, points: [{match: r2, secret: true}],", holdingRows(append(numbered(2), "name: volts, address: 0, type: float32")...))
		rig.WaitEvent(point.EventLog, "volts is 2.4177e-41, so its order or address is probably wrong")
		testkit.Contains(t, rig.Call("_device/read", `["holding", 0]`).OK().Value.String(),
			`"float32":{"ABCD":2.4177e-41,"BADC":3.6326e-41,"CDAB":229,`, `"hex":"4365"`, `"uint16":{"ABCD":17253,"BADC":25923}`, `"ABCD":"\u0000\u0000Ce"`)
		rig.Call("_device/read", `["discrete", 0]`).Is(`{"table":"discrete","address":0,"bits":[false,true]}`)
		rig.Call("_device/read", `["input", 0]`).Fails(point.CodeRejected, "function 4 for input 0-1", "exception 02")
		rig.Call("_device/read", `["holding", 65535, 2]`).Fails(point.CodeInvalidValue)
		rig.Call("_device/read", `["holding", 1, 2]`).Fails(point.CodeForbidden, "holding 2")
		rig.AssertNeverShown("12 67")
	})
}
