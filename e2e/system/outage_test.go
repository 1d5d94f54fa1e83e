//go:build system

package system

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

// subscriber has a session on the broker, which keeps the readings for it.
const subscriber = "mosquitto_sub --disable-clean-session --id audit --qos 1 --topic edgebridge/gw/counter/state/rCount"

// outage is the service with a counting device, while its broker is down.
type outage struct {
	testkit.Counter
	port *adapter
}

func startOutage(t *testing.T, keys string) *outage {
	t.Helper()
	o := &outage{}
	o.port = plugIn(t, "C3", sim.Device{Serve: o.Serve})
	run(t, subscriber+" -E; systemctl stop mosquitto")
	startService(t, keys+localBroker+fmt.Sprintf("devices: [{name: counter, protocol: thingset, link: %q, poll: 1h, timeout: 1m}]", o.port.link))
	o.awaitOnline(t)
	return o
}

func (o *outage) awaitOnline(t *testing.T) {
	t.Helper()
	await(t, scrape+` | grep '^edgebridge_samples_total{device="counter"' | grep -v ' 0$'`, "counter")
}

// take has the device send n more readings, waits until the bridge has them, and returns the last number.
func (o *outage) take(t *testing.T, n int) int {
	t.Helper()
	want := metric(t, "samples_total") + n
	last := o.Report(t, n)
	testkit.EventuallyWithin(t, *patience, func() error {
		if got := metric(t, "samples_total"); got < want {
			return fmt.Errorf("%d of %d readings have been taken", got, want)
		}
		return nil
	})
	return last
}

type reading struct {
	Value int
	TS    time.Time
}

// end starts the broker, and returns the first delivery of each reading up to last. None may be left out between them.
func (o *outage) end(t *testing.T, last int) (readings []reading) {
	t.Helper()
	run(t, "rm -f /root/audit; systemctl start mosquitto; systemd-run --unit audit --property StandardOutput=file:/root/audit "+subscriber)
	defer try(t, "systemctl stop audit")
	await(t, fmt.Sprintf(`grep -F '{"value":%d,' /root/audit`, last), `"ts"`)
	for line := range strings.Lines(run(t, "cat /root/audit")) {
		var next reading
		testkit.Must(t, json.Unmarshal([]byte(line), &next))
		if len(readings) == 0 || next.Value == readings[0].Value+len(readings) {
			readings = append(readings, next)
		} else if next.Value > readings[0].Value+len(readings) {
			t.Fatalf("%d came while %d was missing", next.Value, readings[0].Value+len(readings))
		}
	}
	return readings
}

func wantTakenBetween(t *testing.T, readings []reading, from, to time.Time) {
	t.Helper()
	const twoClocks = 3 * time.Second
	for _, r := range readings {
		if r.TS.Before(from.Add(-twoClocks)) || r.TS.After(to.Add(twoClocks)) {
			t.Fatalf("reading %d has the time %s, but was taken from %s to %s", r.Value, r.TS, from.UTC(), to.UTC())
		}
	}
}

// setClock does what NTP would. The time is read from a file of the host's, since a job takes a while to start.
const setClock = "touch /mnt/now.$$; date --set @$(stat -c %.3Y /mnt/now.$$)"

// A gateway without a battery for its clock meets both at once.
func TestAPowerCutDuringAnOutageAndAWrongClockAtBoot(t *testing.T) {
	withPackage(t)
	run(t, setClock+"; systemctl enable edgebridge; systemctl disable mosquitto")
	t.Cleanup(func() { run(t, "systemctl enable mosquitto") })
	o := startOutage(t, "")
	run(t, "sync")
	start := time.Now()
	beforeCut := o.take(t, 500)
	taken := time.Now()
	// Longer than the promise allows for storing, and far shorter than the kernel would take unasked.
	run(t, "sleep 4")
	vm.cutPower()

	testkit.Must(t, vm.powerOn("2001-01-01T00:00:00"))
	await(t, "systemctl is-active edgebridge | sed s/^/is-/", "is-active")
	o.port.plug(t)
	o.awaitOnline(t)
	testkit.Equal(t, "the clock is days behind", run(t, fmt.Sprintf("echo $((%d - $(date +%%s) > 86400))", start.Unix())), "1")
	restart := time.Now()
	last := o.take(t, 100)
	retaken := time.Now()
	run(t, setClock)

	readings := o.end(t, last)
	if len(readings) != last+1 {
		t.Fatalf("%d of %d readings have arrived", len(readings), last+1)
	}
	wantTakenBetween(t, readings[1:beforeCut+1], start, taken)
	wantTakenBetween(t, readings[beforeCut+1:], restart, retaken)
	testkit.Equal(t, "restarts", run(t, "systemctl show --value --property NRestarts edgebridge"), "0")
}

func TestAnUpgradeKeepsAFullSpoolAndAPurgeTakesAll(t *testing.T) {
	withoutPackage(t)
	run(t, "dpkg --install /mnt/released.deb")
	o := startOutage(t, "# mine\nspool: {max_size: 1MiB}\n")
	var last int
	for metric(t, `dropped_total{reason="spool_full"}`) == 0 {
		last = o.take(t, 4000)
	}
	await(t, "ls /var/lib/edgebridge", "spool.db")
	spooled := metric(t, "spool_messages")

	// With no terminal, a question about the changed configuration would fail it.
	run(t, "dpkg --install /mnt/new.deb")
	testkit.Contains(t, run(t, "cat "+configFile), "# mine")
	testkit.Equal(t, "the configuration", run(t, ownerAndMode), private)
	await(t, status, "1 of 1 devices online")
	readings := o.end(t, last)
	t.Logf("%d messages were spooled, and %d readings have arrived", spooled, len(readings))
	testkit.Equal(t, "all have arrived", len(readings) >= spooled, true)
	testkit.Equal(t, "dropped", metric(t, "dropped_total"), 0)
	run(t, "systemctl reload edgebridge; test ! -e /var/lib/edgebridge/spool.db")

	run(t, "touch "+configFile+".backup-1; dpkg --remove edgebridge; test -e "+configFile+"; test -d /var/lib/edgebridge; ! pgrep -x edgebridge")
	testkit.Equal(t, "what a purge leaves", run(t, "dpkg --purge edgebridge >/dev/null; find /etc /var/lib /run -name 'edgebridge*'"), "")
}
