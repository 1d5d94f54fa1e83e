//go:build system

package system

import (
	"crypto/rand"
	"fmt"
	"net"
	"strconv"
	"strings"
	"testing"

	"edgebridge/internal/sim"
	"edgebridge/internal/testkit"
)

const (
	configFile = "/etc/edgebridge/config.yaml"
	// thisTest is not --after-cursor, which skips the first line that passes a filter.
	thisTest = ` --cursor "$(cat /root/cursor)"`
	journal  = "journalctl --quiet --unit edgebridge" + thisTest
	status   = "systemctl status edgebridge"
	// localBroker is the machine's own Mosquitto.
	localBroker = "mqtt: {url: localhost}\n"
)

// reset undoes what another test has done, but leaves the package if it is installed.
func reset(t *testing.T) {
	t.Helper()
	run(t, `
		systemctl is-system-running --wait || true
		systemctl stop edgebridge || true
		rm -rf /var/lib/edgebridge /etc/credstore /etc/edgebridge/* /etc/systemd/system/*.wants/edgebridge.service
		if [ -e /etc/systemd/system/edgebridge.service.d ]; then
			rm -r /etc/systemd/system/edgebridge.service.d
			systemctl daemon-reload
		fi
		systemctl stop mosquitto
		rm -f /etc/mosquitto/conf.d/login.conf /var/lib/mosquitto/mosquitto.db
		systemctl reset-failed
		systemctl start mosquitto
		journalctl --sync
		journalctl --quiet --lines 0 --show-cursor | sed 's/^-- cursor: //' >/root/cursor`)
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := try(t, journal+" --lines 40")
			t.Logf("the journal:\n%s", log)
		}
		try(t, "systemctl stop edgebridge")
	})
}

// withPackage starts a test with the new deb as it is after installation, and Mosquitto running.
func withPackage(t *testing.T) {
	t.Helper()
	reset(t)
	run(t, `
		cmp --silent /mnt/new.deb /root/installed.deb || { dpkg --install /mnt/new.deb; cp /mnt/new.deb /root/installed.deb; }
		install -m 640 -g edgebridge /usr/share/edgebridge/config.yaml `+configFile)
}

func withoutPackage(t *testing.T) {
	t.Helper()
	reset(t)
	run(t, "rm -f /root/installed.deb; dpkg --purge edgebridge")
}

func startService(t *testing.T, configuration string) {
	t.Helper()
	write(t, configFile, configuration)
	run(t, "systemctl start edgebridge")
}

// requireLogin makes Mosquitto admit only the user gw.
func requireLogin(t *testing.T, password string) {
	t.Helper()
	write(t, "/etc/mosquitto/conf.d/login.conf", "allow_anonymous false\npassword_file /etc/mosquitto/passwords")
	run(t, "mosquitto_passwd -c -b /etc/mosquitto/passwords gw '"+password+"'; systemctl restart mosquitto")
}

const scrape = `exec 3<>/dev/tcp/127.0.0.1/9883; printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3; cat <&3`

// metric returns the sum of the running service's series that start with this text.
func metric(t *testing.T, series string) (sum int) {
	t.Helper()
	for line := range strings.Lines(run(t, scrape+" | grep '^edgebridge_"+series+"'")) {
		value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64)
		testkit.Must(t, err)
		sum += int(value)
	}
	return sum
}

// adapter is an emulated USB serial adapter, wired to a device that runs on the host.
type adapter struct {
	// link is the port's stable name in the machine.
	link string

	serialNumber, device string
	// id is qemu's name for it, while it is plugged in.
	id string
}

func plugIn(t *testing.T, serialNumber string, device sim.Device) *adapter {
	t.Helper()
	running, err := sim.ListenTCP(device, "127.0.0.1:0")
	testkit.Must(t, err)
	t.Cleanup(running.Close)
	a := &adapter{
		link:         "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_" + serialNumber + "-if00-port0",
		serialNumber: serialNumber, device: strings.TrimPrefix(running.Link, "tcp://"),
	}
	a.plug(t)
	t.Cleanup(func() {
		if a.id != "" {
			a.unplug(t)
		}
	})
	return a
}

func (a *adapter) plug(t *testing.T) {
	t.Helper()
	a.id = "usb" + rand.Text()
	host, port, _ := net.SplitHostPort(a.device)
	testkit.Must(t, vm.monitor("chardev-add", fmt.Sprintf(
		`{"id":%q,"backend":{"type":"socket","data":{"server":false,"nodelay":true,"addr":{"type":"inet","data":{"host":%q,"port":%q}}}}}`, a.id, host, port)))
	testkit.Must(t, vm.monitor("device_add", fmt.Sprintf(`{"driver":"usb-serial","id":%q,"chardev":%[1]q,"serial":%q}`, a.id, a.serialNumber)))
	await(t, "udevadm wait --timeout 10 --settle "+a.link+" && echo there", "there")
}

func (a *adapter) unplug(t *testing.T) {
	t.Helper()
	testkit.Must(t, vm.monitor("device_del", fmt.Sprintf(`{"id":%q}`, a.id)))
	testkit.Eventually(t, func() error { return vm.monitor("chardev-remove", fmt.Sprintf(`{"id":%q}`, a.id)) })
	a.id = ""
	await(t, "udevadm settle; grep -sx "+a.serialNumber+" /sys/bus/usb/devices/*/serial || echo gone", "gone")
}

// entry is a ThingSet device on this adapter, with time for an emulated machine to answer in.
func (a *adapter) entry(name string) string {
	return fmt.Sprintf("- {name: %s, protocol: thingset, link: %q, timeout: 20s}\n", name, a.link)
}
