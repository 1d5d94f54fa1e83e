package thingset

import (
	"errors"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"edgebridge/adapters/thingset/internal/codec"
	"edgebridge/adapters/thingset/internal/fixture"
	"edgebridge/internal/testkit"
	"edgebridge/point"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestCapturedProbesGiveTheVersion(t *testing.T) {
	found := map[string]string{}
	for _, c := range fixture.TextCaptures(t) {
		if m, _ := codec.DecodeLine(c.Text); c.Case == "probe" && c.From == "device" && found[c.Version] == "" {
			found[c.Version] = versionOf(m).String()
			testkit.Equal(t, "version", found[c.Version], "v"+c.Version)
			testkit.Equal(t, "recognised", recognise([]byte(c.Text+"\n")), true)
		}
	}
	testkit.Equal(t, "versions", len(found), 5)
}

func TestEveryCapturedRefusalKeepsItsDeviceCode(t *testing.T) {
	refusals := 0
	for _, c := range fixture.TextCaptures(t) {
		m, _ := codec.DecodeLine(strings.Trim(c.Text+string(fixture.Unhex(c.Hex)), "\r\n"))
		if c.From != "device" || !m.IsResponse {
			continue
		}
		refusal, failed := errors.AsType[*point.Error](failure(m))
		testkit.Equal(t, c.Text+" is a failure", failed, m.Status >= 0xa0 || m.Status < 0x80 && m.Status != 0)
		if failed {
			testkit.Equal(t, "device code of "+c.Text, *refusal.DeviceCode, int(m.Status))
			refusals++
		}
	}
	if refusals < 50 {
		t.Error("the captures are incomplete")
	}
}
