//go:build system

package system

import (
	"testing"

	"edgebridge/internal/testkit"
)

func withCANBus(t *testing.T) {
	withPackage(t)
	run(t, "modprobe --all vcan can-raw can-isotp; ip link add vcan0 type vcan; ip link set vcan0 up")
	t.Cleanup(func() { run(t, "ip link delete vcan0") })
}

func TestTheServiceReadsThingSetOnCAN(t *testing.T) {
	withCANBus(t)
	run(t, "systemd-run --unit nodes edgebridge simulate thingset --can vcan0")
	defer try(t, "systemctl stop nodes")
	await(t, "journalctl --unit nodes"+thisTest, "can://vcan0")
	testkit.Contains(t, run(t, "edgebridge setup --yes can://vcan0"), "2 of 2 devices online")
	testkit.Equal(t, "set", run(t, "edgebridge set thingset2/Conf/sCellOvervoltage_V 3.6"), "3.6")
	testkit.Equal(t, "the other node", run(t, "edgebridge get thingset/Conf/sCellOvervoltage_V"), "3.65")
	testkit.Contains(t, run(t, "edgebridge setup --yes can://vcan0"), `taken to be "thingset2"`, "needs no change")
}

// TestCANAgainstTheKernel runs the package e2e/vcan in the machine.
func TestCANAgainstTheKernel(t *testing.T) {
	testkit.Must(t, onHost(`CGO_ENABLED=0 go test -c -trimpath -ldflags '-s -w' -tags vcan -o "$1" ./e2e/vcan`, vm.path("shared/vcan.test")))
	withCANBus(t)
	output := run(t, "cp /mnt/vcan.test /root; cd /root; EDGEBRIDGE=/usr/bin/edgebridge REQUIRE_TOOLS=1 ./vcan.test -test.v")
	t.Log(output)
	testkit.Contains(t, output, "--- PASS")
}
