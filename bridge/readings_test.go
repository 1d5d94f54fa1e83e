package bridge_test

import (
	"fmt"
	"testing"
	"time"

	"edgebridge/internal/base/drop"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func floats(numbers ...float64) (values []point.Value) {
	for _, number := range numbers {
		values = append(values, point.Float(number))
	}
	return values
}

func TestWhatIsPublished(t *testing.T) {
	readings := append(floats(1, 1, 1.03, 1.05, 1.06), point.Null(), point.Null(), point.Int(1))
	for keys, want := range map[string]string{
		"":                                     "[1 1.03 1.05 1.06 null 1]",
		"publish: all":                         "[1 1 1.03 1.05 1.06 null null 1]",
		"points: [{match: x, deadband: 0.05}]": "[1 1.05 null 1]",
	} {
		withFake(t, keys, basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			f.update("x", readings...)
			testkit.Equal(t, keys, fmt.Sprint(rig.Values("x")), want)
		})
	}
}

func TestMinIntervalEndsWithTheLatestValue(t *testing.T) {
	withFake(t, "points: [{match: x, min_interval: 10s}]", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("x", floats(1, 2, 3)...)
		pass(9 * time.Second)
		testkit.Equal(t, "before", fmt.Sprint(rig.Values("x")), "[1]")
		pass(2 * time.Second)
		rig.Set("x", "4").OK() // a set does not wait
		f.update("x", floats(5)...)
		rig.Stop()
		testkit.Equal(t, "after", fmt.Sprint(rig.Values("x")), "[1 3 4 5]")
	})
}

func TestAnUnchangedValueIsPublishedAgainAfterAGetOrAReconnect(t *testing.T) {
	withFake(t, "", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("x", floats(1)...)
		rig.Get("x").Is("1")
		rig.Get("").OK()
		f.unplug()
		pass(time.Minute)
		f.update("x", floats(1, 1)...)
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("x")), "[1 1 1 1]")
	})
}

func TestImplausibleTimesBecomeTheTimeOfArrival(t *testing.T) {
	withFake(t, "publish: all", basics, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		now := time.Now()
		for _, own := range []time.Time{now.Add(-time.Hour), time.Unix(315964892, 0), now.Add(time.Minute), {}} {
			f.current().Update(point.Sample{Path: "x", Value: point.Float(1), Time: own})
		}
		for i, want := range []time.Time{now.Add(-time.Hour), now, now, now} {
			testkit.Equal(t, "time", rig.Readings("x")[i].Time.Equal(want), true)
		}
	})
}

func TestAStreamIsScaledAndGivesAStateEachSecond(t *testing.T) {
	withFake(t, "points: [{match: s, scale: 10}]", []point.Point{{Path: "s", Kind: point.KindStream, Type: point.TypeFloat}}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		for i := range 5 {
			f.current().Stream(point.Batch{Path: "s", Start: time.Now(), Offsets: []int64{0, 1}, Values: floats(0, float64(i+1)), Gap: i == 3})
			pass(300 * time.Millisecond)
		}
		pass(time.Second)
		testkit.Equal(t, "states", fmt.Sprint(rig.Values("s")), "[10 40 50]")
		testkit.Equal(t, "batch", fmt.Sprint(rig.Batches("s")[1].Values), "[0 20]")
		testkit.Equal(t, "counts", fmt.Sprint(rig.Health().Samples, rig.Health().StreamGaps), "10 1")
	})
}

func TestWhatCannotBePublishedIsCounted(t *testing.T) {
	withFake(t, "exclude: [hidden]", []point.Point{state("x", point.TypeInt), state("hidden", point.TypeInt)}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("nope", point.Int(1))
		f.update("hidden", point.Int(1))
		f.update("x", point.String("a"))
		for i := range 20_003 {
			f.current().AddPoints(state(fmt.Sprint("p", i), point.TypeInt))
		}
		pass(time.Minute)
		testkit.Equal(t, "drops", fmt.Sprint(rig.Drops.Count(drop.UnknownPoint), rig.Drops.Count(drop.WrongType), rig.Drops.Count(drop.PointLimit)), "1 1 5")
		testkit.Equal(t, "the mistyped reading is bad", rig.Readings("x")[0].Bad, true)
		testkit.Equal(t, "descriptions", len(rig.Descriptions()), 2)
	})
}
