package setup

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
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

// holder names a process that has the port open, or returns "". Opening the port would
// tell only of those that lock it, and would change the baud rate of the others.
// Only root sees every process.
func holder(port string) string {
	device, err := filepath.EvalSymlinks(port)
	if err != nil {
		return ""
	}
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		descriptors, _ := os.ReadDir(process + "/fd")
		holds, ownsPty := false, false
		for _, descriptor := range descriptors {
			target, _ := os.Readlink(filepath.Join(process, "fd", descriptor.Name()))
			holds, ownsPty = holds || target == device, ownsPty || filepath.Base(target) == "ptmx"
		}
		// The program that makes a pty, such as a simulator or socat, is the device.
		if holds && (!ownsPty || filepath.Dir(device) != "/dev/pts") {
			name, _ := os.ReadFile(process + "/comm")
			return fmt.Sprintf("%s (process %s)", strings.TrimSpace(string(name)), filepath.Base(process))
		}
	}
	return ""
}
