package setup

import (
	"cmp"
	"os"
	"path/filepath"
)

// usbPort is a serial port on USB.
type usbPort struct {
	// name will mean the same port after a restart, if any does.
	name string
	// hasTwin is set if another adapter has the same name in by-id.
	hasTwin bool
}

// usbPorts lists the ports of the machine whose root folder this is, without opening any.
func usbPorts(root string) []usbPort {
	var ttys []string
	for _, kind := range []string{"ttyUSB*", "ttyACM*"} {
		found, _ := filepath.Glob(filepath.Join(root, "sys/class/tty", kind))
		ttys = append(ttys, found...)
	}
	adapters := map[string]map[string]bool{}
	for _, tty := range ttys {
		folder, label := usbAdapter(tty)
		if adapters[label] == nil {
			adapters[label] = map[string]bool{}
		}
		adapters[label][folder] = true
	}
	ports := make([]usbPort, len(ttys))
	for i, tty := range ttys {
		device := filepath.Join(root, "dev", filepath.Base(tty))
		_, label := usbAdapter(tty)
		byID, byPath := alias(device, "by-id"), alias(device, "by-path")
		// Cheap adapters have no serial number. Their one name in by-id goes to whichever comes last.
		if ports[i].hasTwin = len(adapters[label]) > 1; ports[i].hasTwin {
			byID = ""
		}
		ports[i].name = cmp.Or(byID, byPath, device)
	}
	return ports
}

// usbAdapter returns the sysfs folder of a port's USB device, and what that says of itself.
func usbAdapter(tty string) (folder, label string) {
	folder, _ = filepath.EvalSymlinks(filepath.Join(tty, "device"))
	for ; folder != filepath.Dir(folder); folder = filepath.Dir(folder) {
		if _, err := os.Stat(filepath.Join(folder, "idVendor")); err != nil {
			continue
		}
		for _, attribute := range []string{"idVendor", "idProduct", "product", "serial"} {
			text, _ := os.ReadFile(filepath.Join(folder, attribute))
			label += string(text) + "/"
		}
		return folder, label
	}
	return tty, tty
}

func alias(device, kind string) string {
	aliases, _ := filepath.Glob(filepath.Join(filepath.Dir(device), "serial", kind, "*"))
	for _, name := range aliases {
		if target, _ := filepath.EvalSymlinks(name); target == device {
			return name
		}
	}
	return ""
}
