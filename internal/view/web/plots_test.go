package web

import (
	"fmt"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/bridge"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// batchOf returns samples that are this far apart, and end now.
func batchOf(apart time.Duration, values ...point.Value) point.Batch {
	batch := point.Batch{Path: "ain", Start: time.Now().Add(-apart * time.Duration(len(values)-1)), Values: values}
	for i := range values {
		batch.Offsets = append(batch.Offsets, apart.Microseconds()*int64(i))
	}
	return batch
}

func drawn(p *plots) (text string) {
	for _, c := range p.watch("io", "ain").Columns {
		text += fmt.Sprintf("%s%d:%v..%v ", map[bool]string{true: "|"}[c.Gap], c.X, c.Low, c.High)
	}
	return text
}

func TestAPlotShowsSpikesAndGapsAndScrolls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p plots
		defer p.close()
		testkit.Equal(t, "at first", drawn(&p), "")
		one := point.Int(1)
		p.Stream("io", 0, batchOf(columnTime/4, one, point.Float(-9.5), point.Int(70), one, one))
		p.Stream("other", 0, batchOf(0, point.Int(1000)))
		testkit.Equal(t, "a spike", drawn(&p), "198:-9.5..70 199:1..1 ")
		<-time.After(time.Second)
		p.Stream("io", 1, batchOf(columnTime, one, point.Null(), point.Float(1e300), one))
		<-time.After(time.Second)
		p.Stream("io", 2, point.Batch{Path: "ain", Gap: true})
		p.Stream("io", 3, batchOf(0, one))
		testkit.Equal(t, "gaps", drawn(&p), "158:-9.5..70 159:1..1 176:1..1 |179:1..1 |199:1..1 ")
		<-time.After(9500 * time.Millisecond)
		testkit.Equal(t, "after it has stopped", drawn(&p), "|9:1..1 ")

		p.Describe("io", bridge.Description{})
		testkit.Equal(t, "after a rule may have hidden it", drawn(&p), "")
	})
}

func TestPlotsAreBoundedAndEndWithThePage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p plots
		for i := range mostPlots + 1 {
			testkit.Equal(t, "has a plot", p.watch("io", strconv.Itoa(i)) != nil, i < mostPlots)
		}
		<-time.After(plotLasts + time.Millisecond)
		// The lock is held, so a batch that did any work would never return.
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.watched != nil || p.watching.Load() {
			t.Fatal("streams are still followed")
		}
		p.Stream("io", 0, batchOf(0, point.Int(1)))
	})
}
