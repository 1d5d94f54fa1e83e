//go:build system

package system

import (
	"strings"
	"testing"

	"edgebridge/adapters/modbus"
	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

const mainPID = "systemctl show --value --property MainPID edgebridge"

func TestSetupGoesFromThePackageToLiveValues(t *testing.T) {
	withPackage(t)
	const password = `0123 ${HOME} #"x`
	requireLogin(t, password)
	solar, busy := plugInSolar(t), plugIn(t, "B2", thingset.Models()[0].New())
	run(t, "systemd-run --unit terminal --service-type exec --property StandardInput=file:"+busy.link+" sleep infinity")
	defer try(t, "systemctl stop terminal")
	refused(t, "runuser -u pi -- edgebridge setup --yes", 1, "use sudo")

	answers := strings.Join([]string{"y", "solar", "y", "gw", "wrong", "gw", password, "y"}, "\n")
	first := run(t, "umask 077; edgebridge setup <<'END'\n"+answers+"\nEND")
	t.Log(first)
	_, live, _ := strings.Cut(first, "Started the service")
	testkit.Contains(t, first, "Open "+solar.link+"?", busy.link+" is skipped, because sleep", "refused that user name or password")
	testkit.Contains(t, live, "1 of 1 devices online; connected to mqtt://localhost:1883", " V\n", "Status page: http://127.0.0.1:9883/")
	testkit.Equal(t, "the configuration", run(t, ownerAndMode), private)
	testkit.Equal(t, "at boot", run(t, "systemctl is-enabled edgebridge"), "enabled")
	testkit.Equal(t, "get", run(t, getSetting), "3.65")
	testkit.Contains(t, run(t, "mosquitto_sub -u gw -P '"+password+"' -t 'homeassistant/#' -C 1 -W 120"), "edgebridge/gw/")

	// Again, for an inverter on RS-485, while the service holds the first port.
	busy.unplug(t)
	before, process := run(t, "echo '# mine' >>"+configFile+"; cat "+configFile), run(t, mainPID)
	inverter := plugIn(t, "D4", modbus.Models()[0].New())
	second := run(t, "edgebridge setup --yes")
	t.Log(second)
	testkit.Contains(t, second, solar.link+` is already the link of "solar"`, "Reloaded the service", "2 of 2 devices online")
	testkit.Equal(t, "the service's process", run(t, mainPID), process)
	testkit.Contains(t, run(t, "cat "+configFile), "# mine", "# edgebridge's configuration", "link: "+inverter.link)
	backup := "$(ls " + configFile + ".backup-* | tail -n 1)"
	testkit.Equal(t, "the backup", run(t, "cat "+backup), before)
	testkit.Equal(t, "files that others can read", run(t, "find /etc/edgebridge -type f -perm /o+rw"), "")
}

func TestSetupAfterTheTarballUsesTheEmbeddedBroker(t *testing.T) {
	withNothing(t)
	plugInSolar(t)
	testkit.Contains(t, run(t, "systemctl stop mosquitto; tar -C / -xf /mnt/new.tar.gz; edgebridge setup --yes"), "the embedded one", "1 of 1 devices online")
	testkit.Equal(t, "the configuration", run(t, ownerAndMode), private)
	// Its own broker is not taken for another.
	testkit.Contains(t, run(t, "edgebridge setup --yes"), "The broker stays the embedded one", "needs no change")
}
