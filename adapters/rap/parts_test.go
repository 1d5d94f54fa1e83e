package rap

import (
	"fmt"
	"slices"
	"testing"
	"testing/synctest"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// valueReplies returns replies without task ids, from pairs of seq and response.
func valueReplies(name string, pairs ...string) (lines string) {
	for pair := range slices.Chunk(pairs, 2) {
		lines += simulator.WithCRC("$-?v:1:" + name + ":" + pair[0] + ":::0:" + pair[1] + "#")
	}
	return lines
}

func TestAValueInPartsIsOneValue(t *testing.T) {
	for name, c := range map[string]struct{ path, replies, want string }{
		"a count for each part":        {"site_name", valueReplies("site_name", "1", "4,Sea ", "2", "6,Breeze", "0", ""), `"Sea Breeze"`},
		"one count":                    {"site_name", valueReplies("site_name", "1", "A,Sea ", "2", "Breeze", "", ""), `"Sea Breeze"`},
		"a counted end":                {"site_name", valueReplies("site_name", "1", "A,Sea Breeze", "0", "0,"), `"Sea Breeze"`},
		"text in the end":              {"site_name", valueReplies("site_name", "1", "4,Sea ", "2", "3,Bre", "0", "3,eze"), `"Sea Breeze"`},
		"a number":                     {"b1_float_v", valueReplies("b1_float_v", "1", "1", "2", "3.25", "0", ""), "13.25"},
		"a number in one part":         {"b1_float_v", valueReplies("b1_float_v", "1", "13.25", "0", ""), "13.25"},
		"a number's leftover period 1": {"b1_float_v", valueReplies("b1_float_v", "1", "13.25", "1", "13.25", "", "13.25"), "13.25"},
		"a text's leftover period 2":   {"site_name", valueReplies("site_name", "2", "3,Sea", "2", "3,Sea", "", "3,Sea"), `"Sea"`},
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, rig := startBoat(t, simulator.NewTerseBoat(), "poll: 1h")
			b.answerWith("?v::"+c.path, c.replies)
			rig.Get(c.path).Is(c.want)
			synctest.Wait()
			testkit.Equal(t, "values", fmt.Sprint(rig.Values(c.path)[1:]), "["+c.want+"]")
			testkit.Equal(t, "decode faults", rig.Health().Faults[point.FaultDecode], 0)
		}))
	}
}

func TestAValueThatLacksAPartIsNotPublished(t *testing.T) {
	for name, replies := range map[string]string{
		"the first": valueReplies("site_name", "2", "6,Breeze", "0", ""),
		"a middle":  valueReplies("site_name", "1", "4,Sea ", "3", "3,eze", "0", ""),
		"the end":   valueReplies("site_name", "1", "4,Sea "),
		"the only":  valueReplies("site_name", "0", ""),
	} {
		t.Run(name, onFakeClock(func(t *testing.T) {
			b, rig := startBoat(t, simulator.NewTerseBoat(), "poll: 1h")
			b.answerWith("?v::site_name", replies)
			rig.Get("site_name").Fails(point.CodeTimeout, "incomplete")
			// Nor are parts that come late.
			b.setInterceptor(func(line string, answer device) string { return replies + answer(line) })
			rig.Get("b1v").OK()
			testkit.Equal(t, "values", len(rig.Values("site_name")), 1)
		}))
	}
}

func TestTextInPartsIsReadBackAndNeverAskedForPeriodically(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), `options: {periodic: {period: 1, points: ["**"]}}`)
		rig.Set("site_name", "Sea Breeze of Falmouth").Is(`"Sea Breeze of Falmouth"`)
		rig.WaitReadings("read_count", 5)
		testkit.Equal(t, "values", fmt.Sprint(rig.Values("site_name")), `["Dock 4: aft, port" "Sea Breeze of Falmouth"]`)
		testkit.Equal(t, "requests with a period", len(b.sent("site_name:1:")), 0)
	})
}

func TestTheManualsShortCountRequestIsNoFault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1h")
		b.setInterceptor(func(line string, answer device) string {
			return "$+?N::::#\n" + simulator.WithCRC("$+?N::::#") + answer(line)
		})
		rig.Get("b1v").OK()
		faults := rig.Health().Faults
		testkit.Equal(t, "faults", faults[point.FaultDecode]+faults[point.FaultFraming]+faults[point.FaultChecksum], 0)
	})
}
