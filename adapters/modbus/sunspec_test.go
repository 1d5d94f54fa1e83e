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
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func (b *bench) plugInInverter() (*simulator.Inverter, *atomic.Bool) {
	inverter, night := simulator.NewInverter(), new(atomic.Bool)
	inverter.IsNight, b.line.Units[1] = night.Load, inverter.Unit
	return inverter, night
}

func pathsBelow(rig *bridgetest.Rig, prefix string) string {
	var paths []string
	for _, p := range rig.Snapshot().Points {
		if rest, below := strings.CutPrefix(p.Path, prefix); below {
			paths = append(paths, rest)
		}
	}
	return strings.Join(paths, " ")
}

func TestPointsAppearByDayAndAreRemembered(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		_, night := b.plugInInverter()
		b.dataDir = t.TempDir()
		night.Store(true)
		rig := b.quiet("", "")
		testkit.Equal(t, "info", fmt.Sprint(rig.Snapshot().Info), "map[firmware_version:1.4.2 manufacturer:Simulated Solar model:Roof 3600 serial_number:SIM-00360042]")
		testkit.Equal(t, "points at night", pathsBelow(rig, "inverter/"), "")
		night.Store(false)
		rig.Get("").OK()
		rig.WaitValue("inverter/PhVphA", "230.4")
		rig.WaitValue("inverter/St", `"MPPT"`)
		rig.WaitValue("inverter/Evt1/GROUND_FAULT", "false")
		rig.WaitValue("mppt/2/DCV", "385")
		testkit.Equal(t, "a counter", rig.Point("inverter/WH").Counter, true)
		testkit.Equal(t, "an input that is all markers, and a phase that is absent", pathsBelow(rig, "mppt/3")+pathsBelow(rig, "inverter/AphB"), "")
		pass(time.Second)
		byDay := len(rig.Snapshot().Points)
		rig.Stop()

		night.Store(true)
		rig = b.quiet("", "")
		testkit.Equal(t, "points in the first description after a restart at night", len(rig.Descriptions()[0].Points), byDay)
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("inverter/W"), rig.Values("inverter/WH"), rig.Values("inverter/Evt1/GROUND_FAULT")), "[null] [null] [null]")
	})
}

func TestOnlyThePowerLimitIsWritableWithoutAdmin(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		inverter, _ := b.plugInInverter()
		rig := b.quiet("", "")
		rig.Set("controls/Conn", "DISCONNECT").Fails(point.CodeForbidden)
		rig.Set("controls/WMaxLimPct", "101").Fails(point.CodeInvalidValue)
		rig.Set("controls/WMaxLimPct", "33.33").Is("33.3")
		inverter.Put(holding, inverter.Controls+23, 0xFFFE)
		testkit.Contains(t, b.during(func() { rig.Set("controls/WMaxLimPct", "40").Is("40") }), " 16:")
		testkit.Equal(t, "written with the factor of the moment", inverter.Get(holding, inverter.Controls+5, 1)[0], 4000)
		inverter.Put(holding, inverter.Controls+23, simulator.NoSigned)
		rig.Set("controls/WMaxLimPct", "40").Fails(point.CodeInvalidValue, "no scale factor")
	})
}

func TestChainsAsDevicesBuildThem(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		chain := simulator.NewChain(b.Unit, 50000)
		chain.AddCommon("Hybrid", "INV-1")
		whole, float := chain.Add(103, 50, simulator.NoSigned), chain.Add(113, 60, 0xFFFF)
		b.Put(holding, whole+14, 1234, 1).PutFloat(holding, float+22, 999).Put(holding, whole+22, 0xFC19, 0xFFFD).Put(holding, whole+16, 5000, 11)
		strings := chain.Add(160, 8+20*8, simulator.NoUnsigned)
		b.Put(holding, strings+3, 0xFFFE).Put(holding, strings+10+20*7+10, 38512)
		chain.AddCommon("Grid meter", "MET-1")
		short := chain.Add(204, 81, 0)
		b.Put(holding, short+18, 0xFF38).PutLong(holding, short+46, 70000).PutLong(holding, short+72, 5)
		second := chain.Add(203, 105, 0)
		b.Put(holding, second+18, 77)
		status := chain.Add(122, 44, 0)
		b.Put(holding, status+4, 1)

		rig := b.quiet("", "")
		for path, want := range map[string]string{
			"inverter/W": "12340", "inverter/PF": "-0.999", "mppt/8/DCV": "385.12", "meter/W": "-200", "meter/TotWhImp": "70000", "meter2/W": "77", "status/ECPConn": `"CONNECTED"`,
		} {
			rig.WaitValue(path, want)
		}
		testkit.Equal(t, "a twin, a factor out of range, and points past the model's length", pathsBelow(rig, "inverter2")+pathsBelow(rig, "meter/TotVArh")+fmt.Sprint(rig.HasPoint("inverter/Hz")), "false")
		testkit.Equal(t, "the unit of PF", rig.Point("inverter/PF").Unit, "")
		testkit.Equal(t, "serial numbers", rig.Snapshot().Info["serial_number"]+" "+rig.Snapshot().Info["meter_serial_number"], "INV-1 MET-1")
	})
}

func TestReactivePowerRatingsAndSettings(t *testing.T) {
	onBench(t, framingTCP, func(t *testing.T, b *bench) {
		chain := simulator.NewChain(b.Unit, 40000)
		nameplate, settings, controls := chain.Add(120, 26, 0), chain.Add(121, 30, 0), chain.Add(123, 24, 0)
		b.Put(holding, nameplate+10, 0xFF38, 1).Put(holding, nameplate+14, 900).Put(holding, nameplate+18, 0xFFFD)
		b.Put(holding, settings+12, 155).Put(holding, settings+21, 2).Put(holding, settings+28, 0xFFFF)
		b.Put(holding, controls+21, 2).Put(holding, controls+25, 0xFFFE)
		rig := b.quiet("access: admin,", "")
		for path, want := range map[string]string{
			"nameplate/VArRtgQ4": "-2000", "nameplate/PFRtgQ1": "0.9", "settings/WGra": "15.5", "settings/ConnPh": `"B"`, "controls/VArPct_Mod": `"VArMax"`,
		} {
			rig.WaitValue(path, want)
		}
		rig.Set("controls/VArWMaxPct", "-2").Is("-2")
		testkit.Equal(t, "the register", b.Get(holding, controls+15, 1)[0], 0xFF38)
	})
}

func TestAUnitWithoutAMarkerSaysWhatItNeeds(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		chain := simulator.NewChain(b.Unit, 4096)
		b.Put(holding, chain.Add(201, 105, 0)+18, 55)
		rig := b.start("poll: 5s,", "").WaitOnline()
		rig.WaitEvent(point.EventLog, "no SunSpec marker at [0 40000 50000]; give it a profile, a map or registers, or set sunspec_base")
		simulator.NewChain(b.Unit, 0).AddCommon("Late", "L-1")
		testkit.WaitFor(t, "a marker that appears later", func() bool { return rig.Snapshot().Info["model"] == "Late" })
		rig.Stop()
		b.quiet("", "sunspec_base: 4096").WaitValue("meter/W", "55")
	})
}

func TestAHalfWalkedChainRemovesNoPoints(t *testing.T) {
	inBothFramings(t, func(t *testing.T, b *bench) {
		inverter, _ := b.plugInInverter()
		rig := b.quiet("", "")
		points := len(rig.Snapshot().Points)
		b.setFate(func(r simulator.Request) simulator.Fate {
			return simulator.Fate{LoseReply: r.Address >= inverter.Controls}
		})
		b.socket.Unplug()
		b.socket.PlugIn()
		pass(time.Minute)
		testkit.Equal(t, "online, and points", fmt.Sprint(rig.Health().Online, len(rig.Snapshot().Points)), fmt.Sprint(false, points))
	})
}

func TestAChainWithoutEndIsRefused(t *testing.T) {
	t.Parallel()
	for length, want := range map[uint16]string{0: "no end after 100 models", 30000: "runs past address 65535"} {
		onBench(t, framingTCP, func(t *testing.T, b *bench) {
			simulator.NewChain(b.Unit, 40000).Put(holding, 40002, slices.Repeat([]uint16{777, length}, 200)...)
			requests := b.during(func() { b.start("", "").WaitOffline(want) })
			testkit.Equal(t, "few requests", strings.Count(requests, ":") <= 102, true)
		})
	}
}
