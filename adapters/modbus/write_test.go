package modbus

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"edgebridge/adapters/modbus/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

const target = "name: target, address: 0, type: int16, scale: 0.1, writable: true"

func TestNothingIsWritableUnlessTheMapSaysSo(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 1, 2, 3)
		rig := b.quiet("points: [{match: r1, writable: true}],", holdingRows(append(numbered(0, 1), "name: baud, address: 2, type: uint16, writable: true, admin: true")...))
		rig.Set("r0", "5").Fails(point.CodeReadOnly)
		rig.Set("r1", "5").Fails(point.CodeReadOnly, "in the map")
		rig.Set("baud", "5").Fails(point.CodeForbidden)
		testkit.Equal(t, "writes", b.Writes(), 0)
	})
}

func TestAWriteIsRoundedAndReadBack(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 200)
		rig := b.quiet("points: [{match: target, max: 60.06}],", holdingRows(target))
		testkit.Equal(t, "requests", b.during(func() { rig.Set("target", "-20.46").Is("-20.5") }), "3:0+1 6:0+1 3:0+1")
		testkit.Equal(t, "the register", b.Get(holding, 0, 1)[0], 0xFF33)
		rig.Set("target", "60.06").Fails(point.CodeInvalidValue, "60.1 is above")
		rig.Set("target", "-4000").Fails(point.CodeInvalidValue)
		testkit.Equal(t, "writes", b.Writes(), 1)
	})
}

func TestAValueGetsASecondToReadBack(t *testing.T) {
	inBothFramings(t, func(_ *testing.T, b *bench) {
		b.Put(holding, 0, 200).After = func(r simulator.Request) byte {
			b.Put(holding, 0, 200)
			time.AfterFunc(900*time.Millisecond, func() { b.Put(holding, 0, min(r.Values[0], 500)) })
			return 0
		}
		rig := b.quiet("", holdingRows(target))
		rig.Set("target", "30").Is("30")
		rig.Set("target", "70").Fails(point.CodeMismatch, "now holds 50")
	})
}

func TestBitsAndBlocksKeepWhatTheUnitHoldsNow(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 0, 1, 2, 3)
		rig := b.quiet("", holdingRows("name: pump, address: 0, bit: 3, writable: true", "name: mode, address: 0, bit: 4-5, enum: {0: stop, 2: run}, writable: true",
			"name: a, address: 1, type: uint16, block: v", "name: b, address: 2, type: uint16, block: v, writable: true", "name: c, address: 3, type: uint16, block: v"))
		b.Put(holding, 0, 0x8011, 11, 12, 13)
		rig.Set("pump", "on").Is("true")
		rig.Set("mode", "run").Is(`"run"`)
		testkit.Contains(t, b.during(func() { rig.Set("b", "99").Is("99") }), "16:1+3")
		testkit.Equal(t, "registers", fmt.Sprintf("%X", b.Get(holding, 0, 4)), "[8029 B 63 D]")
	})
}

func TestARuleBindsAValueUnderAnyOfItsNames(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 0)
		rig := b.quiet("points: [{match: heater, writable: false}],", holdingRows("name: all, address: 0, type: uint16, writable: true",
			"name: heater, address: 0, bit: 1, writable: true", "name: grid, address: 0, bit: 2, writable: true, admin: true", "name: clear, address: 0, type: uint16, action: true, value: 0"))
		rig.Set("all", "2").Fails(point.CodeReadOnly, "heater")
		rig.Set("all", "4").Fails(point.CodeForbidden, "grid")
		rig.Call("clear", "").Fails(point.CodeReadOnly, "heater")
		rig.Set("all", "1").Is("1")
		testkit.Equal(t, "writes", b.Writes(), 1)
	})
}

func TestTheOtherFunctionIsTriedOnlyAfterException01(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 1, 2, 3).Put(coils, 0, 0).Before = func(r simulator.Request) byte {
			if r.Function == 6 && r.Address == 2 {
				return simulator.Silence
			} else if r.Function == 6 || r.Function == 5 {
				return simulator.NoFunction
			}
			return 0
		}
		rig := b.quiet("", holdingRows(target, "name: named, address: 1, type: uint16, writable: true, function: 6",
			"name: ignored, address: 2, type: uint16, writable: true", "name: coil, table: coil, address: 0, writable: true"))
		testkit.Equal(t, "at first", b.during(func() { rig.Set("target", "5").Is("5") }), "3:0+1 6:0+1 16:0+1 3:0+1")
		testkit.Equal(t, "later", b.during(func() { pass(time.Minute); rig.Set("target", "6").Is("6") }), "3:0+1 16:0+1 3:0+1")
		rig.Set("coil", "true").Is("true")
		rig.Set("named", "5").Fails(point.CodeUnsupported)
		rig.Set("ignored", "5").Fails(point.CodeTimeout)
		testkit.Equal(t, "registers", fmt.Sprint(b.Get(holding, 1, 2)), "[2 3]")
		rig.Stop()
		rig = b.quiet("", "write_function: 16, "+holdingRows(target))
		testkit.Equal(t, "by option", b.during(func() { rig.Set("target", "7").Is("7") }), "3:0+1 16:0+1 3:0+1")
	})
}

func TestAStoredSettingIsSpared(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 200, 1)
		rig := b.quiet("", holdingRows(target+", stored: true", "name: watchdog, address: 1, type: uint16, writable: true"))
		rig.Set("target", "20").Is("20")
		testkit.Equal(t, "writes of what it holds", b.Writes(), 0)
		rig.Set("watchdog", "1").Is("1")
		b.Put(holding, 0, 300)
		rig.Set("target", "20").Is("20")
		testkit.Equal(t, "writes", b.Writes(), 2)
		for i := range 11 {
			testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 0)
			rig.Set("target", fmt.Sprint(i)).OK()
		}
		rig.WaitEvent(point.EventLog, "12 times within an hour")
	})
}

func TestAnActionIsWrittenOnceAndNeverRead(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		var answer atomic.Uint32
		b.Put(holding, 0, 1, 2, 3, 0).After = func(simulator.Request) byte { return byte(answer.Load()) }
		rig := b.quiet("", holdingRows(append(numbered(0, 1, 2), "name: move, address: 3, type: uint16, writable: W, max: 9")...))
		testkit.Equal(t, "requests", b.during(func() { rig.Call("move", "7").OK(); rig.Get("").OK() }), "6:3+1 3:0+3")
		rig.Call("move", "10").Fails(point.CodeInvalidValue)
		for exception, code := range map[uint32]point.Code{simulator.Silence: point.CodeTimeout, 5: point.CodeTimeout, 6: point.CodeBusy, 3: point.CodeRejected} {
			before := b.Writes()
			answer.Store(exception)
			rig.Call("move", "7").Fails(code)
			pass(time.Minute)
			testkit.Equal(t, "writes", b.Writes(), before+1)
		}
	})
}

func TestTheSecondOfTwoEqualWritesIsFencedByTheShortestRead(t *testing.T) {
	onBench(t, framingRTU, func(t *testing.T, b *bench) {
		b.Put(holding, 0, countUp(1, 9)...)
		rig := b.quiet("", holdingRows(append(numbered(0, 2, 3), "name: go, address: 8, type: uint16, action: true, value: 1")...))
		testkit.Equal(t, "requests", b.during(func() { rig.Call("go", "").OK(); rig.Call("go", "").OK() }), "6:8+1 3:0+1 6:8+1")
	})
}

func TestOnlyWhatWasWrittenConfirmsAWrite(t *testing.T) {
	onBench(t, framingTCP, func(_ *testing.T, b *bench) {
		b.Put(holding, 0, 43, 0, 0x3B9A, 0xCA00, 0).After = func(simulator.Request) byte {
			b.Put(holding, 0, 43).PutLong(holding, 2, 1_000_000_000)
			return 0
		}
		rig := b.quiet("", holdingRows("name: deaf, address: 0, type: uint16, scale: 0.5, writable: true", "name: half, address: 1, type: float16, writable: true",
			"name: large, address: 2, type: uint32, scale: 0.1, writable: true", "name: text, address: 4, type: string, length: 1, writable: true"))
		rig.Set("deaf", "21.2").Fails(point.CodeMismatch, "now holds 21.5")
		rig.Set("large", "100000005").Fails(point.CodeMismatch)
		rig.Set("half", "20.3").Is("20.296875")
		rig.Set("text", `"a "`).Is(`"a"`)
	})
}

func TestAMarkerIsNeverWrittenBack(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 0xFFFF, 0xFFFF, 5)
		rig := b.quiet("", holdingRows("name: pump, address: 0, bit: 0, missing: 0xFFFF, writable: true",
			"name: a, address: 1, type: uint16, missing: 0xFFFF, block: v, writable: true", "name: b, address: 2, type: uint16, block: v, writable: true"))
		rig.Set("pump", "false").Fails(point.CodeRejected, "holding 0 has no value")
		rig.Set("b", "6").Fails(point.CodeRejected, "holding 1 has no value")
		testkit.Equal(t, "writes", b.Writes(), 0)
		rig.Set("a", "4").Is("4")
		rig.Set("b", "6").Is("6")
	})
}
