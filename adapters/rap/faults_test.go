package rap

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// errorReply answers a request with a status, in hex.
func errorReply(line, status string) string {
	p, _ := codec.DecodeLine(line)
	return simulator.WithCRC("$-" + p.Command + ":" + p.Index.String() + ":" + p.Name + ":::" + p.Task.String() + ":" + status + ":#")
}

// ignoring leaves the requests that hold any of the texts unanswered.
func ignoring(texts ...string) interceptor {
	return func(line string, answer device) string {
		if slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(line, text) }) {
			return ""
		}
		return answer(line)
	}
}

func TestWhatFailsOnceOnConnectingIsTriedAgain(t *testing.T) {
	for _, request := range []string{"$+?N", "$+?t:2:", "$+?S::charge_mode::1", "$+?m::alarms::2:", "$+?d::b1v", "$+e::f_login", "&:*"} {
		for _, status := range []string{"lost", "11"} {
			t.Run(request+" "+status, onFakeClock(func(t *testing.T) {
				failed := false
				b := newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string {
					if failed || !strings.Contains(line, request) {
						return answer(line)
					} else if failed = true; status == "lost" {
						return ""
					}
					return errorReply(line, status)
				})
				rig := b.start("poll: 1s, options: {find_nodes: true, login: oper, password: " + simulator.Password + "}")
				rig.WaitValue("b1_float_v", "13.4")
				rig.WaitValue("103000a11/b1_ah_used", "42.5")
				described(t, rig, "charge_mode", `["Off","Normal","Equalise"]`)
				described(t, rig, "alarms/bit1", "Service due")
				described(t, rig, "b1v", "Battery 1 volts")
				b.Locked(func() { testkit.Equal(t, "failed once and logged in", failed && b.Nodes[0].LoggedIn, true) })
			}))
		}
	}
}

func TestAFirstObjectThatNeverAnswersLeavesTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := newTestNetwork(t, simulator.NewBoat(), ignoring("?t:0:")).start("")
		rig.WaitEvent(point.EventLog, "object 0 of the device is left out")
		rig.Set("b1_float_v", "13").Is("13")
	})
}

func TestAnObjectWhoseTypeIsRefusedIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rig := newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string {
			if strings.Contains(line, "?t:1:") {
				return errorReply(line, "11")
			}
			return answer(line)
		}).start("")
		rig.WaitEvent(point.EventLog, "object 1 of the device is left out: the device answered with error 11")
	})
}

func TestVariablesInARowThatNeverAnswerLeaveTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 5s, "+withAft)
		rig.WaitValue("aft/b1_ah_used", "42.5")
		b.setInterceptor(ignoring("?v::b1v", "?v::b1a", "?v::b1_float_v", "?v::b1_low_v", "?v::b1_ah_used"))
		<-time.After(time.Minute)
		for _, path := range []string{"b1v", "b1a", "b1_float_v", "aft/b1v"} {
			rig.WaitValue(path, "null")
		}
		rig.WaitReadings("read_count", 2)
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
		testkit.Equal(t, "the node was offline", slices.Contains(rig.Values("aft/_online"), "false"), false)
	})
}
