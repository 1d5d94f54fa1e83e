//go:build system

package system

import (
	"encoding/pem"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"edgebridge/adapters/thingset"
	"edgebridge/internal/testkit"
)

const (
	getSetting  = "edgebridge get solar/Conf/sCellOvervoltage_V"
	credential  = "/run/credentials/edgebridge.service/edgebridge.mqtt-password"
	storedLogin = "mqtt: {url: localhost, username: gw, password_file: " + credential + "}\n"
)

func storePassword(t *testing.T) {
	run(t, "cd /root; echo 'pass word' >mqtt.pass\n"+documented(t, "/etc/credstore"))
}

func plugInSolar(t *testing.T) *adapter { return plugIn(t, "A1", thingset.Models()[0].New()) }

func TestUnplugAndReplugShowInTheStatusAndTheJournal(t *testing.T) {
	withPackage(t)
	solar := plugInSolar(t)
	startService(t, localBroker+"devices:\n"+solar.entry("solar"))
	await(t, getSetting, "3.65")
	testkit.Contains(t, run(t, status), "1 of 1 devices online; connected to mqtt://localhost:1883")

	solar.unplug(t)
	warnings := await(t, journal+" --priority warning", "solar")
	testkit.Equal(t, "lines of lower priority", strings.Contains(warnings, "edgebridge is running"), false)
	await(t, status, "0 of 1 devices online")
	// Another adapter takes the old number, so only the stable name finds the device.
	plugIn(t, "B2", thingset.Models()[1].New())
	solar.plug(t)
	testkit.Equal(t, "the port", run(t, "realpath "+solar.link), "/dev/ttyUSB1")
	await(t, getSetting, "3.65")

	run(t, "systemctl stop mosquitto")
	await(t, status, "1 of 1 devices online; no broker: ")
	lines := run(t, journal+" --output cat")
	testkit.Contains(t, lines, "edgebridge is running")
	testkit.Equal(t, "our own times and priorities", regexp.MustCompile(`(?m)\btime=|^<\d>`).FindString(lines), "")
	testkit.Equal(t, "restarts", run(t, "systemctl show --value --property NRestarts edgebridge"), "0")
}

func TestABadReloadFailsAndTheBridgeStaysInReach(t *testing.T) {
	withPackage(t)
	requireLogin(t, "pass word")
	storePassword(t)
	solar := plugInSolar(t)
	startService(t, storedLogin+"devices:\n"+solar.entry("solar"))
	await(t, getSetting, "3.65")

	write(t, configFile, "mqtt: {url: localhost\ndevices:")
	refused(t, "systemctl reload edgebridge", 1)
	await(t, journal+" --priority err", "config.yaml:1: is not valid YAML")
	testkit.Equal(t, "the metric", metric(t, "config_last_reload_successful"), 0)
	testkit.Equal(t, "get", run(t, getSetting), "3.65")
	// The group may read the file, but not the credential that the socket would tell.
	refused(t, "runuser -u pi -g edgebridge -- "+getSetting, 78, "not valid YAML", "use sudo")
	run(t, "grep -m 1 '3.65 V' <(timeout 200 edgebridge watch solar/Conf); kill $!")

	// This one is valid, but the service could not start with it.
	write(t, configFile, "devices:\n"+solar.entry("solar"))
	refused(t, "systemctl reload edgebridge", 1)

	write(t, configFile, storedLogin+"devices:\n"+solar.entry("renamed"))
	run(t, "systemctl reload edgebridge")
	await(t, strings.Replace(getSetting, "solar", "renamed", 1), "3.65")
	testkit.Equal(t, "starts", strings.Count(run(t, journal), "edgebridge is running"), 1)
}

func TestMosquittosPortIsAMistakeThatIsNotRetried(t *testing.T) {
	withPackage(t)
	refused(t, "systemctl start edgebridge", 1)
	testkit.Contains(t, run(t, "systemctl show --property SubState,ExecMainStatus edgebridge"), "SubState=failed", "ExecMainStatus=78")
	await(t, journal+" --priority err", "mqtt.url")

	// When both start at once, as at boot, a slow Mosquitto still gets its port.
	write(t, "/run/systemd/system/mosquitto.service.d/slow.conf", "[Service]\nExecStartPre=sleep 5")
	defer run(t, "rm -r /run/systemd/system/mosquitto.service.d; systemctl daemon-reload")
	refused(t, "systemctl daemon-reload; systemctl stop mosquitto; systemctl start mosquitto edgebridge", 1)
	testkit.Equal(t, "Mosquitto", run(t, "systemctl is-active mosquitto"), "active")
}

func TestCheckSeesWhatTheServiceSees(t *testing.T) {
	withPackage(t)
	check := func(keys string, status int, says ...string) {
		t.Helper()
		write(t, configFile, keys+"\ndevices: []")
		refused(t, "edgebridge check", status, says...)
	}
	run(t, "echo secret | install -m 600 /dev/stdin /etc/edgebridge/password")
	server := httptest.NewTLSServer(nil)
	server.Close()
	write(t, "/home/pi/ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	storePassword(t)
	check("mqtt: {url: localhost, password_file: password}", 78, "mqtt.password_file", "permission denied", "user edgebridge")
	check("mqtt: {url: localhost, tls: {ca: /home/pi/ca.pem}}", 78, "/home/pi/ca.pem", "cannot see /home")
	check(storedLogin, 0, "data_dir: /var/lib/edgebridge\n", "password: '********'")
	check("data_dir: /srv/edgebridge", 0, "Warning: data_dir: /srv/edgebridge cannot be written")

	write(t, "/etc/systemd/system/edgebridge.service.d/site.conf", "[Service]\nEnvironment=SITE=cellar")
	run(t, "systemctl daemon-reload")
	check("gateway: ${SITE}", 0, "gateway: cellar")
	testkit.Equal(t, "what is left behind", run(t, "systemctl list-units --all --quiet 'edgebridge-*'; find /run /run/systemd/system -maxdepth 1 -name 'edgebridge*'"), "")
}

func TestASecondBridgeIsRefused(t *testing.T) {
	withPackage(t)
	const device = "devices: [{name: solar, protocol: thingset, link: 'tcp://127.0.0.1:9001'}]"
	startService(t, localBroker+device)
	write(t, "/root/copy.yaml", "gateway: copy\n"+localBroker+device)
	refused(t, "timeout 30 edgebridge run", 1, "systemctl stop edgebridge")
	refused(t, "timeout 30 edgebridge run --config /root/copy.yaml", 1, "tcp://127.0.0.1:9001", "systemctl stop edgebridge")

	// The other way round, the service waits its turn.
	run(t, "systemctl stop edgebridge; systemd-run --unit by-hand --service-type notify --setenv HOME=/root edgebridge run")
	defer try(t, "systemctl stop by-hand")
	refused(t, "systemctl start edgebridge", 1)
	run(t, "systemctl stop by-hand")
	await(t, status, "active (running)")
}

func TestAdviceNamesTheRealObstacle(t *testing.T) {
	withPackage(t)
	requireLogin(t, "pass word")
	solar := plugInSolar(t)
	run(t, "chgrp tty $(realpath "+solar.link+")")
	startService(t, "mqtt: {url: localhost, username: gw, password: pass word}\ndevices:\n"+solar.entry("solar"))
	advice := await(t, journal, "no permission to open")
	testkit.Contains(t, advice, "SupplementaryGroups=tty")
	testkit.Equal(t, "dialout is named", strings.Contains(advice, "dialout"), false)
	testkit.Contains(t, run(t, "edgebridge check"), "Warning: solar: no permission to open")
	said := refused(t, "runuser -u pi -- "+getSetting, 1, configFile, "sudo")
	testkit.Equal(t, "the password is blamed", strings.Contains(said, "mqtt.password"), false)

	write(t, "/etc/systemd/system/edgebridge.service.d/tty.conf", "[Service]\nSupplementaryGroups=tty")
	run(t, "systemctl daemon-reload; systemctl restart edgebridge")
	await(t, getSetting, "3.65")
}
