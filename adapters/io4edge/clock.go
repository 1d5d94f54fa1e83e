package io4edge

import (
	"math"
	"time"
)

// All in microseconds.
const (
	// The offset is taken from the quickest message of each window, because network delay only adds.
	clockWindow = 10e6
	// An error is corrected gradually over slewTime. The fastest rate is above any crystal's drift.
	slewTime    = 10e6
	fastestSlew = 500e-6
	// Times that far in the future are corrected at once.
	largestLead = 500e3
	// smallestWallStep tells a setting of the gateway's clock from the noise of reading it.
	smallestWallStep = 100e3
)

// clock turns a device's uptime into wall time. The mapping is continuous and
// changes only its slope, so that samples keep their spacing from batch to batch.
type clock struct {
	running bool
	// The gateway's monotonic time is uptime + offset + slope × (uptime − anchor).
	anchor        int64
	offset, slope float64
	// wallBase is the Unix time at monotonic time 0.
	wallBase int64

	delivered, reached int64
	windowStart        int64
	least, leastBefore float64
}

// instant is a reading of both of the gateway's clocks, in microseconds.
type instant struct{ monotonic, wall int64 }

func instantSince(start time.Time) instant {
	now := time.Now()
	return instant{now.Sub(start).Microseconds(), now.UnixMicro()}
}

// observe takes a message's time of sending, the time up to which it reports, and
// its arrival. It reports whether the device's clock has jumped.
func (c *clock) observe(delivered, reaches int64, arrival instant) (jumped bool) {
	measured := float64(arrival.monotonic - delivered)
	jumped = c.running && (delivered < c.delivered || c.offsetAt(delivered)-measured > largestLead)
	if !c.running || jumped {
		*c = clock{running: true, offset: measured, reached: reaches, windowStart: delivered, least: measured, leastBefore: measured}
	}
	if base := arrival.wall - arrival.monotonic; math.Abs(float64(base-c.wallBase)) > smallestWallStep {
		c.wallBase = base
	}
	if delivered-c.windowStart >= clockWindow {
		c.windowStart, c.leastBefore, c.least = delivered, c.least, measured
	}
	c.least = min(c.least, measured)
	// The slope changes where the last message ended, so no published time moves.
	c.offset, c.anchor = c.offsetAt(c.reached), c.reached
	c.slope = max(-fastestSlew, min(fastestSlew, (min(c.least, c.leastBefore)-c.offset)/slewTime))
	c.delivered, c.reached = delivered, reaches
	return jumped
}

func (c *clock) offsetAt(uptime int64) float64 { return c.offset + c.slope*float64(uptime-c.anchor) }

func (c *clock) unixMicro(uptime int64) int64 {
	return c.wallBase + uptime + int64(math.Round(c.offsetAt(uptime)))
}

func (c *clock) wall(uptime int64) time.Time { return time.UnixMicro(c.unixMicro(uptime)) }
