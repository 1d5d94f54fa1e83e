package setup

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"edgebridge/internal/testkit"
)

func TestAdaptersOfOneNameGoByTheirSocket(t *testing.T) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	testkit.Must(t, err)
	inRoot := func(path string) string {
		testkit.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, path)), 0o700))
		return filepath.Join(root, path)
	}
	plug := func(tty, socket, serialNumber string, aliases ...string) {
		for path, text := range map[string]string{
			"dev/" + tty: "", "sys/usb/" + socket + "/idVendor": "1a86", "sys/usb/" + socket + "/serial": serialNumber, "sys/usb/" + socket + "/" + tty + "/uevent": "",
		} {
			testkit.Must(t, os.WriteFile(inRoot(path), []byte(text), 0o600))
		}
		testkit.Must(t, os.Symlink(inRoot("sys/usb/"+socket+"/"+tty), inRoot("sys/class/tty/"+tty+"/device")))
		for _, alias := range aliases {
			testkit.Must(t, os.Symlink("../../"+tty, inRoot("dev/serial/"+alias)))
		}
	}
	plug("ttyUSB0", "1-1", "", "by-path/one")
	plug("ttyUSB1", "1-2", "", "by-path/two", "by-id/cheap")
	plug("ttyUSB2", "1-3", "A1", "by-path/three-0", "by-id/dual-0")
	plug("ttyUSB3", "1-3", "A1", "by-path/three-1", "by-id/dual-1")
	plug("ttyACM0", "1-4", "B2")
	plug("ttyS0", "builtin", "C3")
	testkit.Equal(t, "the ports", strings.ReplaceAll(fmt.Sprint(usbPorts(root)), root+"/dev/", ""),
		"[{serial/by-path/one true} {serial/by-path/two true} {serial/by-id/dual-0 false} {serial/by-id/dual-1 false} {ttyACM0 false}]")
}

func TestIdsOnALineAreComparedByValue(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"1", "1"}: true, {"1", "2"}: false, {"0x10", "16"}: true, {"1", "5EED00B0A7000002"}: true,
		{"5e:ed:00:b0:a7:00:00:01", "5EED00B0A7000001"}: true, {"5EED00B0A7000001", "5EED00B0A7000002"}: false,
	} {
		testkit.Equal(t, fmt.Sprint(pair), mayBeSame(pair[0], pair[1]), want)
	}
}
