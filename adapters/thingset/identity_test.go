package thingset

import (
	"testing"
	"testing/synctest"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAWrongDeviceGetsNoPasswordAndNoSettings(t *testing.T) {
	inEachMode(t, func(t *testing.T, framing string) {
		options := map[bool]string{true: "mode: binary, framing: " + framing + ", "}[framing != ""] + "password: " + simulator.Password + ", reports: [{name: mLive, period: 7s}]"
		device := inMode(newBattery(), framing)
		rig := startOn(t, device.Serve, "serial_number: "+simulator.SecondNodeID+", options: {"+options+"}")
		rig.WaitOffline("another device answers")
		rig.Stop()
		testkit.Equal(t, "logins and writes", device.Changes(), 0)
		startOn(t, device.Serve, "serial_number: "+simulator.NodeID+", options: {"+options+"}").WaitValue("_Reporting/mLive/sPeriod_ms", "7000")
	})
}

func TestADeviceThatIsSwappedOnAnOpenLinkIsLearntAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{"?": `:85 {"pNodeID":"A","sMode":1}`}}
		rig := device.start(t, "")
		device.answer("?", `:85 {"pNodeID":"B","sMode":"eco"}`)
		rig.Get("").Fails(point.CodeOffline, "another serial number")
		rig.WaitValue("sMode", `"eco"`)
		rig.WaitEvent(point.EventLog, "identity has changed")
	})
}

func TestTheModelOfV05(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.5").answer("?", `:85 Content. {"Battery":null,"Device":null}`).
			answer("?Battery", `:85 Content. {"cType":"LFP"}`).answer("?Device", `:85 Content. {"cType":"MPPT 2420 HC"}`)
		testkit.Equal(t, "model", device.start(t, "").Snapshot().Info["model"], "MPPT 2420 HC")
	})
}
