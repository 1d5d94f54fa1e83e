package thingset

import (
	"flag"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

var everyRequest = flag.Bool("every-request", false, "disturb each request of a connect, and not only a sample")

func TestWhicheverRequestOfAConnectFailsItIsMadeAgain(t *testing.T) {
	testkit.Exhaustive(t)
	const login, live = "password: " + simulator.Password, ", reports: [{name: mLive, period: 7s, members: [Meas/rSOC_pct]}]"
	battery := func(framing string) func() (troubled, sim.Device) {
		return func() (troubled, sim.Device) {
			s := newBattery().WithMetadata()
			return s, inMode(s, framing)
		}
	}
	controller := func(framing string) func() (troubled, sim.Device) {
		return func() (troubled, sim.Device) {
			s := simulator.NewChargeController()
			s.SetPublished("rec/ReadCount")
			return s, legacyInMode(s, framing)
		}
	}
	gateway := func() (troubled, sim.Device) {
		s := simulator.NewGateway()
		s.RemoveNode(simulator.SecondNodeID)
		return s, s.InText()
	}
	const channel = ", reports: [{name: Serial_1s, enabled: true}]"
	for name, c := range map[string]struct {
		build             func() (troubled, sim.Device)
		options, reported string
	}{
		"v0.6": {battery(""), login + live, "Meas/rSOC_pct"}, "v0.6 binary": {battery(framingEscaped), login + live, "Meas/rSOC_pct"},
		"v0.2": {controller(""), login + channel, "rec/ReadCount"}, "v0.2 binary": {controller(framingEscaped), login + channel, "rec/ReadCount"},
		"gateway": {gateway, "", simulator.NodeID + "/Meas/rPackCurrent_A"},
	} {
		runCase(t, name, func(t *testing.T) {
			untroubled, device := c.build()
			rig := startSim(t, device, "poll: 1h, ", c.options)
			want, requests, changes := pointsOf(rig), untroubled.Requests(), device.Changes()
			rig.Stop()
			for nth := 1; nth <= requests; nth++ {
				for _, mishap := range []simulator.Mishap{simulator.Lost, simulator.Refused} {
					// The last requests are the settings, whose loss matters most.
					if isSampled := nth%8 == int(mishap) || nth == requests-1; !isSampled && !*everyRequest {
						continue
					}
					t.Logf("request %d of %d, mishap %d", nth, requests, mishap)
					simulated, device := c.build()
					simulated.Disturb(nth, mishap)
					rig := startSim(t, device, "poll: 1h, ", c.options)
					waitForPoints(t, rig, want)
					testkit.Equal(t, "the login and the report settings were made", device.Changes() >= changes, true)
					rig.WaitReadings(c.reported, 1)
					rig.Stop()
				}
			}
		})
	}
}

func TestWhatFailsThroughoutAConnectIsTriedAgainWithLaterPolls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const types, add, auth = `?_Metadata ["sDuty_pct"]`, `+mLive "sDuty_pct"`, `!xAuth ["pw"]`
		device := &script{otherwise: ":A4", answers: map[string]string{
			"?/": ":85/ {}", "?": `:85 {"sDuty_pct":10,"mLive":[],"xAuth":["uToken"]}`, "?mLive": ":85 []", "?/N1": `:85/N1 {"rA":1}`,
			types: "", add: ":C0", auth: ":C0", "?/ null": ":C0",
		}}
		rig := startOn(t, device.serve, "poll: 5s, options: {password: pw, reports: [{name: mLive, members: [sDuty_pct]}]}").WaitOnline()
		adds, logins := device.count(add), device.count(auth)
		device.answer(types, `:85 [{"type":"u8"}]`).answer(add, ":81").answer(auth, ":84 0").answer("?/ null", `:85/ ["N1"]`)
		rig.WaitValue("N1/rA", "1")
		testkit.WaitFor(t, "the rest", func() bool {
			return rig.Point("sDuty_pct").Max != nil && device.count(add) > adds && device.count(auth) > logins
		})
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}

func TestASettingThatAlwaysFailsIsNotWrittenForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{otherwise: ":A4", answers: map[string]string{"?": `:85 {"rA":1,"mLive":[]}`, "?mLive": ":85 []", `+mLive "rA"`: ":C0"}}
		rig := startOn(t, device.serve, "poll: 1min, options: {reports: [{name: mLive, members: [rA]}]}").WaitOnline()
		<-time.After(8 * time.Minute)
		testkit.Equal(t, "warnings", len(rig.Events(point.EventLog)), 1)
		<-time.After(time.Hour)
		rig.WaitEvent(point.EventLog, "will not be tried again")
		testkit.Equal(t, "writes", device.count("+"), 3+laterTries)
	})
}
