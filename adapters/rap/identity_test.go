package rap

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"edgebridge/adapters/rap/internal/simulator"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

// swapAttached is a cable moved to another device of the same kind.
func (b *testNetwork) swapAttached() { b.Locked(func() { b.Nodes[0].ID = "102004d21" }) }

func TestASetAfterASwapOnAnOpenLinkIsNotSent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1h, serial_number: 102004d20, "+withLogin)
		<-time.After(time.Minute)
		rig.Set("b1_float_v", "13").Is("13")
		b.swapAttached()
		<-time.After(2 * time.Second)
		rig.Set("b1_float_v", "14").Fails(point.CodeOffline, "before the command was sent")
		rig.WaitOffline("102004d21")
		testkit.Equal(t, "sets", len(b.sent("$+s:")), 1)
	})
}

func TestPollsNoticeASwapOnAnOpenLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1s")
		b.swapAttached()
		rig.WaitEvent(point.EventLog, "identity has changed")
	})
}

func TestALostIdentityCheckIsNoSwap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, rig := startBoat(t, simulator.NewBoat(), "poll: 1s, serial_number: 102004d20, "+withLogin)
		b.setInterceptor(ignoring("&:$+?N"))
		<-time.After(time.Minute)
		rig.Set("b1_float_v", "14").Fails(point.CodeTimeout, "not sent")
		lost := false
		b.setInterceptor(func(line string, answer device) string {
			if !lost && strings.Contains(line, "&:$+?N") {
				lost = true
				return ""
			}
			return answer(line)
		})
		rig.Set("b1_float_v", "13").Is("13")
		testkit.Equal(t, "link events", len(rig.Events(point.EventLink)), 1)
	})
}
