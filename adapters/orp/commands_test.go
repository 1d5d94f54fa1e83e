package orp

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/orp/internal/codec"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestSetCallsTheHandlerAsItWasSpelt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "ONPn", "OBPb", "OSPs", "OJPj", "OTPt", "H.P/asset/n", "H.Pb", "H.Ps", "H.Pj", "H.Pt")
		a.set("n", "1.23456789", "c@T_,P/asset/n,D1.234568", "ok 1.234568 acknowledged", "C@")
		a.set("b", "off", "c@T_,Pb,Dfalse", "ok false acknowledged", "C@")
		a.set("s", `"a,Pb\n~"`, "c@T_,Ps,Da,Pb\n~", "ok a,Pb\n~ acknowledged", "C@")
		a.set("s", `""`, "c@T_,Ps,D", "ok  acknowledged", "C@")
		a.set("j", `{"a": [1]}`, `c@T_,Pj,D{"a":[1]}`, `ok {"a":[1]} acknowledged`, "C@")
		testkit.Equal(t, "call", summary(a.answer(point.VerbCall, "t", "", "c@T_,Pt", "C@")), "ok acknowledged")
		a.wantValues("n", "1.234568")
		a.Set("s", strings.Repeat("x", codec.MaxDataBytes+1)).Fails(point.CodeInvalidValue, "50000")
		a.expectNothing()
	})
}

func TestARefusedSetIsTakenBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "ONPn", "H.Pn")
		a.set("n", "1", "c@T_,Pn,D1.000000", "ok 1 acknowledged", "C@")
		result := a.answer(point.VerbSet, "n", "2", "c@T_,Pn,D2.000000", "CC")
		testkit.Equal(t, "message", result.Err.Message, "the asset refused: out of range")
		testkit.Equal(t, "device code", *result.Err.DeviceCode, -3)
		a.ask("G.Pn", "g@T_,D1.000000")
		a.wantValues("n", "1")
	})
}

func TestAnAssetThatClampsASetGivesAMismatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "ONPn", "H.Pn")
		a.set("n", "150", "c@T_,Pn,D150.000000", "mismatch 100 acknowledged", "PNPn,D100", "C@")
		a.wantValues("n", "100")
	})
}

func TestSilenceIsReportedAndNothingIsResent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 50ms", "ONPn", "H.Pn")
		for _, value := range []string{"1", "2", "3", "4"} {
			a.set("n", value, "c@T_,Pn,D"+value+".000000", "ok "+value+" unacknowledged")
		}
		a.wantValues("n", "1 2 3 4")
		a.expectNothing()
		testkit.Equal(t, "timeouts", a.Health().Faults[point.FaultTimeout], 0)
	})
}

func TestAnAssetThatNeverAcknowledgesIsNotWaitedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 5m", "ONPn", "H.Pn", "PNPn,D0", "PNPn,D0")
		a.drain()
		a.notices = nil
		a.set("n", "1", "c@T_,Pn,D1.000000", "ok 1 unacknowledged")
	})
}

func TestRequireAckMakesSilenceATimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 50ms, options: {require_ack: true}", "ONPn", "H.Pn", "ONPunwatched")
		a.set("n", "1", "c@T_,Pn,D1.000000", "timeout unacknowledged")
		a.ask("G.Pn", "gU")
		a.wantValues("n", "")
		a.Set("unwatched", "1").Fails(point.CodeUnsupported, "no handler")
		a.ask("G.Punwatched", "gU")
	})
}

func TestTheAckOfAnEarlierCallIsNotTakenForASet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "ONPn", "H.Pn", "PNPn,D5")
		a.expect("c@T_,Pn,D5.000000")
		a.set("n", "6", "c@T_,Pn,D6.000000", "rejected acknowledged", "C@", "CF")
	})
}

func TestOneLostAckDoesNotShiftAllLaterOnes(t *testing.T) {
	s, _ := sessionOnFakeHost(t, framingHDLC)
	s.timeout = time.Hour
	s.create("n", definition{output: true, kind: codec.TypeNumeric})
	r := s.resources["n"]
	r.handler = "n"
	set := func(acks bool) bool {
		w := write{target: r, calls: &s.handlerCalls}
		testkit.Must(t, s.beginWrite(&w, point.Float(1)))
		matched := acks && s.handlerCalls.acknowledge(time.Now()) == w.number
		s.finishWrite(&w, matched, false)
		return matched
	}
	set(false)
	testkit.Equal(t, "an ack that may be the late one counts", set(true), false)
	testkit.Equal(t, "the next ack counts", set(true), true)
}

func TestOnlyANewHandlerGetsTheHeldValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "", "ONPn", "OTPt")
		testkit.Equal(t, "result", summary(a.Set("n", "7").Result), "ok 7 unacknowledged")
		a.Call("t", "").OK()
		a.ask("G.Pn", "g@T_,D7.000000")
		a.must("H.Pn").expect("c@T_,Pn,D7.000000")
		a.must("H.Pt", "H.Pn", "K.Pn", "PNPn,D8").expectNothing()
	})
}

func TestSensorSettings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, longTimeout, "SNP/asset/lux,Ulx")
		a.wantValues("lux/enable", "false")
		a.wantValues("lux/period", "0")
		a.ask("G.Plux/period", "gU")
		a.Call("lux/trigger", "").Fails(point.CodeRejected, "lux/enable")
		a.Set("lux/period", "-1").Fails(point.CodeInvalidValue)
		testkit.Equal(t, "result", summary(a.Set("lux/period", "3600").Result), "ok 3600")
		a.must("PTPlux/trigger", "PNPlux,D1").expectNothing()

		a.Set("lux/enable", "true").Is("true")
		a.expect("b@P/asset/lux")
		a.send("B@")
		a.Set("lux/enable", "true").OK()
		a.Set("lux/period", "1800").OK()
		a.expectNothing()
		testkit.Equal(t, "trigger", summary(a.answer(point.VerbCall, "lux/trigger", "", "b@P/asset/lux", "B@")), "ok acknowledged")
		testkit.Equal(t, "get", summary(a.answer(point.VerbGet, "lux/value", "", "b@P/asset/lux", "B@", "PNPlux/value,D2")), "ok 2")
		testkit.Equal(t, "refused get", summary(a.answer(point.VerbGet, "lux/value", "", "b@P/asset/lux", "BF")), "rejected")
		a.must("PTPlux/trigger").expect("b@P/asset/lux")

		a.must("PNPlux/period,D0.02")
		for range 3 {
			a.expect("b@P/asset/lux")
		}
		for _, stop := range [][2]string{{"PNPlux/period,D-5", "PNPlux/period,D0.02"}, {"PBPlux/enable,D0", "PBPlux/enable,D1"}, {"R.Plux", "SNPlux"}} {
			a.must(stop[0], "SNPclock", "PNPclock/period,D0.02", "PBPclock/enable,D1").notices = nil
			for range 4 {
				a.expect("b@Pclock") // several of the stopped sensor's periods pass
			}
			a.must("R.Pclock", stop[1])
		}
		a.ask("G.Plux/enable", "g@T_,Dfalse")
	})
}

func TestSensorPeriodStartsNewSensors(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "access: read-only, options: {sensor_period: 20ms}", "SBPdoor")
		for range 3 {
			a.expect("b@Pdoor")
		}
		a.wantValues("door/enable", "true")
		a.wantValues("door/period", "0.02")
		a.must("R.Pdoor").waitGone("door/trigger")
	})
}

func TestAnAssetThatStopsAnsweringPollsGoesOfflineAndComesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 200ms, options: {sensor_period: 50ms}", "SNPlux")
		a.expect("b@Plux")
		a.must("PNPlux/value,D1")
		a.WaitEvent(point.EventLink, "stopped answering")
		a.WaitFault(point.FaultTimeout, 1)
		a.reconnect()
		a.expect("b@Plux") // though it is offline and ignores the SYN
		a.must("PNPlux/value,D2").WaitValue("lux/value", "2")
		testkit.WaitFor(t, "a second session", func() bool { return a.Health().Reconnects > 0 })
	})
}

func TestAnAssetThatStopsAcknowledgingGoesOffline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 50ms", "ONPn", "H.Pn")
		a.send("C@")
		a.drain()
		for range callsUntilOffline {
			a.Set("n", "1").OK()
		}
		a.WaitOffline("")
		a.WaitEvent(point.EventLink, "ignored 3 calls")
		a.Set("n", "2").Fails(point.CodeOffline)
	})
}

func TestAnAssetThatNeverAnsweredStaysOnline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := online(t, "timeout: 10ms, poll: 10ms, options: {sensor_period: 10ms}", "SNPlux")
		for range 20 {
			a.expect("b@Plux")
		}
		testkit.Equal(t, "online", a.Health().Online, true)
	})
}

func TestOfflineAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAsset(t, bridgetest.Setup{Keys: "options: {offline_after: 50ms}"})
		a.send("z1")
		a.WaitOffline("offline_after")
	})
}
