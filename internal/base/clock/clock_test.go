package clock

import (
	"testing"
	"time"

	"edgebridge/internal/testkit"
)

func TestJumpsEitherWayAreCorrected(t *testing.T) {
	boot := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, by := range []time.Duration{56 * 365 * 24 * time.Hour, 2 * time.Second, -time.Hour} {
		wall, elapsed := boot, time.Minute
		w := NewWatch(func() (time.Time, time.Duration) { return wall, elapsed })
		wall, elapsed = wall.Add(time.Hour), elapsed+time.Hour
		_, jump := w.Check()
		testkit.Equal(t, "a jump while time merely passes", jump.By, 0)

		wall = wall.Add(by)
		_, jump = w.Check()
		testkit.Equal(t, "a time of this run", jump.Correct(boot.Add(time.Minute)), boot.Add(time.Minute+by))
		for _, foreign := range []time.Time{boot.Add(-time.Minute), boot.Add(2 * time.Hour), {}} {
			testkit.Equal(t, "a time that the old clock never showed", jump.Correct(foreign), foreign)
		}
		wall = wall.Add(time.Second)
		_, jump = w.Check()
		testkit.Equal(t, "a leap second after it", jump.By, 0)
	}
}

func TestATimeTakenSinceAJumpBackStays(t *testing.T) {
	before := time.Now()
	jump := Noticed{Jump{By: -time.Minute, From: before.Round(0).Add(-time.Hour), To: before.Round(0).Add(time.Minute)}, before.Add(time.Second)}
	after := before.Add(2 * time.Second)
	testkit.Equal(t, "before", jump.Correct(before).Sub(before), -time.Minute)
	testkit.Equal(t, "after", jump.Correct(after).Sub(after), 0)
}

func TestTheSystemsClocksAgree(t *testing.T) {
	now, jump := NewWatch(System()).Check()
	testkit.Equal(t, "no jump, and the present", jump.By == 0 && time.Since(now).Abs() < time.Hour && sinceBoot() >= 0, true)
}
