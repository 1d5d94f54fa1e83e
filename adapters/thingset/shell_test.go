package thingset

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/thingset/internal/simulator"
	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

const curve, deviceLabel, overvoltage = "Conf/sOcvPoints_V", "Device/sLabel", "Conf/sCellOvervoltage_V"

// voltages returns a curve of so many points, as JSON.
func voltages(count int) string {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = fmt.Sprintf("3.%d1", 90-i)
	}
	return "[" + strings.Join(texts, ",") + "]"
}

func quoted(text string) string { return string(point.String(text).AppendJSON(nil)) }

func newBattery() *simulator.Modern { return simulator.NewBatteryManager(simulator.NodeID) }

func startShell(t *testing.T, setup simulator.ShellSetup, options string) (sim.Device, *bridgetest.Rig) {
	device := newBattery().WithMetadata().InShell(setup)
	return device, startSim(t, device, "poll: 1h, ", options)
}

func TestAShellWorksHoweverItWasBuiltAndLeft(t *testing.T) {
	for name, setup := range map[string]simulator.ShellSetup{
		"fresh": {}, "selected": {Selected: true},
		"another prompt": {Prompt: "\x1b[1;32mbms> \x1b[m"}, "a prompt without colour": {Prompt: "bms> ", Selected: true},
		"no echo": {NoEcho: true}, "no echo, selected": {NoEcho: true, Selected: true}, "no echo, no known prompt": {NoEcho: true, Prompt: "> "},
		"a call left on the line": {Typed: "thingset !Device/xStoreData"},
	} {
		runCase(t, name, func(t *testing.T) {
			start := time.Now()
			device, rig := startShell(t, setup, "")
			if took := time.Since(start); took >= time.Second && !setup.NoEcho {
				t.Errorf("connecting took %s of simulated time, so it waited for a timeout", took)
			}
			testkit.Equal(t, "changes by connecting", device.Changes(), 0)
			rig.Set("Input/wChgEnable", "off").Is("false")
			rig.Set(curve, voltages(21)).Is(voltages(21))
			rig.Set("Conf/sBalIdleDelay_s", "70000").Fails(point.CodeInvalidValue, "65535") // from _Metadata
			rig.WaitReadings("Meas/rPackCurrent_A", 2)
			testkit.Equal(t, "overruns", len(rig.Events(point.EventLog)), 0)
			testkit.Equal(t, "timeouts", rig.Health().Faults[point.FaultTimeout], 0)
		})
	}
}

func TestTextPassesThroughAShellUnchanged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device, rig := startShell(t, simulator.ShellSetup{}, "")
		// The longest fills the line, and on the way each text meets every edge of the screen.
		const longest = 255 - len(`thingset '=Device {"sLabel":""}'`)
		texts := []string{"Küche Ω", "it's  -h $x *", strings.Repeat("a ", 12), strings.Repeat("y", longest)}
		for _, lookalike := range []string{":84", "E: x", "#t_s 1", "uart:~$ x", "*** Booting"} {
			for pad := 41; pad < 45; pad++ {
				texts = append(texts, strings.Repeat("y", pad)+lookalike)
			}
		}
		for _, text := range append(texts, strings.Repeat("y", 39), strings.Repeat("y", 40), strings.Repeat("y", 41)) {
			rig.Set(deviceLabel, quoted(text)).Is(quoted(text))
		}
		changes := device.Changes()
		rig.Set(deviceLabel, strings.Repeat("y", longest+1)).Fails(point.CodeInvalidValue, "255")
		rig.Set(deviceLabel, strings.Repeat("ü", 28)).Fails(point.CodeInvalidValue, "255")
		testkit.Equal(t, "changes by refused sets", device.Changes(), changes)
		testkit.Equal(t, "faults", fmt.Sprint(rig.Health().Faults[point.FaultFraming], rig.Health().Faults[point.FaultDecode]), "0 0")
	})
}

func TestALineThatAShellGotWrongIsNeverEntered(t *testing.T) {
	for name, instead := range map[string]string{"lost": "", "changed": "8", "doubled": "55"} {
		runCase(t, name, func(t *testing.T) {
			var mishaps atomic.Int64
			device, rig := startShell(t, simulator.ShellSetup{OnKey: func(line string, key byte) (string, string) {
				if key == '5' && strings.HasSuffix(line, "3.") && mishaps.Add(-1) >= 0 {
					return instead, ""
				}
				return string(key), ""
			}}, "")
			mishaps.Store(1)
			rig.Set(overvoltage, "3.51").Is("3.51")
			mishaps.Store(100)
			rig.Set(overvoltage, "3.52").Fails(point.CodeTimeout, "not sent", "echo")
			rig.Get(overvoltage).Is("3.51")
			testkit.Equal(t, "writes", device.Changes(), 1)
		})
	}
}

func TestLogLinesAndReportsMayInterruptAnEcho(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var logAt atomic.Int64
		logAt.Store(-1)
		_, rig := startShell(t, simulator.ShellSetup{OnKey: func(line string, key byte) (string, string) {
			if logAt.CompareAndSwap(int64(len(line)), -1) {
				return string(key), "W: cell 3 is hot\r\n"
			}
			return string(key), ""
		}}, "password: "+simulator.Password+", reports: [{name: mLive, period: 10ms}]")
		rig.WaitReadings("Meas/rPackCurrent_A", 3)
		const places = 90
		for at := range places {
			logAt.Store(int64(at))
			rig.Set("Networking/sWiFiPassword", strings.Repeat("horse", 12)).OK()
		}
		testkit.Equal(t, "log lines", len(rig.Events(point.EventLog)), places)
		rig.AssertNeverShown("horse")
		rig.AssertNeverShown(simulator.Password)
	})
}

func TestAnEchoIsCheckedAlthoughTheLogSpoiledTheFirstOnes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spoiled := 0
		_, rig := startShell(t, simulator.ShellSetup{OnKey: func(line string, key byte) (string, string) {
			switch {
			case line == "thingset ?_s" && spoiled < 3:
				spoiled++
				return string(key), "I: balancing\r\n"
			case key == '5' && strings.HasSuffix(line, "3."):
				return "", ""
			default:
				return string(key), ""
			}
		}}, "")
		before := rig.Get(overvoltage).OK().Value.String()
		rig.Set(overvoltage, "3.51").Fails(point.CodeTimeout, "not sent")
		rig.Get(overvoltage).Is(before)
	})
}

func TestAShellThatIsSelectedDuringASessionRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var meddle atomic.Bool
		_, rig := startShell(t, simulator.ShellSetup{OnKey: func(_ string, key byte) (string, string) {
			if meddle.Swap(false) {
				return "select thingset\n" + string(key), ""
			}
			return string(key), ""
		}}, "")
		meddle.Store(true)
		rig.Get(overvoltage) // it may be lost
		rig.Set(overvoltage, "3.5").Is("3.5")
		testkit.Equal(t, "reconnects", rig.Health().Reconnects, 0)
	})
}

func TestALineThatEchoesIsNoShell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := &script{echo: true, answers: map[string]string{"?/": ":C5", "?_sync": ":A4", "?": `:85 {"wOn":false}`, `= {"wOn":true}`: ":84", "? null": `:85 ["wOn"]`, "?wOn": ":85 true", `?_Metadata ["wOn"]`: ":A4"}}
		device.start(t, "").Set("wOn", "on").Is("true")
	})
}

func TestMetadataIsAskedForInLinesThatFitAShell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		battery := newBattery().WithMetadata()
		battery.ReplaceText(deviceLabel, "s"+strings.Repeat("Long", 40), "")
		rig := startSim(t, battery.InShell(simulator.ShellSetup{}), "poll: 1h, ", "")
		rig.Set("Conf/sBalIdleDelay_s", "70000").Fails(point.CodeInvalidValue, "65535")
	})
}

func TestAPortWithOnlyTheLogPointsToTheOtherUART(t *testing.T) {
	for _, mode := range []string{modeText, modeBinary} {
		runCase(t, mode, func(t *testing.T) {
			console := &script{otherwise: "*** Booting Zephyr OS ***\r\nI: Cell voltages read\r\n[00:00:01.234,000] <wrn> bms: hot\r"}
			startOn(t, console.serve, "options: {mode: "+mode+"}").WaitOffline("another UART")
		})
	}
}
