package thingset

import (
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func waitGone(t *testing.T, rig *bridgetest.Rig, paths ...string) {
	t.Helper()
	for _, path := range paths {
		testkit.WaitFor(t, path+" to go", func() bool { return !rig.HasPoint(path) })
	}
}

func TestWhatNewFirmwareLacksGoesFromThePoints(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		battery, controller := simulator.NewBatteryManager(simulator.NodeID), simulator.NewChargeController()
		for _, c := range []struct {
			remove       func(paths ...string)
			rig          *bridgetest.Rig
			drop, points []string
		}{
			{
				battery.Remove, startSim(t, inMode(battery, framing), "", ""),
				[]string{"Meas/rICTemp_degC", "Networking", "Conf/xPresetLFP", "ErrorMemory_100"},
				[]string{"Meas/rICTemp_degC", "Networking/sWiFiPassword", "Conf/xPresetLFP", "ErrorMemory_100",
					"ErrorMemory_100/0/t_s", "ErrorMemory_100/0/rErrorFlags", "ErrorMemory_100/1/t_s", "ErrorMemory_100/1/rErrorFlags"},
			},
			{controller.Remove, startSim(t, legacyInMode(controller, framing), "", ""), []string{"output/Bat_degC"}, []string{"output/Bat_degC"}},
		} {
			before := len(c.rig.Snapshot().Points)
			c.remove(c.drop...)
			waitGone(t, c.rig, c.points...)
			c.rig.Get("").OK()
			testkit.Equal(t, "points that have gone", before-len(c.rig.Snapshot().Points), len(c.points))
			testkit.Equal(t, "reconnects", c.rig.Health().Reconnects, 0)
		}
	})
}

func TestAnItemStaysThroughOneAbsenceOrARefusal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const both = `:85 {"rA":1,"rB":2,"rC":3}`
		device := &script{otherwise: ":A4", answers: map[string]string{"?": both, "?rC": ":A1"}}
		rig := device.start(t, "")
		for _, listing := range []string{`:85 {"rA":1}`, both, `:85 {"rA":1}`} {
			device.answer("?", listing)
			rig.Get("").OK()
			testkit.Equal(t, "rB is there", rig.HasPoint("rB"), true)
		}
		rig.Get("").OK()
		testkit.Equal(t, "rB is there", rig.HasPoint("rB"), false)
		testkit.Equal(t, "rC, which needs a login, is there", rig.HasPoint("rC"), true)
		device.answer("?", both)
		rig.Get("").OK()
		rig.WaitValue("rB", "2")
		rig.Point("rB")
	})
}

func TestANewFirmwareVersionIsLearntAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{"?": `:85 {"cFirmwareVersion":"1","pNodeName":"a","sMode":1}`}}
		rig := device.start(t, "")
		device.answer("?", `:85 {"cFirmwareVersion":"1","pNodeName":"b","sMode":1}`)
		rig.Get("").OK()
		testkit.Equal(t, "name", rig.Snapshot().Info["name"], "b")
		device.answer("?", `:85 {"cFirmwareVersion":"2","sMode":"eco"}`)
		rig.Get("").Fails(point.CodeOffline, "other firmware")
		rig.WaitValue("sMode", `"eco"`)
		testkit.Equal(t, "version", rig.Snapshot().Info["firmware_version"], "2")
	})
}
