package modbus

import (
	"fmt"
	"testing"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAGuardedActionIsNotReachedByItsCode(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 0)
		rows := holdingRows("name: command, address: 0, type: uint16, action: true", "name: raw, address: 0, type: uint16, writable: true",
			"name: start, address: 0, type: uint16, action: true, value: 1", "name: defaults, address: 0, type: uint16, action: true, value: 85, admin: true",
			"name: wipe, address: 0, type: uint16, action: true, value: 86", "name: factory, address: 0, type: uint16, action: true, value: 87")
		rig := b.quiet("exclude: [wipe],", rows)
		for code, name := range map[string]string{"85": "defaults", "86": "wipe", "87": "factory"} {
			rig.Call("command", code).Fails(point.CodeForbidden, name)
			rig.Set("raw", code).Fails(point.CodeForbidden, name)
		}
		testkit.Equal(t, "writes", b.Writes(), 0)
		rig.Call("command", "2").OK()
		rig.Stop()

		rig = b.quiet("exclude: [command],", rows)
		rig.Set("raw", "3").Fails(point.CodeForbidden, "command")
		rig.Call("start", "").OK()
	})
}

func TestTheMapsLimitsBindAValueUnderAnyOfItsNames(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 5)
		rig := b.quiet("", holdingRows("name: level, address: 0, bit: 0-7, min: 1, max: 10, writable: true", "name: all, address: 0, type: uint16, writable: true",
			"name: put, address: 0, type: uint16, action: true", "name: stop, address: 0, type: uint16, action: true, value: 0"))
		rig.Set("all", "200").Fails(point.CodeInvalidValue, "level")
		rig.Call("put", "200").Fails(point.CodeInvalidValue, "level")
		testkit.Equal(t, "writes", b.Writes(), 0)
		rig.Set("all", "266").Is("266")
		rig.Call("put", "7").OK()
		rig.Call("stop", "").OK()
	})
}

func TestAFactorCannotMoveAGuardedSetting(t *testing.T) {
	onBench(t, framingTCP, func(_ *testing.T, b *bench) {
		b.Put(holding, 0, 1, 0, 40)
		rig := b.quiet("points: [{match: limit, max: 50}],", holdingRows("name: k, address: 0, type: uint16, writable: true", "name: limit, address: 2, type: uint16, scale_from: k, writable: true"))
		rig.Set("k", "10").Fails(point.CodeForbidden, "limit")
		rig.Set("k", "1").Is("1")
	})
}

func TestASecretCoversTheRowsWithinItsRegisters(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		b.Put(holding, 0, 1, 4711)
		rig := b.quiet("points: [{match: pin, secret: true}, {match: narrow, secret: true}],", holdingRows("name: low, address: 1, type: uint16", "name: pin, address: 0, type: uint32",
			"name: swapped, address: 0, type: uint32, order: CDAB", "name: byte, address: 0, bit: 0-7", "name: narrow, address: 4, type: uint16", "name: wide, address: 4, type: uint32"))
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("low"), rig.Values("swapped"), rig.Values("byte")), "[] [] []")
		rig.WaitEvent(point.EventLog, "is part of wide")
	})
}
