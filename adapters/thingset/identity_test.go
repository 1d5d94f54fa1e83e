package thingset

import (
	"testing"
	"testing/synctest"
	"time"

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

func TestACommandBetweenASwapAndTheNextPollIsNotSent(t *testing.T) {
	for name, answer := range map[string]string{"another number": `:85 "B"`, "no number": ":A4"} {
		t.Run(name, func(t *testing.T) {
			for _, verb := range []point.Verb{point.VerbSet, point.VerbCall} {
				synctest.Test(t, func(t *testing.T) {
					device := &script{otherwise: ":A4", answers: map[string]string{
						"?": `:85 {"pNodeID":"A","sMode":1,"xStart":[]}`, "?pNodeID": `:85 "A"`, "?sMode": ":85 1", `= {"sMode":1}`: ":84",
					}}
					rig := startOn(t, device.serve, "poll: 1h, serial_number: a")
					rig.WaitOnline()
					<-time.After(time.Minute)
					rig.Set("sMode", "1").OK()
					rig.Set("sMode", "1").OK()
					testkit.Equal(t, "checks for two sets in a row", device.count("?pNodeID"), 1)
					device.answer("?pNodeID", answer)
					<-time.After(2 * time.Second)
					if verb == point.VerbSet {
						rig.Set("sMode", "2").Fails(point.CodeOffline, "before the command was sent", "serial number")
					} else {
						rig.Call("xStart", "").Fails(point.CodeOffline, "before the command was sent", "serial number")
					}
					testkit.Equal(t, "writes and calls", device.count("=")+device.count("!x"), 2)
				})
			}
		})
	}
}

func TestACommandIsNotSentWhileTheSerialNumberCannotBeRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{"?": `:85 {"pNodeID":"A","sMode":1}`, "?pNodeID": "", "?sMode": ":85 1"}}
		rig := startOn(t, device.serve, "poll: 1h, serial_number: a")
		rig.WaitOnline()
		<-time.After(time.Minute)
		rig.Set("sMode", "2").Fails(point.CodeTimeout, "not sent", "serial number")
		testkit.Equal(t, "writes", device.count("="), 0)
	})
}

func TestTheModelOfV05(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := recorded(t, "0.5").answer("?", `:85 Content. {"Battery":null,"Device":null}`).
			answer("?Battery", `:85 Content. {"cType":"LFP"}`).answer("?Device", `:85 Content. {"cType":"MPPT 2420 HC"}`)
		testkit.Equal(t, "model", device.start(t, "").Snapshot().Info["model"], "MPPT 2420 HC")
	})
}
