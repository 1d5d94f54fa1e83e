package e2e

import (
	"fmt"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

// startThingsetOnPty runs a simulator on a pty, and the bridge on it without polls,
// so that any new value comes from a command or a publication.
func startThingsetOnPty(t *testing.T, variant, options string) (*gateway, *testkit.Client) {
	t.Parallel()
	broker := testkit.StartMosquitto(t)
	client := testkit.Connect(t, broker.URL, root+"/#")
	_, port := simulate(t, "thingset", "--variant", variant, "--pty")
	g := startGateway(t, fmt.Sprintf("mqtt: {url: %q}\ndevices: [{name: solar, protocol: thingset, link: %q, poll: 1h, publish: all, options: {%s}}]", broker.URL, port, options))
	client.WaitPayload(solar+"/status", "online")
	return g, client
}

func thingsetWaitPublications(client *testkit.Client, path string) {
	topic := solar + "/state/" + path
	client.WaitCount(topic, len(client.Messages(topic))+3)
}

func TestThingsetBinaryV06(t *testing.T) {
	for variant, framing := range map[string]string{"v0.6-binary": "escaped", "v0.6-binary-plain": "plain"} {
		t.Run(framing, func(t *testing.T) {
			g, client := startThingsetOnPty(t, variant, "mode: binary, framing: "+framing+", password: expert123, reports: [{name: mLive, period: 100ms}]")
			client.WaitContains(solar+"/meta", `"protocol_version":"v0.6"`)
			wantOK(t, client.Command(solar, "get", setting, ""), "3.65")
			wantOK(t, client.Command(solar, "set", setting, "3.6"), "3.6")
			client.WaitValue(solar+"/state/"+setting, "3.6")
			wantOK(t, client.Command(solar, "set", "Conf/sCellUndervoltage_V", "2.6"), "2.6")
			for _, endOfLine := range []string{"10", "13", "206"} { // bytes that a terminal or the framing could take for its own
				wantOK(t, client.Command(solar, "set", "Conf/sBalIdleDelay_s", endOfLine), endOfLine)
			}
			wantError(t, client.Command(solar, "set", "Conf/sBalIdleDelay_s", "70000"), "rejected")
			wantOK(t, client.Command(solar, "call", "Conf/xPresetLFP", "80"), "0")

			thingsetWaitPublications(client, "Meas/rPackCurrent_A")
			wantOK(t, client.Command(solar, "call", "_device/set_report", `{"name":"mLive","members":["Device/rReadCount"]}`),
				`{"name":"mLive","enabled":true,"period":"100ms","members":["Device/rReadCount"]}`)
			thingsetWaitPublications(client, "Device/rReadCount")
			testkit.Equal(t, "decode errors", g.mustMetric(`link_errors_total{device="solar",kind="decode"`), 0)
		})
	}
}

func TestThingsetBinaryV02(t *testing.T) {
	readWriteAndPublish := func(t *testing.T, client *testkit.Client) {
		client.WaitContains(solar+"/meta", `"protocol_version":"v0.2"`)
		wantOK(t, client.Command(solar, "get", "conf/BatTarget_V", ""), "14.4")
		wantOK(t, client.Command(solar, "set", "conf/BatTarget_V", "14.1"), "14.1")
		client.WaitValue(solar+"/state/conf/BatTarget_V", "14.1")
		wantOK(t, client.Command(solar, "set", "conf/BatNom_Ah", "10"), "10")
		wantError(t, client.Command(solar, "set", "conf/BatNom_Ah", "70000"), "rejected")
		thingsetWaitPublications(client, "output/Bat_V")
	}
	t.Run("escaped, as the vendor's library", func(t *testing.T) {
		_, client := startThingsetOnPty(t, "v0.2-binary", "mode: binary")
		readWriteAndPublish(t, client)
		wantError(t, client.Command(solar, "call", "_device/list_reports", ""), "unsupported")
	})
	t.Run("plain, as specified", func(t *testing.T) {
		_, client := startThingsetOnPty(t, "v0.2-binary-plain", "mode: binary, framing: plain, password: expert123, reports: [{name: Serial_1s, enabled: true}]")
		readWriteAndPublish(t, client)
		wantOK(t, client.Command(solar, "set", "conf/BatChgMax_A", "15"), "15")
		wantOK(t, client.Command(solar, "call", "_device/read_log", "daily"), "34")
	})
}

func TestThingsetThroughAZephyrShell(t *testing.T) {
	_, client := startThingsetOnPty(t, "v0.6-shell", "password: expert123")
	curve := "[" + strings.Repeat("3.251,", 20) + "2.9]"
	wantOK(t, client.Command(solar, "set", "Conf/sOcvPoints_V", curve), curve)
	wantOK(t, client.Command(solar, "set", "Device/sLabel", "Küche"), `"Küche"`)
	wantError(t, client.Command(solar, "set", "Conf/sOcvPoints_V", "[3.4,"+curve[1:]), "mismatch")
	client.WaitValue(solar+"/state/Conf/sOcvPoints_V", "[3.4"+strings.Repeat(",3.251", 20)+"]")
}

func TestThingsetNodeBehindAGateway(t *testing.T) {
	_, client := startThingsetOnPty(t, "v0.6-gateway", "nodes: [{id: 5EED00B0A7000001, name: house}], reports: [{name: house/mLive, period: 100ms}]")
	wantOK(t, client.Command(solar, "set", "house/"+setting, "3.6"), "3.6")
	thingsetWaitPublications(client, "house/Meas/rSOC_pct")
}
