package typed

import (
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestATimeInAnyZoneGivesItsSeconds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seconds, zone := rapid.Int64Range(0, 1<<33).Draw(t, "seconds"), time.FixedZone("", 60*rapid.IntRange(-720, 840).Draw(t, "offset"))
		text := time.Unix(seconds, rapid.Int64Range(0, 999_999_999).Draw(t, "nanoseconds")).In(zone).Format(time.RFC3339Nano)
		if got, err := UnixSeconds(text); err != nil || got != strconv.FormatInt(seconds, 10) {
			t.Fatalf("%s gives %s and %v, want %d", text, got, err, seconds)
		}
	})
}

func FuzzUnixSeconds(f *testing.F) {
	for _, seed := range []string{"2026-01-01T00:00:00Z", `"2026-01-01 00:00:00+01:00"`, "2026-02-30T00:00:00Z", "2026-01-01", "17"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := UnixSeconds(text)
		if _, notWhole := strconv.ParseInt(got, 10, 64); err == nil && got != text && notWhole != nil {
			t.Fatalf("%q gives %q", text, got)
		}
	})
}
