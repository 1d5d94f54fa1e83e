package orp

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/orp/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

// sentPackets returns every packet that the bridge has sent.
func (a *asset) sentPackets() packetList {
	synctest.Wait()
	return packetsIn(false, []byte(a.wire.String()))
}

func TestOnlyAnAssetThatStatedVersion2GetsBinarySequences(t *testing.T) {
	for name, c := range map[string]struct{ sync, want string }{
		"no sync":   {"", "Y01 o01 h01 c01"},
		"version 1": {captured(t, "py_sync_answer_version_1"), "Y01 z01 o01 h01 c01"},
		"version 2": {captured(t, "sync_ack"), "Y01 o\x00\x02 h\x00\x03 c\x00\x03"},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			// Another asset, of version 2, was on the line before.
			a, _ := startWithStored(t, `{"format":1,"data":{"format":1,"protocol_version":2}}`)
			a.write(c.sync + simulator.Encode("ON\x00\x02Pn", false) + simulator.Encode("H.\x00\x03Pn", false))
			a.WaitOnline().Point("n")
			a.Set("n", "1").OK()
			var got []string
			for _, packet := range a.sentPackets() {
				got = append(got, packet[:1]+packet[2:4])
			}
			testkit.Equal(t, "types and sequences", fmt.Sprintf("%q", strings.Join(got, " ")), fmt.Sprintf("%q", c.want))
		}))
	}
	testkit.Equal(t, "the greeting's header", packetsIn(false, Protocol().Greetings[0])[0][:4], "Y101")
}

func TestALostSYNIsRepeatedWithAssumeOnline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := startAsset(t, bridgetest.Setup{Keys: "options: {assume_online: true}"})
		a.WaitOnline()
		a.expect("Y1T_,S0,R0")
		a.send("z1")
		<-time.After(time.Minute)
		testkit.Equal(t, "packets", len(a.sentPackets()), 2)
	})
}

// setsReachTheAsset runs a bridge against a simulated asset, which must take a set.
func setsReachTheAsset(t *testing.T, variant string, setups ...bridgetest.Setup) {
	for _, model := range Models() {
		if model.Variant != variant {
			continue
		}
		device := model.New()
		for i, setup := range setups {
			setup.Protocol, setup.Dial = Protocol(), bridgetest.NewSocket(t, device).Dial
			rig := bridgetest.Start(t, setup).WaitOnline()
			rig.WaitReadings("heartbeat", 2)
			rig.Set("pump/speed", fmt.Sprint(i)).OK()
			testkit.WaitFor(t, "the asset's handler", func() bool { return device.Changes() == i+1 })
			rig.Stop()
		}
		return
	}
	t.Fatalf("there is no variant %s", variant)
}

func TestAssetsThatGoDeafEasilyTakeSets(t *testing.T) {
	t.Run("at a binary sequence", onFakeClock(func(t *testing.T) { setsReachTheAsset(t, "python", bridgetest.Setup{}) }))
	t.Run("at any SYN", onFakeClock(func(t *testing.T) {
		dataDir := t.TempDir()
		setsReachTheAsset(t, "evaluation", bridgetest.Setup{DataDir: dataDir, Keys: "options: {send_syn: false}"},
			bridgetest.Setup{DataDir: dataDir, Keys: "options: {assume_online: true}"})
	}))
}

func TestNoSYNGoesToAnAssumedOnlineAssetKnownAsVersion1(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		setup := bridgetest.Setup{DataDir: t.TempDir(), Keys: "options: {assume_online: true}"}
		startAsset(t, setup).must("INPa").Stop()
		a := startSilently(t, setup)
		<-time.After(time.Minute)
		testkit.Equal(t, "packets", len(a.sentPackets()), 0)
	})
}

func TestAFrameThatIsStillArrivingIsNoSilence(t *testing.T) {
	for name, keys := range map[string]string{"unanswered polls": "options: {sensor_period: 1s}", "offline_after": "options: {offline_after: 2s}"} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			a := online(t, keys, "SSPlog")
			synctest.Wait()
			a.must("PSPlog/value,Dshort")
			for _, b := range []byte(simulator.Encode("PS01Plog/value,D"+strings.Repeat("x", 80), false)) {
				a.write(string([]byte{b}))
				<-time.After(200 * time.Millisecond)
			}
			a.WaitValue("log/value", `"`+strings.Repeat("x", 80)+`"`)
			// Noise is no sign of life, although some frame of it is always arriving.
			for range 100 {
				if _, err := a.line.Write([]byte("~noise")); err != nil {
					return
				}
				<-time.After(200 * time.Millisecond)
			}
			t.Error("noise kept the asset online")
		}))
	}
}
