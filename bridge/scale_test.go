package bridge_test

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"testing"
	"time"

	"edgebridge/bridge"
	"edgebridge/config"
	"edgebridge/internal/testkit"
	"edgebridge/internal/testkit/bridgetest"
	"edgebridge/point"
)

func TestScalingRoundsOnlyNoise(t *testing.T) {
	for _, c := range []struct {
		rule string
		raw  point.Value
		want string
	}{
		{"offset: -0.4", point.Int(21), "20.6"}, {"offset: -0.4", point.Float(21), "20.6"}, {"scale: -1", point.Float(0.45), "-0.45"},
		{"scale: 0.1", point.Int(3), "0.3"}, {"scale: 1.8, offset: 32", point.Float(14.2), "57.56"},
		{"offset: -230", point.Float32(230.1), "0.1"}, {"offset: 1", point.Float32(1 << 24), "16777217"},
		{"offset: 1", point.Int(1234567890123456), "1234567890123457"}, {"offset: 1", point.Int(1 << 60), "1152921504606846977"},
		{"scale: 0.1", point.Int(1234567890123457), "123456789012345.7"}, {"scale: 0.000001", point.Float(0.003), "3e-09"},
	} {
		x := state("x", point.TypeFloat)
		x.Step = 1 // as a first reading of 0 suggests
		withFake(t, "points: [{match: x, "+c.rule+"}]", []point.Point{x}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			f.update("x", c.raw)
			testkit.Equal(t, c.raw.String()+" with "+c.rule, rig.Values("x")[0], c.want)
		})
	}
}

func TestASetIsExactOrRefused(t *testing.T) {
	points := []point.Point{state("n", point.TypeInt), state("f", point.TypeFloat), state("far", point.TypeFloat), state("plain", point.TypeFloat), state("top", point.TypeInt)}
	keys := "points: [{match: '{n,f}', offset: 1}, {match: far, offset: 1e15}, {match: top, max: 9007199254740992}]"
	withFake(t, keys, points, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		rig.Set("n", "1234567890123457").Is("1234567890123457")
		rig.Set("n", "9007199254740995").Is("9007199254740995")
		rig.Set("f", "1234567890123457").Is("1234567890123457")
		rig.Set("f", "9007199254740994").Fails(point.CodeInvalidValue, "exactly")
		rig.Set("plain", "9007199254740993").Fails(point.CodeInvalidValue, "exactly")
		rig.Set("far", "0.01").Fails(point.CodeInvalidValue, "exactly")
		rig.Set("n", "1e30").Fails(point.CodeInvalidValue, "too large")
		rig.Set("top", "9007199254740993").Fails(point.CodeInvalidValue, "above")
		testkit.Equal(t, "requests", f.requests(), "[set n 1234567890123456 set n 9007199254740994 set f 1234567890123456]")
	})
}

func TestTheDeadbandComparesValuesAsPublished(t *testing.T) {
	withFake(t, "points: [{match: x, deadband: 0.1}, {match: n, deadband: 2}]", []point.Point{basics[0], state("n", point.TypeInt)}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
		f.update("x", point.Float32(230.1), point.Float32(230.2), point.Float32(230.29), point.Float32(230.3), point.Float(1e12+0.1), point.Float(1e12+0.2))
		testkit.Equal(t, "floats", fmt.Sprint(rig.Values("x")), "[230.1 230.2 230.3 1000000000000.1 1000000000000.2]")
		f.update("n", point.Int(1<<60), point.Int(1<<60+1), point.Int(1<<60+2))
		testkit.Equal(t, "large ints", len(rig.Values("n")), 2)
	})
}

// The expected values are worked out in fractions, which the path of a reading does not use.
func TestScaleOffsetAndLimitsHoldBothWays(t *testing.T) {
	random := rand.New(rand.NewPCG(15, 2))
	between := func(low, high int64) int64 { return low + random.Int64N(high-low+1) }
	text := func(exact *big.Rat) string {
		nearest, _ := exact.Float64()
		return point.Float(nearest).String()
	}
	for range 200 {
		scale := big.NewRat(between(1, 5000)*(1-2*between(0, 1)), []int64{1, 10, 1000}[between(0, 2)])
		offset := big.NewRat(between(-50_000, 50_000), 100)
		// Raw values are counted in units: ones for an int point, hundredths for a float.
		as, perUnit, rawOf := point.TypeInt, int64(1), point.Int
		if random.IntN(2) == 0 {
			as, perUnit, rawOf = point.TypeFloat, 100, func(n int64) point.Value { return point.Float(float64(n) / 100) }
		}
		shown := func(units int64) string {
			exact := big.NewRat(units, perUnit)
			return text(exact.Add(exact.Mul(exact, scale), offset))
		}
		low, high, ruleLow, ruleHigh := between(-9000, -1), between(1, 9000), between(-9000, -1), between(1, 9000)
		x := state("x", as)
		x.Limits = point.Range(float64(low)/float64(perUnit), float64(high)/float64(perUnit))
		first, last := max(low, ruleLow), min(high, ruleHigh)
		limits, inForce := [2]string{shown(ruleLow), shown(ruleHigh)}, [2]string{shown(first), shown(last)}
		if scale.Sign() < 0 {
			limits, inForce = [2]string{limits[1], limits[0]}, [2]string{inForce[1], inForce[0]}
		}
		keys := fmt.Sprintf("points: [{match: x, scale: %s, offset: %s, min: %s, max: %s}]", text(scale), text(offset), limits[0], limits[1])
		withFake(t, keys, []point.Point{x}, func(t *testing.T, f *fake, rig *bridgetest.Rig) {
			meta := rig.Point("x")
			testkit.Equal(t, "limits with "+keys, [2]string{point.Float(*meta.Min).String(), point.Float(*meta.Max).String()}, inForce)
			for _, units := range []int64{first - 1, first, between(first, last), last, last + 1, between(-20_000, 20_000)} {
				f.update("x", rawOf(units))
				rig.WaitValue("x", shown(units))
				f.onRequest(nil)
				if result := rig.Set("x", shown(units)); units < first || units > last {
					result.Fails(point.CodeInvalidValue)
					testkit.Equal(t, "requests with "+keys, f.requests(), "[]")
				} else {
					result.Is(shown(units))
					testkit.Equal(t, "requests with "+keys, f.requests(), "[set x "+rawOf(units).String()+"]")
				}
			}
		})
	}
}

func TestAReadingCostsNoAllocation(t *testing.T) {
	f, b := &fake{points: []point.Point{state("x", point.TypeFloat), state("plain", point.TypeFloat), state("pin", point.TypeInt)}}, bridge.New(bridge.Options{})
	defer b.Close()
	b.Apply([]config.Device{{Name: "d", Options: f, Poll: time.Hour, Points: []config.Rule{
		{Match: "x", Scale: new(1.8)}, {Match: "*", Deadband: new(0.1)}, {Match: "pin", Secret: new(true)},
	}}})
	testkit.WaitFor(t, "the device", func() bool { return b.Health()[0].Online })
	host, samples, n := f.current(), []point.Sample{{Path: "x"}, {Path: "plain"}, {Path: "pin"}}, int64(0)
	testkit.Equal(t, "allocations", testing.AllocsPerRun(100, func() {
		n++
		samples[0].Value, samples[1].Value, samples[2].Value = point.Float(float64(n)/10), point.Float32(float32(n)/10), point.Int(n)
		host.Update(samples...)
	}), 0)
}
