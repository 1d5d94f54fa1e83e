package uplink

import (
	"math"
	"time"
)

const (
	// Rates are in messages a second.
	slowestRate = 1
	// firstRate is the least that a first refusal leads to, since it may have met an empty allowance.
	firstRate = 10
	// unpacedRate is more than any line of ours carries.
	unpacedRate = 100_000
	// doubleAfter sets how the rate recovers: it is back at the refused one after
	// six seconds, doubled after ten, and 500 times as high after thirty.
	doubleAfter = 10 * time.Second
	// catchUp lets messages go together where their interval is shorter than a timer can be.
	catchUp = 2 * time.Millisecond
)

// pacer spaces out messages after a broker has asked us to slow down.
type pacer struct {
	// base is the rate at since, or 0 while nothing is paced.
	base  float64
	since time.Time
	// due is when the next message may go.
	due time.Time

	// thisSecond and lastSecond count accepted messages.
	thisSecond, lastSecond int
	secondBegan            time.Time
}

func (p *pacer) rate(now time.Time) float64 {
	steps := float64(now.Sub(p.since)) / float64(doubleAfter)
	return p.base * math.Exp2(min(steps*steps, 64))
}

func (p *pacer) sent(now time.Time) {
	if p.base == 0 {
		return
	}
	if earliest := now.Add(-catchUp); p.due.Before(earliest) {
		p.due = earliest
	}
	if rate := p.rate(now); rate < unpacedRate {
		p.due = p.due.Add(time.Duration(float64(time.Second) / rate))
	} else {
		p.base = 0
	}
}

func (p *pacer) accepted(n int, now time.Time) {
	if elapsed := now.Sub(p.secondBegan); elapsed >= time.Second {
		if p.lastSecond = p.thisSecond; elapsed >= 2*time.Second {
			p.lastSecond = 0
		}
		p.thisSecond, p.secondBegan = 0, now
	}
	p.thisSecond += n
}

// slowDown goes a little below the rate that the broker has just been taking.
func (p *pacer) slowDown(now time.Time) {
	taken := float64(max(p.thisSecond, p.lastSecond))
	if p.base == 0 {
		taken = max(taken, firstRate)
	} else {
		// The wait for the last answers lowers the count, so it is trusted only so far.
		taken = min(max(taken, p.base/2), p.rate(now))
	}
	p.base, p.since = max(0.8*taken, slowestRate), now
	p.due = now.Add(time.Duration(float64(time.Second) / p.base))
}
