package orp

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
)

func TestOutputsOutlastARestartButCallNoHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		setup := bridgetest.Setup{DataDir: t.TempDir()}
		a := startAsset(t, setup).sync().must("ONPn", "OBPb", "OSPs", "OJPj", "ONPunset", "H.Pn", "PBPb,Dfalse", `PJPj,D{"a":1}`)
		a.set("n", "21", "c@T_,Pn,D21.000000", "ok 21 acknowledged", "C@")
		a.set("n", "99", "c@T_,Pn,D99.000000", "rejected acknowledged", "CC")
		a.Set("s", `""`).OK()
		a.Stop()
		startAsset(t, setup).Stop() // the asset says nothing in this run

		a = startAsset(t, setup).sync()
		for path, forms := range map[string][2]string{"n": {"21", "21.000000"}, "b": {"false", "false"}, "s": {`""`, ""}, "j": {`{"a":1}`, `{"a":1}`}} {
			a.ask("G.P"+path, "g@T_,D"+forms[1])
			a.wantValues(path, forms[0])
		}
		a.ask("G.Punset", "gU")
		a.wantValues("unset", "null")
		a.must("H.Pn", "H.Pb").expectNothing()
	})
}

func TestAPowerCutNeverBringsBackAReplacedValue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dataDir := t.TempDir()
		a := startAsset(t, bridgetest.Setup{DataDir: dataDir}).sync().must("OBPpump", "H.Ppump")
		afterPowerCut := func(response, state string) {
			t.Helper()
			restarted, _ := startWithStored(t, readFile(t, storedFile(dataDir)))
			restarted.sync().ask("G.Ppump", response)
			restarted.wantValues("pump", state)
			restarted.Stop()
		}
		a.set("pump", "on", "c@T_,Ppump,Dtrue", "ok true acknowledged", "C@")
		<-time.After(2 * time.Minute)
		afterPowerCut("g@T_,Dtrue", "true")

		results := a.Submit("set", "pump", "off")
		a.expect("c@T_,Ppump,Dfalse")
		afterPowerCut("gU", "null")
		<-results
		<-time.After(2 * time.Minute)
		afterPowerCut("g@T_,Dfalse", "false")

		a.must("PBPpump,Dtrue")
		afterPowerCut("gU", "null")

		<-time.After(2 * time.Minute)
		a.must("D.Ppump", "OBPpump")
		afterPowerCut("gU", "null")
	})
}

func TestAnOutputThatKeepsChangingIsNotWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dataDir := t.TempDir()
		a := startAsset(t, bridgetest.Setup{DataDir: dataDir, Keys: "poll: 1h"}).sync().must("ONPn")
		<-time.After(time.Second)
		before := readFile(t, storedFile(dataDir))
		for i := range 20 {
			a.Set("n", strings.Repeat("1", 1+i%2)).OK()
			<-time.After(30 * time.Second)
			testkit.Equal(t, "the file", readFile(t, storedFile(dataDir)), before)
		}
	})
}

func TestOutputsAreKeptOnlyWithinTheRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		setup := bridgetest.Setup{DataDir: t.TempDir(), Keys: "points: [{match: pin, secret: true}]"}
		a := startAsset(t, setup).sync().must("ONPheat", "ONPfan", "OSPpin", "OSPpassword")
		for path, value := range map[string]string{"heat": "90", "fan": "3", "pin": "hunter1", "password": "hunter2"} {
			a.Set(path, value).OK()
		}
		a.Stop()
		testkit.Equal(t, "a secret is stored", strings.Contains(readFile(t, storedFile(setup.DataDir)), "hunter"), false)

		setup.Keys = "points: [{match: heat, max: 60}]"
		a = startAsset(t, setup).sync()
		a.ask("G.Pfan", "g@T_,D3.000000")
		a.ask("G.Pheat", "gU")
		a.wantValues("heat", "null")
		a.Reload("points: [{match: fan, secret: true}]")
		a.Stop()
		testkit.Equal(t, "a new secret is stored", strings.Contains(readFile(t, storedFile(setup.DataDir)), `"text"`), false)
	})
}
