package io4edge

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"edgebridge/internal/testkit"
)

func TestClockKeepsSpacingAndFollowsDrift(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const step, perBatch, wallBase = 250, 1000, 1_800_000_000e6
		drift, start := rapid.Float64Range(-150e-6, 150e-6).Draw(t, "drift"), rapid.Int64Range(1, 1e14).Draw(t, "uptime")
		delays := rapid.SliceOfN(rapid.Int64Range(0, 80_000), 20, 20).Draw(t, "delays")
		delays[rapid.IntRange(0, 19).Draw(t, "quickest")] = 0
		var c clock
		var before, miss int64
		for batch := range int64(4 * 600) { // ten minutes
			last := start + (batch+1)*step*perBatch
			happened := int64(float64(last-start) * (1 + drift))
			arrival := happened + delays[batch%20]
			if c.observe(last, last, instant{arrival, wallBase + arrival + batch%3}) {
				t.Fatal("the clock jumped")
			}
			if spacing := c.unixMicro(last-step*(perBatch-1)) - before; batch > 0 && (spacing < step-1 || spacing > step+1) {
				t.Fatalf("batch %d starts %d µs after the one before", batch, spacing)
			}
			before = c.unixMicro(last)
			miss = before - wallBase - happened
		}
		if math.Abs(float64(miss)) > 5000 {
			t.Fatalf("the time is off by %d µs", miss)
		}
	})
}

func TestClockFollowsSteps(t *testing.T) {
	var c clock
	observe := func(uptime, monotonic, wall int64, jumps bool) {
		t.Helper()
		testkit.Equal(t, "jumped", c.observe(uptime, uptime, instant{monotonic, wall}), jumps)
		testkit.Equal(t, "time", c.unixMicro(uptime), wall)
	}
	observe(50e6, 0, 1000e6, false)
	observe(51e6, 1e6, 9001e6, false) // the gateway's clock was set
	observe(1e6, 2e6, 9002e6, true)   // the device restarted
	observe(90e6, 3e6, 9003e6, true)  // its clock leapt
}
