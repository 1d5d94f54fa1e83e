package rap

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestSetsGoByNameInTheDevicesForm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withLogin)
		for _, c := range [][4]string{
			{"b1_float_v", "13.5", "13.50", "13.5"}, {"b1_float_v", "14", "14.00", "14"}, {"b1_float_v", "1.31e1", "13.10", "13.1"}, {"auto_start", "OFF", "0", "false"},
			{"charge_mode", "equalise", "2", `"Equalise"`}, {"relays", "16", "10", "16"}, {"site_name", "Pier 9", "Pier 9", `"Pier 9"`}, {"site_name", `""`, "", `""`},
		} {
			rig.Set(c[0], c[1]).Is(c[3])
			testkit.Equal(t, "requests for "+c[1], len(b.sent("$+s::"+c[0]+"::"+c[2]+":")), 1)
		}
		rig.WaitValue("relays/bit4", "true")
		rig.Get("relays/bit0").Is("false")
		wantDeviceCode(t, rig.Set("b1_float_v", "99").Fails(point.CodeRejected, "value out of range", "outside the range"), 5)

		b.Locked(func() { b.Nodes[0].Named("b1_float_v").Live = func() int64 { return 1300 } })
		rig.Set("b1_float_v", "13.01").Fails(point.CodeMismatch)
	})
}

func TestBadInputNeverReachesTheWire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), `access: admin, points: [{match: "relays/*", writable: true}]`)
		for _, text := range []string{"a:b", "a$b", "a#b", "a\nb", "a\rb", "a,b", "a\x00b", "café", "x:#\n$+e::f_lamp_test:::#\n", strings.Repeat("x", 201)} {
			quoted := string(point.String(text).AppendJSON(nil))
			rig.Set("site_name", quoted).Fails(point.CodeInvalidValue)
			for _, action := range []string{"f_set_clock", "f_login-oper", "_device/help", "_device/routes"} {
				rig.Call(action, "["+quoted+"]").Fails(point.CodeInvalidValue)
			}
		}
		rig.Set("site_name", "a:b").Fails(point.CodeInvalidValue, "':'")
		rig.Set("b1_float_v", "13.505").Fails(point.CodeInvalidValue, "decimal places")
		rig.Set("b1_float_v", "668.86").Fails(point.CodeInvalidValue, "maximum") // 13.50 after wrapping round
		rig.Set("relays", "256").Fails(point.CodeInvalidValue)
		rig.Set("relays/bit4", "true").Fails(point.CodeReadOnly)
		rig.Call("f_set_clock", "14,5").Fails(point.CodeInvalidValue, "[14, 5]")
		for _, arguments := range []string{"[[1]]", "[null]", `{"hour":1}`, "1e3"} {
			rig.Call("f_set_clock", arguments).Fails(point.CodeInvalidValue)
		}
		for _, command := range []string{"$+s", "$+e", "$+h", "$+Rd"} {
			testkit.Equal(t, "requests with "+command, len(b.sent(command)), 0)
		}
	})
}

func TestCallsTakeArgumentsAndGiveResults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), withLogin)
		rig.Call("f_set_clock", "[14, 5]").Is(`"set to 14:05"`)
		rig.Call("f_lamp_test", `[13.50, true, "x y"]`).Is("null")
		testkit.Equal(t, "requests", len(b.sent("$+e::f_lamp_test::13.50,1,x y:")), 1)
		rig.Call("f_eng_start", "").OK()
		rig.WaitValue("eng_state", `"Running"`)
	})
}

func TestACallWhoseResultIsCutStillRan(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewTerseBoat(), "")
		part := func(seq, text string) string {
			return simulator.WithCRC("$-e:F:f_lamp_test:" + seq + ":::0:" + text + "#")
		}
		b.answerWith("$+e::f_lamp_test", part("1", "red")+part("2", "green")+part("0", ""))
		rig.Call("f_lamp_test", "").Is(`"red\ngreen"`)
		b.answerWith("$+e::f_lamp_test", part("2", "green")+part("0", ""))
		rig.Call("f_lamp_test", "").Is("null")
		rig.WaitEvent("log", "ran, but its result is lost")
		testkit.Equal(t, "requests", len(b.sent("$+e::f_lamp_test")), 2)
	})
}

func TestNewFirmwareStopsAWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "")
		b.Locked(func() { b.Nodes[0].Named("charge_mode").Texts = map[int64]string{0: "Equalise", 1: "Normal", 2: "Off"} })
		rig.Set("charge_mode", "Off").Fails(point.CodeBusy, "has changed")
		described(t, rig, "charge_mode", `["Equalise","Normal","Off"]`)
		b.Locked(func() { b.Nodes[0].Named("relays").Form = "u" })
		rig.Set("relays", "16").Fails(point.CodeBusy, "has changed")
		testkit.Equal(t, "sets", len(b.sent("$+s")), 0)
		testkit.WaitFor(t, "the bits to go", func() bool { return !rig.HasPoint("relays/bit4") })
		rig.Set("relays", "16").Is("16")
		testkit.Equal(t, "sets in decimal", len(b.sent("$+s::relays::16:")), 1)
	})
}

func TestLoginIsRepeatedWhenForgotten(t *testing.T) {
	for name, network := range map[string]*simulator.Network{"hyphen": simulator.NewBoat(), "underscore": simulator.NewTerseBoat()} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, rig := startBoat(t, network, withLogin)
			forget := func() { b.Locked(func() { b.Nodes[0].LoggedIn = false }) }
			rig.Set("b1_absorb_v", "14.5").Is("14.5")
			testkit.Equal(t, "sets", len(b.sent("$+s::b1_absorb_v")), 1)
			forget()
			rig.Set("b1_absorb_v", "14.6").Is("14.6")
			forget()
			rig.Call("f_eng_start", "").OK()
			testkit.Equal(t, "calls", len(b.sent("$+e::f_eng_start")), 1)
			rig.Set("sms_password", "new-sms-secret").OK()
			for _, secret := range []string{simulator.Password, "new-sms-secret", "not-for-mqtt"} {
				rig.AssertNeverShown(secret)
			}
		}))
	}
}

func TestUnlistedLoginTriesBothSpellings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewTerseBoat(), func(line string, answer device) string {
			if strings.Contains(line, "?t") {
				return reworded(answer(line), "f_login_oper", "f_other")
			}
			return answer(line)
		})
		b.start(withLogin).Call("f_eng_start", "").OK()
		testkit.Contains(t, b.sent("$+e")[0], "f_login-oper")
	})
}

func TestWrongPasswordLeavesTheRestWorking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "options: {login: oper, password: wrong-one}")
		rig.WaitEvent("log", "refused the login as oper")
		wantDeviceCode(t, rig.Set("b1_absorb_v", "14.5").Fails(point.CodeRejected, "check options.password"), 0x14)
		wantDeviceCode(t, rig.Call("f_eng_start", "").Fails(point.CodeRejected, "check options.password"), 0x14)
		testkit.Equal(t, "calls", len(b.sent("$+e::f_eng_start")), 1)
		rig.Call("f_eng_stop", "").OK()
	})
}

func TestLoginByHandIsForAdminsAndNeverShown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, rig := startBoat(t, simulator.NewBoat(), "access: admin")
		described(t, rig, "f_login-oper", `"admin":true`)
		rig.Call("f_eng_start", "").Fails(point.CodeRejected, "set options.login")
		rig.Call("f_login-oper", simulator.Password).OK()
		rig.Call("f_eng_start", "").OK()
		rig.AssertNeverShown(simulator.Password)
	})
}

func TestReadOnlyAccessNeverLogsIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, _ := startBoat(t, simulator.NewBoat(), "access: read-only, "+withLogin)
		testkit.Equal(t, "calls", len(b.sent("$+e")), 0)
	})
}

func TestACallIsNeverSentTwice(t *testing.T) {
	for name, c := range map[string]struct {
		reply string
		code  point.Code
	}{
		"silence":        {"", point.CodeTimeout},
		"damaged reply":  {"$-e:D:f_eng_start::::0:#0000\n", point.CodeTimeout},
		"error 01":       {simulator.WithCRC("$-::::::1:#"), point.CodeTimeout},
		"named error 01": {simulator.WithCRC("$-e:D:f_eng_start::::1:#"), point.CodeRejected},
		"error 14":       {simulator.WithCRC("$-e:D:f_eng_start::::14:#"), point.CodeRejected},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, rig := startBoat(t, simulator.NewTerseBoat(), shortTimeout+withLogin)
			b.answerWith("$+e::f_eng_start", c.reply)
			rig.Call("f_eng_start", "").Fails(c.code)
			rig.Get("").OK()
			testkit.Equal(t, "calls", len(b.sent("$+e::f_eng_start")), 1)
		}))
	}
}

func TestACallWaitsForItsLogin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), shortTimeout+withLogin)
		b.answerWith("$+e::f_login", "")
		rig.Call("f_eng_start", "").Fails(point.CodeTimeout, "was not sent")
		testkit.Equal(t, "calls", len(b.sent("$+e::f_eng_start")), 0)
	})
}

func TestAComplaintAboutNoiseDoesNotFailACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "")
		b.setInterceptor(func(line string, answer device) string {
			if strings.Contains(line, "$+e") {
				return simulator.WithCRC("$-::::::8:#") + answer(line)
			}
			return answer(line)
		})
		rig.Call("f_lamp_test", "").OK()
	})
}

// holdFirst keeps back the reply to the first request with the text, and sends it
// just before the reply to a later request that release accepts.
func holdFirst(text string, release func(line string) bool) interceptor {
	held, holding := "", false
	return func(line string, answer device) string {
		switch reply := answer(line); {
		case !holding && strings.Contains(line, text):
			held, holding = reply, true
			return ""
		case holding && release(line):
			reply, held = held+reply, ""
			return reply
		default:
			return reply
		}
	}
}

func TestALateReplyAnswersNoLaterCommand(t *testing.T) {
	holds := func(text string) func(string) bool {
		return func(line string) bool { return strings.Contains(line, text) }
	}
	t.Run("task ids, after they have come round", onFakeClock(func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), shortTimeout)
		b.Locked(func() { b.Nodes[0].LoggedIn = true })
		b.setInterceptor(holdFirst("$+e::f_eng_start", holds("$+e::f_eng_start")))
		rig.Call("f_eng_start", "").Fails(point.CodeTimeout, "may or may not")
		b.Locked(func() { b.Nodes[0].LoggedIn = false })
		for i := range changeIDs - 1 {
			rig.Set("relays", strconv.Itoa(i)).OK()
		}
		rig.Call("f_eng_start", "").Fails(point.CodeRejected, "privilege")
	}))
	t.Run("no task ids, other arguments", onFakeClock(func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewTerseBoat(), shortTimeout)
		b.setInterceptor(holdFirst("$+s", holds("$+s")))
		rig.Set("b1_float_v", "13.1").Fails(point.CodeTimeout)
		rig.Set("b1_float_v", "99").Fails(point.CodeRejected)
	}))
	t.Run("no task ids, the same call straight after", onFakeClock(func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1h, "+shortTimeout+"options: {task_ids: false}")
		b.Locked(func() { b.Nodes[0].LoggedIn = true })
		b.setInterceptor(holdFirst("$+e::f_eng_start", func(string) bool {
			b.Nodes[0].LoggedIn = false
			return true
		}))
		// Queued together, so that no poll comes between them.
		first, second := rig.Submit(point.VerbCall, "f_eng_start", ""), rig.Submit(point.VerbCall, "f_eng_start", "")
		testkit.Equal(t, "first", point.CodeOf((<-first).Err), point.CodeTimeout)
		if failure := (<-second).Err; failure == nil || statusOf(failure) != codec.StatusNoPrivilege {
			t.Errorf("the second call gave %v, want its own refusal", failure)
		}
	}))
}

func TestASetThatCannotBeReadBackSaysThatItWasTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), shortTimeout)
		b.answerWith("?v::b1_float_v", "")
		rig.Set("b1_float_v", "13.1").Fails(point.CodeTimeout, "took the value")
		testkit.Equal(t, "sets", len(b.sent("$+s")), 1)
	})
}
