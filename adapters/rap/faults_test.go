package rap

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/rap/internal/codec"
	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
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
	for _, request := range []string{"$+?N", "&:$+?N", "$+?t:2:", "$+?S::charge_mode::1", "$+?m::alarms::2:", "$+?d::b1v", "$+e::f_login", "&:*"} {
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
				testkit.Equal(t, "serial number", rig.Snapshot().Info[point.InfoSerialNumber], "102004d20")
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

func TestARefusedSetIsComparedWithAFreshValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1h")
		voltage := b.Nodes[0].Named("b1_float_v")
		b.Locked(func() { voltage.Number = 1300 }) // on the front panel, since the last poll
		rig.Set("b1_float_v", "99").Fails(point.CodeRejected)
		b.Locked(func() { voltage.Clamps = true })
		wantDeviceCode(t, rig.Set("b1_float_v", "99").Fails(point.CodeMismatch, "out of range", "now holds 14.2"), 5)
		b.answerWith("?v::b1_float_v", "")
		rig.Set("b1_float_v", "1").Fails(point.CodeTimeout, "may have changed")
	})
}

func TestALostReadBeforeASetDoesNotMakeARefusalAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1h")
		<-time.After(time.Minute)
		b.answerWith("?v::b1_float_v", "")
		time.AfterFunc(time.Millisecond, func() { b.setInterceptor(nil) })
		rig.Set("b1_float_v", "99").Fails(point.CodeRejected)
	})
}

func TestPartsThatKeepComingHaveNotTimedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var slow atomic.Bool
		rig := bridgetest.Start(t, bridgetest.Setup{Protocol: Protocol(), Keys: "poll: 1h", Serve: func(ctx context.Context, conn io.ReadWriteCloser) {
			simulator.NewBoat().Device().Serve(ctx, lineByLine{conn, &slow})
		}}).WaitOnline()
		<-time.After(time.Minute)
		slow.Store(true)
		rig.Get("site_name").Is(`"Dock 4: aft, port"`)
		testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], 0)
	})
}

// lineByLine takes most of a timeout for each line.
type lineByLine struct {
	io.ReadWriteCloser
	slow *atomic.Bool
}

func (l lineByLine) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		if l.slow.Load() {
			<-time.After(800 * time.Millisecond)
		}
		if _, err := io.WriteString(l.ReadWriteCloser, line); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func TestALinkWithOnlyBadCRCsNamesTheMistake(t *testing.T) {
	// The captured reply to ?N, whose CRC is 2FC7.
	const count = "$-?N::::::0:25#"
	for crc, want := range map[string]string{
		"C72F":                                 "the CRC is C72F where 2FC7 is expected; the device sends it low byte first",
		simulator.CRC(count[1 : len(count)-1]): "leaves out $ and #",
		"9087":                                 "as Modbus does",
		"0000":                                 "the CRC is 0000 where 2FC7 is expected; check",
		"":                                     "a reply has no CRC",
	} {
		t.Run(crc, onFakeClock(func(t *testing.T) {
			// The CRC of a value is never shown, because a secret could be worked out from it.
			replies := "$-?v:3:sms_password::::0:4,1234#BEEF\n" + count + crc + "\n"
			rig := newTestNetwork(t, simulator.NewBoat(), func(string, device) string { return replies }).connect("")
			rig.WaitOffline("only bad frames")
			testkit.Contains(t, rig.Health().Reason, want)
		}))
	}
}

func TestTheNodeIDIsTheSerialNumber(t *testing.T) {
	t.Run("another node gets no login, and is not cached", onFakeClock(func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), nil)
		b.dataDir = t.TempDir()
		b.connect("serial_number: 103000A11, " + withLogin).WaitOffline(`another device answers, with the serial number "102004d20"`)
		stored, _ := filepath.Glob(filepath.Join(b.dataDir, "device-*"))
		testkit.Equal(t, "logins and files", fmt.Sprint(b.sent("$+e"), stored), "[] []")
	}))
	t.Run("a CRC over the header", onFakeClock(func(t *testing.T) {
		newTestNetwork(t, simulator.NewBoat(), func(line string, answer device) string {
			if packet, crc, _ := strings.Cut(line, "#"); strings.HasPrefix(line, "&") {
				if crc != simulator.CRC(packet+"#") {
					return simulator.WithCRC("$-::::::1:#")
				}
				line = packet + "#"
			}
			return answer(line)
		}).start("serial_number: 102004D20")
	}))
	t.Run("a device that ignores routing headers", onFakeClock(func(t *testing.T) {
		b := newTestNetwork(t, simulator.NewBoat(), ignoring("&"))
		b.start("").Set("b1_float_v", "13").Is("13")
		b.connect("serial_number: 102004d20").WaitOffline("reports no serial number")
	}))
}
