package mqtt

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"edgebridge/internal/testkit"
)

func TestTheManualGivesEveryCodeItsVerdict(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/delivery.md")
	testkit.Must(t, err)
	listed := map[Reason]bool{}
	for verdict, name := range map[Verdict]string{Park: "Park", Retry: "Retry", SlowDown: "Slow down", GiveUp: "Give up"} {
		row := regexp.MustCompile(`(?m)^\| ` + name + ` \|.*`).Find(manual)
		for _, found := range regexp.MustCompile("`([0-9A-F]{2})`").FindAllSubmatch(row, -1) {
			code, _ := strconv.ParseUint(string(found[1]), 16, 8)
			testkit.Equal(t, "verdict of "+string(found[1]), Reason(code).Verdict(), verdict)
			listed[Reason(code)] = true
		}
	}
	testkit.Equal(t, "codes in the manual", len(listed), len(reasons))
}
