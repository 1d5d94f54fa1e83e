package setup

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// process is a running program. Its zero value is none.
type process struct{ name, id string }

// findProcess returns a process whose open files are as wanted. Only root sees every process.
func findProcess(wanted func(files []string) bool) process {
	folders, _ := filepath.Glob("/proc/[0-9]*")
	for _, folder := range folders {
		descriptors, _ := os.ReadDir(folder + "/fd")
		files := make([]string, len(descriptors))
		for i, descriptor := range descriptors {
			files[i], _ = os.Readlink(filepath.Join(folder, "fd", descriptor.Name()))
		}
		if wanted(files) {
			name, _ := os.ReadFile(folder + "/comm")
			return process{strings.TrimSpace(string(name)), filepath.Base(folder)}
		}
	}
	return process{}
}

// holderOf returns a process that has a serial port open. Opening the port would tell
// only of those that lock it, and would change the baud rate of the others.
func holderOf(port string) process {
	device, err := filepath.EvalSymlinks(port)
	if err != nil {
		return process{}
	}
	return findProcess(func(files []string) bool {
		// The program that makes a pty, such as a simulator or socat, is the device.
		isDevice := filepath.Dir(device) == "/dev/pts" && slices.ContainsFunc(files, func(file string) bool { return filepath.Base(file) == "ptmx" })
		return !isDevice && slices.Contains(files, device)
	})
}

// listenerOn returns the process that listens on the TCP port of an address.
func listenerOn(address string) process {
	const localAddress, state, inode, listening = 1, 3, 9, "0A"
	_, portText, _ := net.SplitHostPort(address)
	port, _ := strconv.Atoi(portText)
	var sockets []string
	for _, table := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		text, _ := os.ReadFile(table)
		for line := range strings.Lines(string(text)) {
			if columns := strings.Fields(line); len(columns) > inode && columns[state] == listening && strings.HasSuffix(columns[localAddress], fmt.Sprintf(":%04X", port)) {
				sockets = append(sockets, "socket:["+columns[inode]+"]")
			}
		}
	}
	return findProcess(func(files []string) bool {
		return slices.ContainsFunc(sockets, func(socket string) bool { return slices.Contains(files, socket) })
	})
}
