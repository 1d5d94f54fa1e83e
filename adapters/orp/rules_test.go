package orp

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestAHeldCommandIsNotDeliveredAgainstANewRule(t *testing.T) {
	for _, keys := range []string{
		`points: [{match: "*", max: 25}]`, `points: [{match: "*", writable: false}]`, `exclude: ["*"]`, "access: read-only",
	} {
		t.Run(keys, onFakeClock(func(t *testing.T) {
			a := online(t, "", "ONPheld", "ONPfetched", "ONPown", "PNPown,D90")
			a.Set("held", "90").OK()
			a.Set("fetched", "90").OK()
			a.ask("G.Pfetched", "g@T_,D90.000000")
			a.Reload(keys)
			a.must("H.Pheld", "H.Pfetched").expectNothing()
			a.ask("G.Pheld", "gU")
			// The asset has these already, and taking them away could move hardware too.
			a.ask("G.Pfetched", "g@T_,D90.000000")
			a.must("H.Pown").expect("c@T_,Pown,D90.000000")
		}))
	}
}

func TestSensorPeriodKeepsToTheRules(t *testing.T) {
	const options = "options: {sensor_period: 1s}, "
	for keys, want := range map[string]string{
		"points: [{match: s/period, min: 10}]":          "period: 1 is below the minimum of 10",
		"points: [{match: s/period, writable: false}]":  "period has writable: false",
		"points: [{match: s/enable, writable: false}]":  "enable has writable: false",
		"access: read-only, include: [s/value]":         "",
		"points: [{match: s/period, min: 1, max: 100}]": "",
	} {
		t.Run(keys, onFakeClock(func(t *testing.T) {
			a := online(t, options+keys, "SNPs")
			isPolled := func() bool {
				<-time.After(1500 * time.Millisecond)
				synctest.Wait()
				a.drain()
				defer func() { a.notices = nil }()
				return len(a.notices) > 0
			}
			testkit.Equal(t, "polled", isPolled(), want == "")
			testkit.Contains(t, fmt.Sprint(a.Events(point.EventLog)), want)
			a.Reload(options)
			testkit.Equal(t, "polled without the rule", isPolled(), true)
			a.Reload(options + keys)
			isPolled()
			testkit.Equal(t, "polled after a reload", isPolled(), want == "")
		}))
	}
}
