package web

import (
	"maps"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"edgebridge/bridge"
	"edgebridge/point"
)

const (
	plotColumns = 200
	columnTime  = 50 * time.Millisecond
	// plotLasts is how long a stream is followed after a page last asked for it.
	plotLasts = 10 * time.Second
	mostPlots = 32
)

// plots is a view that keeps the last seconds of the numeric streams that a page
// shows. While no page does, it holds nothing, and a batch costs it one atomic load.
type plots struct {
	bridge.NopView
	watching atomic.Bool

	mu      sync.Mutex
	watched map[streamName]*plot
}

type streamName struct{ device, path string }

// plot holds the extremes of each stretch of time, so that a spike shows at any sample rate.
type plot struct {
	expiry *time.Timer
	ring   [plotColumns]column
	// newest is the number of the latest column, by the stream's own times, and arrived is when it came.
	newest  int64
	arrived time.Time
	// broken means that samples are missing since the last one.
	broken bool
}

type column struct {
	// number counts columns since 1970. It is 0 in one that is unused.
	number int64
	// X is the place in a picture, from 0 on the left.
	X    int     `json:"x"`
	Low  float32 `json:"low"`
	High float32 `json:"high"`
	// Gap means that samples are missing in or before the column.
	Gap bool `json:"gap,omitempty"`
}

// picture is a plot as it stands. Columns without samples are left out.
type picture struct {
	Seconds float64  `json:"seconds"`
	Width   int      `json:"width"`
	Columns []column `json:"columns"`
}

// watch returns a stream's plot and keeps it going, or returns nil if too many are.
func (p *plots) watch(device, path string) *picture {
	p.mu.Lock()
	defer p.mu.Unlock()
	name := streamName{device, path}
	watched := p.watched[name]
	if watched == nil {
		if len(p.watched) == mostPlots {
			return nil
		}
		if p.watched == nil {
			p.watched = map[streamName]*plot{}
		}
		watched = &plot{}
		watched.expiry = time.AfterFunc(plotLasts, func() { p.forget(func(_ streamName, other *plot) bool { return other == watched }) })
		p.watched[name] = watched
		p.watching.Store(true)
	}
	watched.expiry.Reset(plotLasts)
	return watched.picture()
}

func (p *plots) forget(gone func(streamName, *plot) bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.watched, func(name streamName, watched *plot) bool {
		if !gone(name, watched) {
			return false
		}
		watched.expiry.Stop()
		return true
	})
	if len(p.watched) == 0 {
		p.watched = nil
		p.watching.Store(false)
	}
}

func (p *plots) close() { p.forget(func(streamName, *plot) bool { return true }) }

// Describe starts the plots afresh, because a rule may have hidden or rescaled a stream.
func (p *plots) Describe(device string, _ bridge.Description) { p.Remove(device) }

func (p *plots) Remove(device string) {
	p.forget(func(name streamName, _ *plot) bool { return name.device == device })
}

func (p *plots) Stream(device string, _ uint64, batch point.Batch) {
	if !p.watching.Load() {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if watched := p.watched[streamName{device, batch.Path}]; watched != nil {
		watched.add(batch)
	}
}

func (p *plot) add(batch point.Batch) {
	start := batch.Start.UnixMicro()
	p.broken = p.broken || batch.Gap
	for i, value := range batch.Values {
		exact, isNumber := value.Float()
		number := (start + batch.Offsets[i]) / columnTime.Microseconds()
		if !isNumber || math.Abs(exact) > math.MaxFloat32 || number <= 0 {
			p.broken = true
			continue
		}
		c, sample := &p.ring[number%plotColumns], float32(exact)
		if c.number != number {
			*c = column{number: number, Low: sample, High: sample}
		}
		c.Low, c.High, c.Gap = min(c.Low, sample), max(c.High, sample), c.Gap || p.broken
		p.newest, p.broken = number, false
	}
	if len(batch.Values) > 0 {
		p.arrived = time.Now()
	}
}

func (p *plot) picture() *picture {
	drawn := &picture{Seconds: (plotColumns * columnTime).Seconds(), Width: plotColumns, Columns: []column{}}
	// A stream that has stopped moves out to the left.
	first := p.newest + int64(time.Since(p.arrived)/columnTime) - plotColumns + 1
	for number := max(first, 1); number <= p.newest; number++ {
		if c := p.ring[number%plotColumns]; c.number == number {
			c.X = int(number - first)
			drawn.Columns = append(drawn.Columns, c)
		}
	}
	return drawn
}
